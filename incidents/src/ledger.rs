//! The published links, by the two networks that they join.

use std::net::IpAddr;

use bdrflow_schemas::{Asn, Change, Link, Op, Revision};
use rustc_hash::FxHashMap;

/// The near AS and the far one.
pub type Pair = (Asn, Asn);

#[derive(Default)]
pub struct Ledger {
    /// Each VP's view of each link, sorted by far address and VP.
    pairs: FxHashMap<Pair, Vec<Link>>,
    /// Whose a far address is taken to be, from a near AS.
    places: FxHashMap<(Asn, IpAddr), Vec<Asn>>,
}

impl Ledger {
    pub fn of(links: &[Link]) -> Ledger {
        let mut ledger = Ledger::default();
        links.iter().for_each(|link| drop(ledger.replace(link, Some(link.clone()))));
        ledger
    }

    /// Enters a change, and says what it changed.
    pub fn apply(&mut self, change: Change) -> Revision {
        let old = self.replace(&change.link, (change.op != Op::Removed).then(|| change.link.clone()));
        let changed = old.filter(|_| change.op == Op::Updated).map(|old| change.link.edits_since(&old));
        Revision { change, changed: changed.unwrap_or_default() }
    }

    fn replace(&mut self, link: &Link, new: Option<Link>) -> Option<Link> {
        let pair = (link.near_asn, link.far_asn);
        let views = self.pairs.entry(pair).or_insert_with(|| Vec::with_capacity(1));
        let old = match views.binary_search_by(|view| (view.far_addr, &view.vp).cmp(&(link.far_addr, &link.vp))) {
            Ok(at) => views.splice(at..=at, new).next(),
            Err(at) => views.splice(at..at, new).next(),
        };
        let is_held = views.binary_search_by_key(&link.far_addr, |view| view.far_addr).is_ok();
        if views.is_empty() {
            self.pairs.remove(&pair);
        }
        if let Some(place) = link.far_addr.map(|addr| (link.near_asn, addr)) {
            let owners = self.places.entry(place).or_default();
            owners.retain(|asn| *asn != link.far_asn);
            if is_held {
                owners.push(link.far_asn);
                owners.sort_unstable();
            }
            if owners.is_empty() {
                self.places.remove(&place);
            }
        }
        old
    }

    /// The links between two networks, each as all the VPs' views of it.
    pub(crate) fn links(&self, pair: Pair) -> impl Iterator<Item = &[Link]> {
        self.pairs.get(&pair).into_iter().flat_map(|views| views.chunk_by(|a, b| a.far_addr == b.far_addr))
    }

    pub(crate) fn views(&self, link: &Link) -> &[Link] {
        self.links((link.near_asn, link.far_asn)).find(|views| views[0].far_addr == link.far_addr).unwrap_or_default()
    }

    /// The ASes that the map has a link to at the same far address.
    pub(crate) fn owners_at(&self, link: &Link) -> &[Asn] {
        link.far_addr.and_then(|addr| self.places.get(&(link.near_asn, addr))).map_or(&[], Vec::as_slice)
    }

    /// The VPs that have the link, or one to another AS at its far address.
    pub(crate) fn holders<'a>(&'a self, link: &'a Link) -> impl Iterator<Item = &'a str> {
        let others = self.owners_at(link).iter().filter(|asn| **asn != link.far_asn);
        let views = others.chain([&link.far_asn]).flat_map(|asn| self.links((link.near_asn, *asn))).flatten();
        views.filter(|view| view.far_addr == link.far_addr).map(|view| view.vp.as_str())
    }

    /// Every VP's view of every link, in no order.
    pub fn all(&self) -> impl Iterator<Item = &Link> {
        self.pairs.values().flatten()
    }

    /// Each pair of networks, with its links. One that several VPs see counts once.
    pub fn neighbours(&self) -> impl Iterator<Item = (Pair, usize)> {
        self.pairs.keys().map(|pair| (*pair, self.links(*pair).count()))
    }
}
