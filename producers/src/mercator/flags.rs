//! The flags that choose a strategy, and those of Mercator.

use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bdrflow_schemas::task::Hello;
use clap::error::ErrorKind;

use super::{CheckpointError, MercatorConfig, MercatorRun};
use crate::PlannerConfig;

const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum StrategyName {
    /// Trace to each block of a prefix table, to map the borders of the VP's network
    Bdrmap,
    /// Guess addresses to trace to, to map routers with no table at all
    Mercator,
}

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Strategy")]
pub struct MercatorFlags {
    /// How targets are chosen
    #[arg(long, value_enum, default_value_t = StrategyName::Bdrmap)]
    strategy: StrategyName,
    /// Mercator: also probe through routers that follow loose source routes. Many operators take this for an attack
    #[arg(long)]
    source_routing: bool,
    /// Mercator: the silent hops in a row that end a trace. Raise it to see past mute routers [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=10))]
    gap_limit: Option<u8>,
    /// Mercator: stop when this many traces in a row have found nothing new [default: 20000; in a fleet, never]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    patience: Option<u64>,
}

impl MercatorFlags {
    /// None if the strategy is bdrmap. Alias rounds are those of `planner`; if it repeats, Mercator does not stop.
    pub fn config(&self, planner: &PlannerConfig) -> Result<Option<MercatorConfig>, clap::Error> {
        if self.strategy == StrategyName::Bdrmap {
            let message = "--source-routing, --gap-limit and --patience need --strategy mercator\n";
            let stray = self.source_routing || self.gap_limit.is_some() || self.patience.is_some();
            return if stray { Err(clap::Error::raw(ErrorKind::ArgumentConflict, message)) } else { Ok(None) };
        }
        Ok(Some(MercatorConfig {
            aliases: planner.aliases,
            source_routing: self.source_routing,
            gap_limit: self.gap_limit.unwrap_or(MercatorConfig::default().gap_limit),
            patience: self.patience.or(MercatorConfig::default().patience.filter(|_| planner.repeat.is_none())),
            seed: RandomState::new().hash_one(0),
        }))
    }
}

/// For a run that writes a file.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Strategy")]
pub struct CheckpointFlags {
    /// Mercator: save progress to this file, and resume from it if it exists
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Option<PathBuf>,
    /// The time between checkpoints [default: 1m]
    #[arg(long, value_name = "DURATION", requires = "checkpoint", value_parser = humantime::parse_duration)]
    checkpoint_interval: Option<Duration>,
}

impl CheckpointFlags {
    /// Opens `output`, and takes the run up where the checkpoint left it if there is one.
    pub fn open(&self, config: MercatorConfig, hello: &Hello, output: &Path) -> Result<MercatorRun, CheckpointError> {
        let interval = self.checkpoint_interval.unwrap_or(CHECKPOINT_INTERVAL);
        match &self.checkpoint {
            Some(path) => MercatorRun::checkpointed(path, interval, output, config, hello),
            None => MercatorRun::plain(output, config, hello),
        }
    }
}
