use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use bdrflow_bgp::Sessions;
use bdrflow_files::Record;
use bdrflow_kafka::{BusFlags, Error, Producer, Topic, layered};
use bdrflow_schemas::{Route, Time};
use clap::error::ErrorKind;

use crate::inputs::{Expect, InputFlags, Source};

const EXAMPLES: &str = "Examples:
  bdrflow publish --brokers localhost:9092 --prefixes pfx2as.txt --vps vps.tsv traces/
  bdrflow publish --brokers localhost:9092 --updates updates.20240101.0000.bz2";

/// How long Kafka has to acknowledge a record. Publishing again is harmless, so there is no need to wait long.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args(layered("publish")))]
pub struct Args {
    /// Trace files, directories of them, or -
    #[arg(value_name = "TRACES")]
    traces: Vec<PathBuf>,
    /// BGP updates, oldest first: MRT, bgpdump text or RIS Live messages; repeatable
    #[arg(long, value_name = "FILE")]
    updates: Vec<PathBuf>,
    /// How long a session's routes outlive its reset, by the updates' own times
    #[arg(long, value_name = "DURATION", default_value = "15m", value_parser = humantime::parse_duration)]
    grace: Duration,
    /// The job's --window, which sets the retention of topics that do not exist yet [default: 7d]
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    window: Option<Duration>,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    bus: BusFlags,
}

pub fn run(args: Args) -> Result<()> {
    let inputs = &args.inputs;
    let tables = [&inputs.prefixes, &inputs.relationships, &inputs.cones, &inputs.orgs, &inputs.ixps];
    let files = [&inputs.delegations, &inputs.aliases, &inputs.hints, &inputs.vps, &args.updates, &args.traces];
    let paths: Vec<PathBuf> = tables.into_iter().chain(files).flatten().cloned().collect();
    if paths.is_empty() && inputs.vp_asn.is_empty() {
        let message = "there is nothing to publish; give trace files, --updates, or a table such as --prefixes\n";
        return Err(clap::Error::raw(ErrorKind::MissingRequiredArgument, message).into());
    }
    // A mistyped name is found before anything is sent.
    Source::find(&paths)?;

    args.bus.check_section::<Args>("publish")?;
    let bus = args.bus.connect()?;
    bus.prepare_for(&Topic::INPUTS, args.window)?;
    let mut sessions = None;
    if !args.updates.is_empty() {
        // A reset in these updates also concerns the routes that earlier files gave.
        let sessions = sessions.insert(Sessions::new(args.grace));
        bus.read_routes(|route| sessions.route(&route))?;
    }
    let mut publisher = Publisher { producer: bus.producer(PATIENCE)?, sessions, traces: 0, aliases: 0, routes: 0 };

    // Origins and tables go first, so that a running job reads the traces by them from the start.
    let mut outcome = Ok(());
    let tables = inputs.tables(&mut |route| {
        if outcome.is_ok() {
            outcome = publisher.route(&route);
        }
    })?;
    outcome?;
    if !tables.is_empty() {
        publisher.producer.tables(&tables)?;
    }
    inputs.try_read(&args.updates, Expect::Updates, &mut |record| Ok(publisher.record(record)?))?;
    inputs.try_read(&args.traces, Expect::Traces, &mut |record| Ok(publisher.record(record)?))?;
    publisher.producer.flush()?;

    let Publisher { traces, aliases, routes, sessions, .. } = publisher;
    if sessions.is_some_and(|sessions| sessions.next_due().is_some()) {
        tracing::warn!("the updates end within --grace of a session reset, so that session's routes are kept");
    }
    tracing::info!(traces, aliases, routes, tables = tables.len(), "published");
    Ok(())
}

struct Publisher {
    producer: Producer,
    /// Only with updates: it holds an entry for every route.
    sessions: Option<Sessions>,
    traces: u64,
    aliases: u64,
    routes: u64,
}

impl Publisher {
    fn record(&mut self, record: Record) -> Result<(), Error> {
        match record {
            Record::Trace(trace) => {
                self.traces += 1;
                self.producer.trace(&trace)
            }
            Record::Alias(alias) => {
                self.aliases += 1;
                self.producer.alias(&alias)
            }
            Record::Route(route) => {
                self.advance(route.time)?;
                self.route(&route)
            }
            Record::PeerState(state) => {
                self.advance(state.time)?;
                self.sessions.iter_mut().for_each(|sessions| sessions.state(&state));
                Ok(())
            }
            // Rows come in whole tables.
            Record::Row(_) => Ok(()),
        }
    }

    fn route(&mut self, route: &Route) -> Result<(), Error> {
        self.routes += 1;
        self.sessions.iter_mut().for_each(|sessions| sessions.route(route));
        self.producer.route(route)
    }

    /// Sends the withdrawals that are due by `now`.
    fn advance(&mut self, now: Time) -> Result<(), Error> {
        let withdrawals = self.sessions.as_mut().map(|sessions| sessions.due(now)).unwrap_or_default();
        withdrawals.iter().try_for_each(|withdrawal| self.route(withdrawal))
    }
}
