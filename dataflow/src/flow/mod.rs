//! The dataflow, top to bottom: the stores' counted facts, interfaces, routers, owners, links.

mod decide;
mod interfaces;
mod judge;
mod left;
mod links;
mod locate;
mod networks;
mod owners;
pub mod questions;
mod readers;
mod replicate;
mod routers;
mod stage;
mod support;
pub mod traces;

use std::sync::Arc;

use differential_dataflow::VecCollection;

use self::replicate::{WritingThread, replicate};
use self::stage::{copy_to, split};
use self::traces::{Arrivals, Measurements, Stored};
use crate::clocks::{Activity, SharedClocks, Tick};
use crate::config::Config;
use crate::model::{Addr, Clock, Lifetime, Node, Router, Verdict, record};
use crate::rules::Rules;
use crate::rules::links::FoundLink;
use crate::store::{AliasTest, SharedStores};
use crate::tables::{TableRows, Tables};

pub type Epoch = u64;
pub type Flow<'s, D, Time = Epoch> = VecCollection<'s, Time, D>;

record! {
    /// What a process says in an epoch, beside its data. Every worker hears it.
    pub enum Notice {
        Clock(Clock),
        Activity(Activity),
        /// From the first worker's clocks, for its engine alone.
        Tick(Tick),
        /// The process has not caught up with its inputs.
        Behind,
        /// Traces are only to be filed in this epoch. Nothing is inferred from them until one without this notice.
        Defer,
        /// The process has stopped deferring.
        Settle,
        /// For the engines of all processes.
        Word(u64),
    }

    /// What an engine gathers from an epoch. A first map is millions of them, so each is kept small.
    pub enum Output {
        Link(Arc<FoundLink>),
        Verdict(Box<(Node, Arc<Verdict>)>),
        /// A step from an interface to an address, which is too many for the interface's sample.
        FurtherStep(Box<(Node, Addr)>),
        Router(Arc<Router>),
        /// A link that traces showed within the window, and no longer cross.
        Ended(Arc<FoundLink>),
        AliasSetsLeftOut(usize),
        Notice(Box<Notice>),
    }
}

pub struct Inputs<'s> {
    pub traces: Flow<'s, Arrivals>,
    pub alias_tests: Flow<'s, AliasTest>,
    /// Of tables, and of the live routes.
    pub rows: Flow<'s, TableRows>,
    pub notices: Flow<'s, Notice>,
}

pub fn build<'s>(
    inputs: Inputs<'s>,
    config: &Config,
    lifetime: Lifetime,
    rules: &Arc<dyn Rules>,
    tables: &Tables,
    clocks: &SharedClocks,
    stores: &SharedStores,
) -> Flow<'s, Output> {
    let Inputs { traces, alias_tests, rows, notices } = inputs;
    let (threads, scope) = (config.workers, notices.scope());
    // Only the first thread of each process hears of activity, for its clocks.
    let [activity, notices] = split(notices, |notice| u64::from(!matches!(notice, Notice::Activity(_))));
    let notices = copy_to(notices, (0..scope.peers()).collect());
    let activity = copy_to(activity, (0..scope.peers()).step_by(threads).collect());
    let ticks = traces::ticks(activity.concat(notices.clone()), clocks, threads);
    let on_thread = |thread| WritingThread { thread, threads };
    let prefixes = replicate(rows.clone().map(|rows| rows.origins), &tables.origins, on_thread(0));
    let ases = replicate(rows.clone().map(|rows| rows.graph), &tables.graph, on_thread(1));

    let given_vps = rows.clone().flat_map(|rows| rows.vps.to_vec());
    let place_vps = |first| {
        let networks = networks::networks(first, given_vps, prefixes.clone(), ases.clone(), lifetime, tables);
        replicate(networks.map(|row| Arc::new(vec![row])), &tables.networks, on_thread(0))
    };
    let measurements = Measurements {
        traces,
        alias_tests,
        notices: notices.clone(),
        ticks: ticks.clone(),
        prefixes: prefixes.clone(),
    };
    let Stored { claims, reports, facts, sightings, left } =
        traces::store(measurements, place_vps, lifetime, clocks, stores);
    let (interfaces, further_steps) = interfaces::interfaces(facts, rules.step_sample());

    let uses_aliases = rules.uses_aliases();
    let claims = claims.concat(rows.flat_map(|rows| rows.aliases.to_vec())).filter(move |_| uses_aliases);
    let groups = routers::alias_groups(claims);
    let routers = routers::routers(interfaces, groups.clone(), prefixes, &tables.origins);

    let deriving_rules = rules.clone();
    let derived = routers.clone().map(move |router| Arc::new(deriving_rules.derive(&router)));
    let derived = replicate(derived, &tables.derived, on_thread(0));
    let changed = ases.clone().concat(derived);
    let verdicts = owners::owners(routers.clone(), changed, rules.clone(), lifetime, tables, on_thread(1));
    let mut links = links::links(sightings, left, verdicts.clone(), ases.clone(), rules.clone(), lifetime, tables);
    if rules.per_network() && config.retention.is_some_and(|retention| retention.keep.is_none()) {
        links = links::without_lost_replies(links, ases, tables);
    }

    let links = match config.retention {
        Some(_) => support::support(links, reports, ticks.clone(), stores),
        None => links.map(Output::Link),
    };
    let results = links.concatenate([
        verdicts.map(|verdict| Output::Verdict(Box::new(verdict))),
        further_steps.map(|step| Output::FurtherStep(Box::new(step))),
        routers.map(Output::Router),
        groups.filter(|group| group.sets_left_out > 0).map(|group| Output::AliasSetsLeftOut(group.sets_left_out)),
    ]);
    // The first thread of each process tells its engine, and only the first engine holds the map.
    let worker = scope.index();
    let is_wanted = move |notice: &Notice| match notice {
        Notice::Word(_) => worker % threads == 0,
        _ => worker == 0,
    };
    let notices = notices.concat(ticks.map(Notice::Tick)).filter(is_wanted);
    copy_to(results, vec![0]).concat(notices.map(|notice| Output::Notice(Box::new(notice))))
}
