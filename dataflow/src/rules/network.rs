//! Which network hosts a VP.

use bdrflow_routes::Authority;
use bdrflow_schemas::Asn;
use serde::{Deserialize, Serialize};

use super::tally::Tally;
use crate::model::{Addr, Answer, AsSet, Interned, Network, Origin, Path, Vp, record};
use crate::tables::AsView;

/// How a VP's network came to be known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum NetworkSource {
    Given,
    SourceAddress,
    FirstHops,
    Unknown,
}

record! {
    /// A pointer to a VP's network; the strongest sort first.
    pub enum NetworkEvidence {
        /// Its first AS, then the siblings.
        Given(Authority, Interned<Vec<Asn>>),
        /// Who announces or holds a trace's source (rank 0), or its first, second or third public hop.
        Seen(u8, AsSet),
    }
}

const SOURCE: u8 = 0;

impl NetworkEvidence {
    pub fn seen(rank: u8, origin: &Origin) -> NetworkEvidence {
        NetworkEvidence::Seen(rank, if origin.holders().is_empty() { AsSet::empty() } else { origin.asns.clone() })
    }
}

/// The addresses of a trace that may be in its VP's network, by rank.
pub fn first_addresses(path: &Path, source: Option<Addr>) -> impl Iterator<Item = (Addr, (Vp, u8))> + use<> {
    let mut hops = path.hops().filter(|hop| hop.answer == Answer::Transit && hop.addr.is_public()).map(|hop| hop.addr);
    // A trace with no public hop still shows that the VP exists.
    let (addrs, vp) = ([source.or(Some(Addr::UNSPECIFIED)), hops.next(), hops.next(), hops.next()], path.vp);
    addrs.into_iter().flatten().zip(SOURCE..).map(move |(addr, rank)| (addr, (vp, rank)))
}

/// The VP's own line or word, else the network given for all VPs, else the commonest origin at the best rank that has one.
/// Of several ASes with one holder, or that announce one prefix, it is the one that shows most at the other ranks.
pub fn choose(evidence: &[(&NetworkEvidence, isize)], ases: &AsView) -> Option<(Interned<Vec<Asn>>, NetworkSource)> {
    if let Some((NetworkEvidence::Given(_, asns), _)) = evidence.first() {
        return Some((asns.clone(), NetworkSource::Given));
    }
    if let Some(asns) = ases.every_vp() {
        return Some((asns.clone(), NetworkSource::Given));
    }
    let (mut votes, mut at_any_rank, mut best_rank) = (Tally::default(), Tally::default(), None);
    for (piece, traces) in evidence {
        let NetworkEvidence::Seen(rank, asns) = piece else { continue };
        for asn in asns.iter().copied() {
            at_any_rank.add(asn, traces.unsigned_abs());
            if *best_rank.get_or_insert(*rank) == *rank {
                votes.add(asn, traces.unsigned_abs());
            }
        }
    }
    let source = if best_rank == Some(SOURCE) { NetworkSource::SourceAddress } else { NetworkSource::FirstHops };
    Some((AsSet::of([votes.best_by(|asn| at_any_rank.of(asn))?]), source))
}

/// The network of all VPs whose first AS is `asn`: every AS listed for one of them, and those ASes' siblings.
pub fn pool(asn: Asn, listed: impl Iterator<Item = Asn>, ases: &AsView) -> Network {
    Network::new(asn, listed.flat_map(|asn| ases.siblings(asn).chain([asn])))
}
