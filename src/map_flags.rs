//! Where `explain` and `report` find a map: in files, or in a running job.

use std::path::PathBuf;

use anyhow::Result;
use bdrflow_dataflow::{Config, Engine, Heuristic, Method};

use crate::engine_flags::MethodFlags;
use crate::fit;
use crate::inputs::InputFlags;

#[derive(clap::Args)]
pub struct MapFlags {
    /// Traceroutes and alias tests: files, directories or -
    #[arg(required_unless_present = "url")]
    traces: Vec<PathBuf>,
    /// Read no files, and ask the job whose --http serves this address
    #[arg(long, conflicts_with_all = ["traces", "InputFlags", "MethodFlags"])]
    pub url: Option<String>,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    method: MethodFlags,
}

impl MapFlags {
    /// The map that `infer` makes of the same files.
    pub fn infer(&self) -> Result<Engine> {
        self.inputs.require_prefixes()?;
        let mut engine = Engine::start(self.method.config())?;
        let summary = self.inputs.load(&self.traces, &mut engine)?;
        self.inputs.note_missing(summary.aliases > 0);
        fit::warn(&mut engine, self.method.method)?;
        Ok(engine)
    }

    /// A map of every router on the traces. bdrmap would keep only those near a VP's network.
    pub fn infer_whole_graph(&self) -> Result<Engine> {
        let method = Method::Assign { primary: Heuristic::Election, tiebreak: None };
        let mut engine = Engine::start(Config { method, ..self.method.config() })?;
        self.inputs.load(&self.traces, &mut engine)?;
        Ok(engine)
    }
}
