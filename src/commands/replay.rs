//! `bdrflow replay`: traces and BGP updates in time order, and the link changes and incidents that they cause.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use bdrflow_dataflow::Engine;
use bdrflow_delay::Watcher;
use bdrflow_schemas::{Change, Time, Trace};

use crate::flags::engine::MethodFlags;
use crate::flags::incidents::{IncidentFlags, Show};
use crate::flags::usage;
use crate::inputs::InputFlags;
use crate::output::{Format, StreamPrinter};
use crate::recorder::Recorder;
use crate::replay::{Audience, ReplayFlags};

/// While no link changes, the VPs are looked at this often. That takes a pass over them all.
const REVIEW: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(after_help = "Example:
  bdrflow replay --prefixes examples/lab/pfx2as.txt --relationships examples/lab/as-rel.txt \\
    --ixps examples/lab/ixp.txt --vps examples/lab/vps.tsv --updates examples/lab/update.txt \\
    --step 1d examples/lab/*.warts")]
pub struct Args {
    /// Traceroutes and alias tests: files, directories or -
    #[arg(required = true)]
    traces: Vec<PathBuf>,
    /// What to print; changes,incidents prints both
    #[arg(long, value_enum, value_delimiter = ',', default_value = "changes")]
    show: Vec<Show>,
    /// How to print it
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    replay: ReplayFlags,
    #[command(flatten)]
    incidents: IncidentFlags,
}

pub fn run(args: Args) -> Result<()> {
    let [shows_changes, shows_incidents] = [Show::Changes, Show::Incidents].map(|show| args.show.contains(&show));
    if shows_changes && shows_incidents && args.format == Format::Csv {
        return Err(usage::error("changes and incidents have different columns; --show one of them as CSV"));
    }
    let mut recorder = Recorder::new(&args.method.method().to_string(), args.incidents.settings());
    recorder.delays = Watcher::new(args.incidents.congestion.settings());
    let (printer, reviewed) = (StreamPrinter::new(args.format), Time::default());
    let mut printing = Printing { shows_changes, shows_incidents, recorder, printer, reviewed };
    args.replay.play(&args.inputs, &args.method, &args.traces, &mut printing).map(drop)
}

struct Printing {
    shows_changes: bool,
    shows_incidents: bool,
    recorder: Recorder,
    printer: StreamPrinter,
    reviewed: Time,
}

impl Audience for Printing {
    fn hear(&mut self, trace: &Trace) {
        if self.shows_incidents {
            self.recorder.delays.hear(trace);
        }
    }

    fn step(&mut self, engine: &mut Engine, now: Time, changes: Vec<Change>) -> Result<()> {
        let changes = if self.shows_incidents {
            self.recorder.enter(changes)
        } else {
            // Only incidents need each link's series of delays.
            changes.into_iter().map(|change| self.recorder.ledger.apply(change)).collect()
        };
        if self.shows_changes {
            self.printer.print(&changes)?;
        }
        if self.shows_incidents && (!changes.is_empty() || now >= self.reviewed + REVIEW) {
            self.reviewed = now;
            self.printer.print(&self.recorder.review_in_order(engine, &changes, now)?)?;
        }
        Ok(())
    }
}
