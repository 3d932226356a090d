//! Withholds the links that the reports of all destinations and VPs have ended.

use std::sync::Arc;

use differential_dataflow::AsCollection;
use timely::dataflow::operators::Exchange;

use super::stage::{Progress, Stage, run_stage, shard, split};
use super::{Flow, Output};
use crate::clocks::Tick;
use crate::model::Addr;
use crate::rules::links::FoundLink;
use crate::store::{LinkAt, Report, SharedStores, Support};

/// Parts the links that stand from those that have ended. Every worker must hear each tick.
pub fn support<'s>(
    links: Flow<'s, Arc<FoundLink>>,
    reports: Flow<'s, Report>,
    ticks: Flow<'s, Tick>,
    stores: &SharedStores,
) -> Flow<'s, Output> {
    // They go where the reports about that address do.
    let links = shard(links.flat_map(FoundLink::at_landmarks), |(landmark, _)| landmark.unwrap_or(Addr::UNSPECIFIED))
        .map(Evidence::Link);
    let reports = reports.inner.exchange(|(report, _, _)| report.worker).as_collection().map(Evidence::Report);
    let stage = Supporter { stores: stores.clone(), reports: Vec::new(), links: Vec::new() };
    let supported = run_stage(links.concatenate([reports, ticks.map(Evidence::Tick)]), "Support", stage);
    // A link across silent hops stands for as long as any address beyond them does.
    let [settled, by_landmark] = split(supported, |(link, _)| (link.landmarks().len() > 1).into());
    let firmest = by_landmark.reduce_named("FirmestSupport", |_, supports, output| output.push((*supports[0].0, 1)));
    settled
        .concat(firmest)
        .map(|(link, support)| support.apply_to(link.clone()).map_or(Output::Ended(link), Output::Link))
}

#[derive(Clone)]
enum Evidence {
    Link(LinkAt),
    Report(Report),
    Tick(Tick),
}

struct Supporter {
    stores: SharedStores,
    reports: Vec<Report>,
    links: Vec<(LinkAt, isize)>,
}

impl Stage for Supporter {
    type In = Evidence;
    type Out = (Arc<FoundLink>, Support);

    fn absorb(&mut self, evidence: Evidence, diff: isize) {
        match evidence {
            Evidence::Link(link) => self.links.push((link, diff)),
            Evidence::Report(report) => self.reports.push(report),
            Evidence::Tick(tick) => self.stores.borrow_mut().crossings.advance(tick),
        }
    }

    fn finish(&mut self, output: &mut Vec<(Self::Out, isize)>) -> Progress {
        let (reports, links) = (std::mem::take(&mut self.reports), std::mem::take(&mut self.links));
        *output = self.stores.borrow_mut().crossings.settle(reports, links);
        Progress::Done
    }
}
