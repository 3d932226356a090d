//! The operators around a worker's stores of measurements: the clocks and the trace store.
//!
//! The trace store works in two steps. It first settles which paths stand. Those paths place each VP in its network, and only
//! then can it read them into facts. The networks come back by an input that leads to the second output alone, so timely sees
//! no loop, and the paths never leave the store.

use std::sync::PoisonError;

use differential_dataflow::AsCollection;
use ipnet::IpNet;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Exchange;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::Antichain;

use super::replicate::Changed;
use super::stage::{Progress, Stage, copy_to, run_stage, shard, split};
use super::{Flow, Notice};
use crate::clocks::{SharedClocks, Tick};
use crate::history::Arrival;
use crate::model::{AliasClaim, Fact, Lifetime, Node, Parcel, Vp, record};
use crate::rules::links::{Ends, Sighting};
use crate::store::{AliasTest, Counted, FirstAddress, Report, SharedStores, Stores};

record! {
    /// Traces for the store of one worker.
    pub struct Arrivals {
        pub worker: u64,
        pub traces: Vec<Arrival>,
    }
}

/// Picks one variant out of a collection that holds no other.
macro_rules! only {
    ($flow:expr, $variant:path) => {
        $flow.flat_map(|record| if let $variant(inner) = record { Some(inner) } else { None })
    };
}

/// The first thread of each process keeps its clocks, and tells all of its threads. It must hear each of the `notices`.
pub fn ticks<'s>(notices: Flow<'s, Notice>, clocks: &SharedClocks, threads: usize) -> Flow<'s, Tick> {
    let worker = notices.scope().index();
    let keeper = ClockKeeper { clocks: clocks.clone(), is_deferred: false };
    let ticks = run_stage(notices.filter(move |_| worker.is_multiple_of(threads)), "Clocks", keeper);
    copy_to(ticks, (worker..worker + threads).collect())
}

struct ClockKeeper {
    clocks: SharedClocks,
    is_deferred: bool,
}

impl Stage for ClockKeeper {
    type In = Notice;
    type Out = Tick;

    fn absorb(&mut self, notice: Notice, _: isize) {
        self.is_deferred |= notice == Notice::Defer;
        if let Notice::Activity(activity) = notice {
            self.clocks.write().unwrap_or_else(PoisonError::into_inner).note(activity);
        }
    }

    fn finish(&mut self, output: &mut Vec<(Tick, isize)>) -> Progress {
        if !std::mem::take(&mut self.is_deferred) {
            let ticks = self.clocks.write().unwrap_or_else(PoisonError::into_inner).settle();
            output.extend(ticks.into_iter().map(|tick| (tick, 1)));
        }
        Progress::Done
    }
}

/// Every worker must hear each of the notices, ticks and prefixes.
pub struct Measurements<'s> {
    pub traces: Flow<'s, Arrivals>,
    pub alias_tests: Flow<'s, AliasTest>,
    pub notices: Flow<'s, Notice>,
    pub ticks: Flow<'s, Tick>,
    pub prefixes: Flow<'s, Changed<IpNet>>,
}

pub struct Stored<'s> {
    pub claims: Flow<'s, AliasClaim>,
    pub reports: Flow<'s, Report>,
    pub facts: Flow<'s, Parcel<(Node, Fact)>>,
    pub sightings: Flow<'s, Parcel<(Node, Sighting)>>,
    pub left: Flow<'s, Ends>,
}

#[derive(Clone)]
enum Event {
    Traces(Arrivals),
    AliasTest(AliasTest),
    Tick(Tick),
    Defer,
    Settle,
}

#[derive(Clone)]
enum Settled {
    First(FirstAddress),
    Claim(AliasClaim),
    Report(Report),
}

#[derive(Clone)]
enum Change {
    Prefixes(Changed<IpNet>),
    Vps(Changed<Vp>),
}

/// `place_vps` tells every worker which VPs have other networks, now that their traces start at these addresses.
pub fn store<'s>(
    Measurements { traces, alias_tests, notices, ticks, prefixes }: Measurements<'s>,
    place_vps: impl FnOnce(Flow<'s, FirstAddress>) -> Flow<'s, Changed<Vp>>,
    lifetime: Lifetime,
    clocks: &SharedClocks,
    stores: &SharedStores,
) -> Stored<'s> {
    let traces = traces.inner.exchange(|(arrivals, _, _)| arrivals.worker).as_collection().map(Event::Traces);
    let pace = notices.flat_map(|notice| match notice {
        Notice::Defer => Some(Event::Defer),
        Notice::Settle => Some(Event::Settle),
        _ => None,
    });
    let alias_tests = shard(alias_tests, |test| test.claim.addrs[0]).map(Event::AliasTest);
    let (scope, events) = (traces.scope(), traces.concatenate([alias_tests, ticks.map(Event::Tick), pace]));

    let mut builder = OperatorBuilder::new("TraceStore".to_owned(), scope);
    let ((first_output, settled), (second_output, counted)) = (builder.new_output(), builder.new_output());
    let [first_addresses, claims, reports] = split(settled.as_collection(), |settled| match settled {
        Settled::First(_) => 0,
        Settled::Claim(_) => 1,
        Settled::Report(_) => 2,
    });
    let changes =
        place_vps(only!(first_addresses, Settled::First)).map(Change::Vps).concat(prefixes.map(Change::Prefixes));
    let mut events = builder.new_input(events.inner, Pipeline);
    let mut changes = builder.new_input_connection(changes.inner, Pipeline, [(1, Antichain::from_elem(0))]);
    let (mut first_output, mut second_output) = (OutputBuilder::from(first_output), OutputBuilder::from(second_output));

    let (activator, workers) = (scope.activator_for(builder.operator_info().address), scope.peers());
    let (clocks, stores) = (clocks.clone(), stores.clone());
    let (mut settling, mut reading, mut is_deferred, mut has_begun) = (None, None, false, false);
    builder.build(move |_| {
        move |frontiers| {
            let stores = &mut *stores.borrow_mut();
            events.for_each(|capability, updates| {
                for (event, epoch, _) in updates.drain(..) {
                    settling.get_or_insert_with(|| capability.delayed(&epoch, 0));
                    let open = reading.get_or_insert_with(|| capability.delayed(&epoch, 1));
                    assert!(*open.time() == epoch, "two epochs are in flight");
                    is_deferred |= matches!(event, Event::Defer);
                    absorb(stores, event, lifetime);
                }
            });
            changes.for_each(|capability, updates| {
                for (change, epoch, _) in updates.drain(..) {
                    reading.get_or_insert_with(|| capability.delayed(&epoch, 1));
                    match change {
                        Change::Prefixes(prefixes) => stores.readings.note_prefixes(prefixes),
                        Change::Vps(vps) => stores.readings.note_vps(&vps),
                    }
                }
            });
            if let Some(open) = settling.take_if(|open| !frontiers[0].less_equal(open.time()))
                && !is_deferred
            {
                let settled = settle(stores, &clocks, workers).into_iter();
                let updates = settled.map(|(record, diff)| (record, *open.time(), diff));
                first_output.activate().session(&open).give_iterator(updates);
            }
            if let Some(open) = reading.take_if(|open| frontiers.iter().all(|input| !input.less_equal(open.time())))
                && !std::mem::take(&mut is_deferred)
            {
                let Stores { traces, pile, readings, .. } = stores;
                if !has_begun {
                    readings.begin(&mut traces.records, pile);
                }
                let (counted, is_done) = readings.read_some(&mut traces.records, workers);
                let updates = counted.into_iter().map(|counted| (counted, *open.time(), 1));
                second_output.activate().session(&open).give_iterator(updates);
                has_begun = !is_done;
                if !is_done {
                    // The operators downstream drain what it gave so far.
                    reading = Some(open);
                    activator.activate();
                }
            }
        }
    });

    let [facts, sightings, left] = split(counted.as_collection(), |counted| match counted {
        Counted::Facts(_) => 0,
        Counted::Sightings(_) => 1,
        Counted::Left(_) => 2,
    });
    Stored {
        claims: only!(claims, Settled::Claim),
        reports: only!(reports, Settled::Report),
        facts: only!(facts, Counted::Facts),
        sightings: only!(sightings, Counted::Sightings),
        left: only!(left, Counted::Left).explode(|left| left),
    }
}

fn absorb(stores: &mut Stores, event: Event, lifetime: Lifetime) {
    match event {
        Event::Traces(Arrivals { traces, .. }) if lifetime == Lifetime::OneEpoch => {
            traces.into_iter().for_each(|arrival| stores.pile.add(arrival.shown));
        }
        Event::Traces(Arrivals { traces, .. }) => traces.into_iter().for_each(|arrival| stores.traces.add(arrival)),
        Event::AliasTest(test) => stores.alias_tests.add(test),
        Event::Tick(tick) => {
            stores.traces.advance(tick);
            stores.alias_tests.advance(tick);
        }
        Event::Defer | Event::Settle => {}
    }
}

fn settle(stores: &mut Stores, clocks: &SharedClocks, workers: usize) -> Vec<(Settled, isize)> {
    let Stores { traces, pile, alias_tests, .. } = stores;
    let reports = traces.settle(&clocks.read().unwrap_or_else(PoisonError::into_inner), workers);
    pile.settle(&mut traces.first_addresses);
    let first = traces.first_addresses.take().map(|(first, diff)| (Settled::First(first), diff));
    let claims = alias_tests.take_changes().into_iter().map(|(claim, diff)| (Settled::Claim(claim), diff));
    first.chain(claims).chain(reports.into_iter().map(|report| (Settled::Report(report), 1))).collect()
}
