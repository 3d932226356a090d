//! The dataflow, top to bottom: live inputs, origins, interfaces, routers, owners, links.

mod consult;
mod interfaces;
mod links;
pub mod live;
mod locate;
mod networks;
mod owners;
mod path_store;
pub mod read_paths;
mod replicate;
mod routers;
pub mod routes;
mod stage;

use std::sync::Arc;

use differential_dataflow::{AsCollection, VecCollection};
use ipnet::IpNet;
use timely::dataflow::operators::vec::Partition;

use self::live::{Clock, Live, Measured, Measurement};
use self::read_paths::{Finding, PathEvent, PathOutput, Question};
use self::replicate::replicate;
use self::routes::RouteUpdate;
use self::stage::copy_to;
use crate::Config;
use crate::model::{AliasClaim, Node, Router, Verdict, Vp, record};
use crate::rules::links::FoundLink;
use crate::rules::network::Lead;
use crate::rules::{Reading, Rules};
use crate::tables::{GraphRow, OriginRow, Tables};

pub type Epoch = u64;
pub type Flow<'s, D> = VecCollection<'s, Epoch, D>;

record! {
    /// A row of any table, in the form that the dataflow keeps it.
    pub enum TableRow {
        Origin(IpNet, OriginRow),
        Graph(GraphRow),
        Aliases(AliasClaim),
        Vp(Vp, Lead),
    }

    /// What a worker says in an epoch, beside its data.
    pub enum Notice {
        Clock(Clock),
        Question(Question),
        /// Its process has not caught up with its inputs.
        Behind,
    }

    /// What the first worker gathers for the engine.
    pub enum Report {
        Link(Box<FoundLink>),
        Verdict(Node, Verdict),
        Router(Arc<Router>),
        AliasSetsLeftOut(usize),
        Finding(Finding),
        Clock(Clock),
        Behind,
    }
}

pub struct Inputs<'s> {
    pub measurements: Flow<'s, Measurement>,
    pub routes: Flow<'s, RouteUpdate>,
    pub rows: Flow<'s, TableRow>,
    pub notices: Flow<'s, Notice>,
}

/// Keeps the records that match a pattern, as the given expression.
macro_rules! pick {
    ($flow:expr, $pattern:pat => $value:expr) => {
        $flow.flat_map(|record| if let $pattern = record { Some($value) } else { None })
    };
}

/// Deals a collection into `N` without the copies that as many filters would need.
fn deal<'s, D: Clone + 'static, const N: usize>(flow: Flow<'s, D>, hand: fn(&D) -> u64) -> [Flow<'s, D>; N] {
    let hands = flow.inner.partition(N as u64, move |update| (hand(&update.0), update));
    std::array::from_fn(|index| hands[index].clone().as_collection())
}

pub fn build<'s>(inputs: Inputs<'s>, config: &Config, rules: &Arc<dyn Rules>, tables: &Tables) -> Flow<'s, Report> {
    let Inputs { measurements, routes, rows, notices } = inputs;
    let (threads, everyone) = (config.workers, (0..notices.scope().peers()).collect());

    let rows = rows.concat(routes::table_rows(routes, config.retention.is_none()));
    let [origin_rows, graph_rows, listed_aliases, given_vps] = deal(rows, |row| match row {
        TableRow::Origin(..) => 0,
        TableRow::Graph(_) => 1,
        TableRow::Aliases(_) => 2,
        TableRow::Vp(..) => 3,
    });
    let prefixes =
        replicate(pick!(origin_rows, TableRow::Origin(prefix, row) => (prefix, row)), &tables.origins, threads);
    let ases = replicate(pick!(graph_rows, TableRow::Graph(row) => row), &tables.graph, threads);

    let clocks = pick!(notices.clone(), Notice::Clock(clock) => clock);
    let live = live::live(measurements, clocks.clone(), config.retention);
    let measured = pick!(live.clone(), Live::Measured(measured) => measured);
    let given_vps = pick!(given_vps, TableRow::Vp(vp, lead) => (vp, lead));
    let networks = networks::networks(measured.clone(), given_vps, prefixes.clone(), ases.clone(), tables);
    let vps = replicate(networks, &tables.networks, threads);

    let questions = copy_to(pick!(notices.clone(), Notice::Question(question) => question), everyone);
    let paths = live.flat_map(|live| match live {
        Live::Measured(Measured::Trace(path, _)) => Some(PathEvent::Path(path)),
        Live::Measured(Measured::Alias(..)) => None,
        Live::Lost(path, loss) => Some(PathEvent::Lost(path, loss)),
    });
    let events = paths.concatenate([
        prefixes.clone().map(PathEvent::Prefixes),
        vps.map(PathEvent::Vps),
        questions.map(PathEvent::Question),
    ]);
    let [facts, sightings, findings] =
        deal(read_paths::read_paths(events, rules.clone(), tables), |output| match output {
            PathOutput::Reading(Reading::Fact(..)) => 0,
            PathOutput::Reading(_) => 1,
            PathOutput::Finding(_) => 2,
        });
    let interfaces =
        interfaces::interfaces(pick!(facts, PathOutput::Reading(Reading::Fact(node, fact)) => (node, fact)));

    let uses_aliases = rules.uses_aliases();
    let claims = pick!(measured, Measured::Alias(test) => test.claim)
        .concat(pick!(listed_aliases, TableRow::Aliases(claim) => claim))
        .filter(move |_| uses_aliases);
    let groups = routers::alias_groups(claims);
    let routers = routers::routers(interfaces, groups.clone(), prefixes, &tables.origins);

    let deriving_rules = rules.clone();
    let derived =
        replicate(routers.clone().flat_map(move |router| deriving_rules.derive(&router)), &tables.derived, threads);
    let verdicts = owners::owners(routers.clone(), ases.clone().concat(derived), rules.clone(), tables).consolidate();
    let sightings = pick!(sightings, PathOutput::Reading(reading) => reading);
    let links = links::links(sightings, verdicts.clone(), ases, rules.clone(), tables);

    let reports = links.map(|link| Report::Link(Box::new(link))).concatenate([
        verdicts.map(|(node, verdict)| Report::Verdict(node, verdict)),
        routers.map(Report::Router),
        groups.filter(|group| group.sets_left_out > 0).map(|group| Report::AliasSetsLeftOut(group.sets_left_out)),
        pick!(findings, PathOutput::Finding(finding) => Report::Finding(finding)),
        clocks.map(Report::Clock),
        pick!(notices, Notice::Behind => Report::Behind),
    ]);
    copy_to(reports, vec![0])
}
