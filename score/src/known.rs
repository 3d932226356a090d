//! An operator's interfaces, sessions and overrides, to look up.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use bdrflow_schemas::{Asn, Stated, TableKind, link_mates};

/// Clones share the rows.
#[derive(Clone, Default)]
pub struct Known {
    /// Sorted.
    rows: Arc<[Stated]>,
    /// The description that all of a neighbour's sessions have, if they agree.
    of_neighbours: Arc<BTreeMap<Asn, Option<String>>>,
}

impl Known {
    /// `rows` are sorted.
    pub fn new(rows: Arc<[Stated]>) -> Known {
        let mut of_neighbours = BTreeMap::new();
        for session in rows.iter().filter(|row| row.kind == TableKind::Sessions) {
            if let Some((asn, words)) = session.asn.zip(session.description.as_ref()) {
                of_neighbours.entry(asn).or_insert_with(|| Some(words.clone())).take_if(|known| known != words);
            }
        }
        Known { rows, of_neighbours: of_neighbours.into() }
    }

    pub fn is_of(&self, rows: &Arc<[Stated]>) -> bool {
        Arc::ptr_eq(&self.rows, rows)
    }

    pub fn sessions(&self) -> impl Iterator<Item = &Stated> {
        self.rows.iter().filter(|row| row.kind == TableKind::Sessions)
    }

    pub fn at(&self, addr: IpAddr, kind: TableKind) -> impl Iterator<Item = &Stated> {
        let from = &self.rows[self.rows.partition_point(|row| row.addr < addr)..];
        from.iter().take_while(move |row| row.addr == addr).filter(move |row| row.kind == kind)
    }

    /// The operator's words for a link: those of its far address, or else of the own end of it. With neither they are
    /// the neighbour's, if that has but one description.
    pub fn description(&self, far_asn: Asn, far_addr: Option<IpAddr>) -> Option<&str> {
        let at_place = far_addr.and_then(|addr| {
            let far = self.at(addr, TableKind::Overrides).chain(self.at(addr, TableKind::Sessions));
            let near = link_mates(addr).flat_map(|near| self.at(near, TableKind::Interfaces));
            far.filter(|row| row.asn == Some(far_asn)).chain(near.take(1)).find_map(|row| row.description.as_deref())
        });
        let has_own_session = far_addr.is_some_and(|addr| self.at(addr, TableKind::Sessions).next().is_some());
        at_place.or_else(|| self.of_neighbours.get(&far_asn).filter(|_| !has_own_session)?.as_deref())
    }
}
