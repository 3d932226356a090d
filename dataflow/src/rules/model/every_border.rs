//! The model over whole paths, which is `bdrmapit`'s default.

use super::weighing::{self, Weighing};
use super::{ROUNDS, Statements, alias_conflict, placing};
use crate::model::{Addr, Answer, Costs, Hops, LocatedPath, Marks, Node, PublicHop, Reason, Router, Verdict};
use crate::rules::links::{self, Ends, FoundLink, LinkEvidence};
use crate::rules::{Case, Reading, Rules, Visit, sorted_set};
use crate::tables::{AsView, DerivedRow, Round};

pub struct EveryBorder(pub Costs);

impl Rules for EveryBorder {
    fn is_weighed(&self) -> bool {
        true
    }

    fn read(&self, path: &LocatedPath, hops: Hops, emit: &mut dyn FnMut(Reading)) {
        // A destination's reply comes from any of its addresses, often a host's.
        let mut hops = hops.filter(|hop| hop.answer != Answer::Destination).peekable();
        let mut before: Option<PublicHop> = None;
        while let Some(hop) = hops.next() {
            emit(Reading::Visit(Visit::new(path, before.as_ref().filter(|from| from.addr != hop.addr), &hop)));
            let is_astray = path.path.astray && hops.peek().is_none();
            if !is_astray && !path.toward.is_empty() {
                emit(Reading::Toward(Node { addr: hop.addr, network: path.network }));
            }
            before = Some(hop);
        }
    }

    fn derive(&self, router: &Router) -> Vec<DerivedRow> {
        placing::placed(router).collect()
    }

    fn listens_to(&self, router: &Router) -> Vec<Addr> {
        weighing::listens_to(router)
    }

    fn stage_rounds(&self) -> &'static [Round] {
        ROUNDS
    }

    fn decide(&self, case: &Case) -> Vec<Verdict> {
        let weighing = Weighing::new(case, &self.0);
        let mut verdicts = weighing.verdicts();
        for (interface, verdict) in case.router.interfaces.iter().zip(&mut verdicts) {
            if let Some(alone) = alias_conflict::stated_apart(&weighing, interface) {
                let own = Weighing::new(&Case { router: &alone, ..*case }, &self.0).verdicts()[0];
                *verdict = Verdict { router: verdict.router, reason: Reason::AliasConflict, ..own };
            }
        }
        verdicts
    }

    fn statements(&self, case: &Case, addr: Addr) -> Statements {
        alias_conflict::statements(case, &self.0, addr, alias_conflict::stated_apart)
    }

    fn links(&self, ends: Ends, evidence: &[&LinkEvidence], ases: &AsView) -> Vec<FoundLink> {
        let mut found = links::by_far_address(ends, evidence, ases);
        // A customer may answer all its providers from the link to one of them. Any other second side of an address is
        // more likely a path that changed during a trace.
        if !ases.is_provider_of(ends.near, ends.far) {
            let borders = links::borders(evidence);
            let first_sides = borders.iter().filter(|border| !border.marks.contains(Marks::SECOND_SIDE));
            let kept = sorted_set(first_sides.map(|border| border.far_addr));
            found.retain(|link| kept.binary_search(&link.far_addr).is_ok());
        }
        found
    }
}
