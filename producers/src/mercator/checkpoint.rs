//! Checkpoints (§III-F).
//!
//! A checkpoint holds the planner's state and the length that the output file had. The output is synced first, and the
//! checkpoint replaced by a rename, so after any crash the file holds at least what the checkpoint knows. Resuming
//! cuts the file back to that length, which also removes a half-written record.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bdrflow_files::warts;
use bdrflow_schemas::task::Hello;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::map::Interface;
use super::population::Prefix;
use super::{Mercator, MercatorConfig};
use crate::Strategy;

const VERSION: u32 = 1;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct State {
    pub path_probes: u64,
    pub barren: u64,
    pub prefixes: Vec<Prefix>,
    pub interfaces: Vec<Interface>,
    pub adjacencies: Vec<[IpAddr; 2]>,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    version: u32,
    vp: String,
    output_bytes: u64,
    state: Box<RawValue>,
}

#[derive(Debug, thiserror::Error)]
pub enum CheckpointError {
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("cannot resume from {}: {reason}; remove the checkpoint to start afresh", path.display())]
    Unusable { path: PathBuf, reason: String },
}

fn at(path: &Path) -> impl Fn(io::Error) -> CheckpointError {
    move |cause| CheckpointError::Io { path: path.to_owned(), cause }
}

/// Keeps one run's checkpoint file up to date.
pub struct Checkpoints {
    path: PathBuf,
    vp: String,
    output: File,
    interval: Duration,
    saved: Instant,
}

type Output = warts::Writer<io::BufWriter<File>>;

/// A planner and the file that its findings go to.
pub struct MercatorRun {
    pub mercator: Mercator,
    pub output: Output,
    pub checkpoints: Option<Checkpoints>,
}

impl MercatorRun {
    /// Starts `output` afresh, and keeps no checkpoint.
    pub(super) fn plain(output: &Path, config: MercatorConfig, hello: &Hello) -> Result<Self, CheckpointError> {
        let output = Output::new(io::BufWriter::new(File::create(output).map_err(at(output))?));
        Ok(MercatorRun { mercator: Mercator::new(config, hello), output, checkpoints: None })
    }

    /// Resumes from the checkpoint at `path` if there is one, and else starts `output` afresh.
    pub(super) fn checkpointed(
        path: &Path,
        interval: Duration,
        output: &Path,
        config: MercatorConfig,
        hello: &Hello,
    ) -> Result<Self, CheckpointError> {
        let unusable = |reason: String| CheckpointError::Unusable { path: path.to_owned(), reason };
        let damaged = |error: serde_json::Error| unusable(format!("it is not a checkpoint ({error})"));
        if std::path::absolute(path).ok() == std::path::absolute(output).ok() {
            return Err(at(path)(io::Error::other("the checkpoint and the output need a file each")));
        }
        let (state, length) = match fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => (State::default(), 0),
            bytes => {
                let saved: Saved = serde_json::from_slice(&bytes.map_err(at(path))?).map_err(damaged)?;
                if saved.version != VERSION {
                    return Err(unusable(format!("it has version {}, not {VERSION}", saved.version)));
                } else if saved.vp != hello.vp {
                    return Err(unusable(format!("it was made by the VP {:?}", saved.vp)));
                } else if fs::metadata(output).map_or(0, |file| file.len()) < saved.output_bytes {
                    return Err(unusable(format!("{} lacks what it held then", output.display())));
                }
                (serde_json::from_str::<State>(saved.state.get()).map_err(damaged)?, saved.output_bytes)
            }
        };
        if length > 0 {
            tracing::info!(
                "resuming with {} interfaces after {} path probes",
                state.interfaces.len(),
                state.path_probes
            );
        }
        let mut file = File::options().write(true).create(true).truncate(false).open(output).map_err(at(output))?;
        file.set_len(length).and_then(|()| file.seek(SeekFrom::End(0))).map_err(at(output))?;
        let buffered = io::BufWriter::new(file.try_clone().map_err(at(output))?);
        let writer = if length > 0 { Output::appending(buffered, &hello.vp) } else { Output::new(buffered) };
        let mercator = Mercator::from_state(config, hello, state);
        let (path, vp) = (path.to_owned(), hello.vp.clone());
        let mut checkpoints = Checkpoints { path, vp, output: file, interval, saved: Instant::now() };
        // A file that cannot be written should show now, not after the first interval.
        checkpoints.save(&mercator)?;
        Ok(MercatorRun { mercator, output: writer, checkpoints: Some(checkpoints) })
    }
}

impl Checkpoints {
    /// Like [`Checkpoints::save`], once the interval has passed.
    pub fn save_if_due(&mut self, strategy: &dyn Strategy) -> Result<(), CheckpointError> {
        if self.saved.elapsed() >= self.interval { self.save(strategy) } else { Ok(()) }
    }

    /// Call it only when all that the strategy has found is flushed to the output.
    pub fn save(&mut self, strategy: &dyn Strategy) -> Result<(), CheckpointError> {
        let Some(state) = strategy.checkpoint() else { return Ok(()) };
        let write = || {
            self.output.sync_data()?;
            let (output_bytes, state) = (self.output.metadata()?.len(), serde_json::from_slice(&state)?);
            let draft = self.path.with_added_extension("new");
            let mut file = File::create(&draft)?;
            file.write_all(&serde_json::to_vec(&Saved {
                version: VERSION,
                vp: self.vp.clone(),
                output_bytes,
                state,
            })?)?;
            file.sync_data()?;
            fs::rename(draft, &self.path)
        };
        write().map_err(at(&self.path))?;
        self.saved = Instant::now();
        Ok(())
    }
}
