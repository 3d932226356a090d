//! Whose address space an address is in.

use bdrflow_schemas::{Asn, TableKind};
use smallvec::SmallVec;

use super::intern::Lasting;
use super::{Addr, Claim, Interned, stable_hash};

pub type Vp = Lasting<String>;

/// Rules read these more than anything else, and a short one lies in its handle's own allocation.
pub(super) type Asns = SmallVec<[Asn; 4]>;
pub type AsList = Interned<Asns>;
/// A sorted list: the origins of one prefix.
pub type AsSet = AsList;

impl AsSet {
    pub fn of(asns: impl IntoIterator<Item = Asn>) -> Self {
        let mut asns: Asns = asns.into_iter().collect();
        asns.sort_unstable();
        asns.dedup();
        Interned::new(asns.as_slice())
    }

    pub fn empty() -> Self {
        AsSet::of([])
    }

    pub fn overlaps(&self, other: &[Asn]) -> bool {
        self.iter().any(|asn| other.contains(asn))
    }
}

pub type Origin = Interned<OriginData>;

record! {
    pub struct OriginData {
        pub space: Space,
        /// The origins in BGP, the exchange's member at this address, or the holder of the delegation.
        pub asns: AsSet,
        /// Tells one delegation from another; zero elsewhere.
        pub block: u64,
        pub ixp: Option<Interned<String>>,
        /// Sorted.
        pub claims: Box<[Claim]>,
    }

    #[derive(Copy)]
    pub enum Space {
        Announced,
        Ixp,
        /// In no BGP prefix, though perhaps in an RIR delegation.
        Unannounced,
    }

    /// The network that hosts a VP: its first AS, then the siblings. Methods that pool all VPs use the empty one.
    #[derive(Copy)]
    pub struct Network(Lasting<Vec<Asn>>);
}

impl OriginData {
    /// The origins in BGP, if it is announced.
    pub fn announced(&self) -> Option<&AsSet> {
        (self.space == Space::Announced).then_some(&self.asns)
    }

    /// The ASes whose space this is, by BGP or by delegation. An exchange's LAN is no member's space.
    pub fn holders(&self) -> &[Asn] {
        if self.space == Space::Ixp { &[] } else { &self.asns }
    }

    /// Names the delegation of an unannounced address, or the address alone if it has none.
    pub fn block_of(&self, addr: Addr) -> u64 {
        if self.block == 0 { stable_hash(&addr) } else { self.block }
    }

    /// The owner that one kind of input gives its router. Of several it is the lowest.
    pub fn claimed(&self, source: TableKind, network: Network) -> Option<Asn> {
        self.claims.iter().filter(|claim| claim.source == source).find_map(|claim| claim.owner(network))
    }

    /// The one member that an exchange lists for this address.
    pub fn ixp_member(&self) -> Option<Asn> {
        match (self.space, self.asns.as_slice()) {
            (Space::Ixp, [member]) => Some(*member),
            _ => None,
        }
    }
}

impl Network {
    pub fn new(first: Asn, siblings: impl IntoIterator<Item = Asn>) -> Self {
        let mut asns = vec![first];
        asns.extend(AsSet::of(siblings).iter().filter(|asn| **asn != first));
        Network(Lasting::new(asns.as_slice()))
    }

    pub fn everywhere() -> Self {
        Network(Lasting::<Vec<Asn>>::new::<[Asn]>(&[]))
    }

    pub fn asn(self) -> Option<Asn> {
        self.0.first().copied()
    }

    pub fn asns(self) -> &'static [Asn] {
        self.0.get()
    }

    pub fn contains(self, asn: Asn) -> bool {
        self.0.contains(&asn)
    }

    /// Whether its ASes, and no others, announce this space.
    pub fn announces_alone(self, origin: &Origin) -> bool {
        origin.announced().is_some_and(|asns| asns.iter().all(|asn| self.contains(*asn)))
    }

    /// Whether one of its ASes announces this space.
    pub fn announces(self, origin: &Origin) -> bool {
        origin.announced().is_some_and(|asns| asns.overlaps(&self.0))
    }
}
