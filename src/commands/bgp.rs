mod route_feed;

use std::fs::File;
use std::net::{SocketAddr, TcpListener};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use bdrflow_bgp::{Event, RisLive, bmp};
use bdrflow_files::{Content, Reader, Record};
use bdrflow_kafka::{BusFlags, Producer, layered};
pub(super) use route_feed::RouteFeed;

use crate::job::signals::Stop;
use crate::output::printable;
use crate::usage;

const EXAMPLES: &str = "Examples:
  bdrflow bgp --brokers localhost:9092 --ris-live --collector rrc00 --rib rrc00=latest-bview.gz
  bdrflow bgp --brokers localhost:9092 --bmp 192.0.2.10:11019";

/// Long enough for a broker to restart.
const PATIENCE: Duration = Duration::from_secs(300);
/// Some seconds of the whole of RIS Live, which cuts off a client that stops reading.
const QUEUED_MESSAGES: usize = 16_384;
const IDLE_WAIT: Duration = Duration::from_millis(100);
const SUMMARY_INTERVAL: Duration = Duration::from_secs(60);
/// Damaged messages that are logged one by one between two summaries. All are counted.
const LOGGED_DAMAGE: u64 = 5;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args(layered("bgp")))]
pub struct Args {
    /// Follow RIPE's RIS Live, or a server like it at URL
    #[arg(long, value_name = "URL", num_args = 0..=1, default_missing_value = RisLive::URL)]
    ris_live: Option<String>,
    /// Take only this RIS collector's routes; repeatable [default: every collector's]
    #[arg(long, value_name = "NAME")]
    collector: Vec<String>,
    /// First load a collector's MRT RIB, since RIS Live has no initial table; repeatable
    #[arg(long, value_name = "[COLLECTOR=]FILE")]
    rib: Vec<String>,
    /// Listen for BMP from routers; a bare port means loopback
    #[arg(long, value_name = "ADDR", value_parser = crate::web::listen_address)]
    bmp: Option<SocketAddr>,
    /// How long a session's routes outlive its reset, unless they are announced again
    #[arg(long, value_name = "DURATION", default_value = "15m", value_parser = humantime::parse_duration)]
    grace: Duration,
    #[command(flatten)]
    bus: BusFlags,
}

pub fn run(args: Args) -> Result<()> {
    if args.ris_live.is_none() && args.bmp.is_none() {
        return Err(usage::error("choose a feed: --ris-live, --bmp ADDR or both"));
    }
    let ris_live =
        args.ris_live.map(|url| RisLive::new(&url, &args.collector)).transpose().map_err(|why| usage::error(&why))?;
    let ribs = args.rib.iter().map(|rib| collector_of(rib, &args.collector)).collect::<Result<Vec<_>>>()?;
    let listener =
        args.bmp.map(|addr| TcpListener::bind(addr).with_context(|| format!("cannot listen for BMP on {addr}")));
    let listener = listener.transpose()?;

    let stop = Stop::on_signal()?;
    args.bus.check_section::<Args>("bgp")?;
    let bus = args.bus.connect()?;
    let feed = RouteFeed::resume(&bus, args.grace)?;
    let mut feeder = Feeder { feed, producer: bus.producer(PATIENCE)?, counts: Counts::default() };

    for (collector, path) in &ribs {
        feeder.seed(collector, path)?;
    }

    let (sender, events) = mpsc::sync_channel(QUEUED_MESSAGES);
    if let Some(listener) = listener {
        tracing::info!("listening for BMP on {}", listener.local_addr()?);
        bmp::spawn(listener, sender.clone());
    }
    if let Some(ris_live) = ris_live {
        ris_live.spawn(sender.clone());
    }
    drop(sender);
    stop.defer();
    feeder.follow(&events, &stop)?;
    stop.exit()
}

/// An MRT file does not say which collector made it, and the feed's routes replace only their own collector's.
fn collector_of(rib: &str, collectors: &[String]) -> Result<(String, PathBuf)> {
    match (rib.split_once('=').filter(|(name, _)| !name.is_empty() && !name.contains('/')), collectors) {
        (Some((collector, path)), _) => Ok((collector.to_owned(), path.into())),
        (None, [collector]) => Ok((collector.clone(), rib.into())),
        (None, _) => Err(usage::error(&format!("say whose RIB it is, as in --rib rrc00={rib}"))),
    }
}

struct Feeder {
    feed: RouteFeed,
    producer: Producer,
    counts: Counts,
}

#[derive(Default)]
struct Counts {
    ignored: u64,
    damaged: u64,
    damaged_at_summary: u64,
}

impl Feeder {
    fn seed(&mut self, collector: &str, path: &Path) -> Result<()> {
        let name = path.display().to_string();
        let reader = Reader::new(&name, File::open(path).with_context(|| format!("cannot open {name}"))?, None)?;
        ensure!(
            reader.format().content() == Content::Rib,
            "{name} is not an MRT RIB; `bdrflow inspect` says what it is"
        );
        let mut dump = self.feed.sessions.dump(collector);
        let mut outcome = Ok(());
        let report = reader.read(false, &mut |record| {
            if let Record::Route(route) = record
                && let Some(route) = dump.route(route)
            {
                outcome = self.producer.route(&route);
            }
            if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        outcome?;
        match report.truncated.as_ref().or(report.first_damage.first()) {
            Some(problem) => tracing::warn!(
                "{name}: {problem}; {} entries are damaged, and routes that it lacks are kept",
                report.damaged
            ),
            None => dump.finish().iter().try_for_each(|withdrawal| self.producer.route(withdrawal))?,
        }
        self.producer.flush()?;
        tracing::info!("loaded {} routes of {collector} from {name}", report.records);
        Ok(())
    }

    fn follow(&mut self, events: &Receiver<Event>, stop: &Stop) -> Result<()> {
        let mut summarised = Instant::now();
        while !stop.requested() {
            match events.recv_timeout(IDLE_WAIT) {
                Ok(event) => self.take(event)?,
                Err(RecvTimeoutError::Timeout) => self.producer.poll()?,
                Err(RecvTimeoutError::Disconnected) => bail!("every feed has ended"),
            }
            let withdrawn = self.feed.advance(&mut self.producer, SystemTime::now().into())?;
            if withdrawn > 0 {
                tracing::info!("withdrew {withdrawn} routes that a session reset left stale");
            }
            if summarised.elapsed() >= SUMMARY_INTERVAL {
                self.summarise();
                summarised = Instant::now();
            }
        }
        events.try_iter().take(QUEUED_MESSAGES).try_for_each(|event| self.take(event))?;
        self.producer.flush()?;
        self.summarise();
        Ok(())
    }

    fn take(&mut self, event: Event) -> Result<()> {
        let Feeder { feed, producer, .. } = self;
        // Grace runs on our clock, from when we hear of a reset: the feed's may be late, or wrong.
        match event {
            Event::Routes(routes) => {
                for route in &routes {
                    feed.hear(&route.source);
                    feed.route(producer, route)?;
                }
            }
            Event::PeerState(state) => {
                feed.hear(&state.source);
                feed.state(producer, &state, SystemTime::now().into())?;
            }
            Event::Reset { source } => {
                feed.hear(&source);
                feed.reset_source(producer, &source, SystemTime::now().into())?;
            }
            Event::Ignored => self.counts.ignored += 1,
            Event::Damaged(why) => {
                self.counts.damaged += 1;
                if self.counts.damaged - self.counts.damaged_at_summary <= LOGGED_DAMAGE {
                    tracing::warn!("{}", printable(&why));
                }
            }
        }
        Ok(())
    }

    fn summarise(&mut self) {
        let Counts { ignored, damaged, .. } = self.counts;
        tracing::info!(acknowledged = self.producer.acknowledged(), ignored, damaged, "routes and messages so far");
        self.counts.damaged_at_summary = damaged;
    }
}
