//! Carries a prober's reports to Kafka, by way of the spool while the broker is away. It has a thread to itself.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use bdrflow_kafka::{Bus, Producer, Topic};
use bdrflow_schemas::avro::Avro;
use bdrflow_schemas::task::{Hello, Outcome, Report, VpMessage};

use super::spool::Spool;
use super::touch;
use crate::Error;

/// How long a record may go unacknowledged before the broker counts as away.
const PATIENCE: Duration = Duration::from_secs(5);
const HELLO_EVERY: Duration = Duration::from_secs(5);
const BATCH: usize = 200;

pub(super) struct Uplink {
    pub bus: Bus,
    pub hello: Hello,
    pub spool: Spool,
    pub spool_path: PathBuf,
    pub health_file: Option<PathBuf>,
    /// Set while reports wait that the spool has no room for.
    pub full: Arc<AtomicBool>,
}

impl Uplink {
    /// Runs until `reports` is closed, and leaves in the spool what Kafka has not taken.
    pub fn run(mut self, reports: Receiver<Report>) -> Result<(), Error> {
        let mut producer = self.bus.producer(PATIENCE)?;
        // Newer than everything in the spool.
        let mut waiting = VecDeque::new();
        let (mut hello_due, mut away) = (Instant::now(), false);
        loop {
            let open = match reports.recv_timeout(hello_due.saturating_duration_since(Instant::now())) {
                Ok(report) => {
                    waiting.extend(std::iter::once(report).chain(reports.try_iter()).map(VpMessage::Report));
                    true
                }
                Err(cause) => cause == RecvTimeoutError::Timeout,
            };
            if away {
                self.store(&mut waiting)?;
            }
            let greet = Instant::now() >= hello_due;
            match if away && !open { Ok(()) } else { self.deliver(&mut producer, greet, &mut waiting) } {
                Ok(()) if !open => break,
                Ok(()) => {
                    if std::mem::take(&mut away) {
                        tracing::info!("the broker is back, and the spool is empty");
                    }
                    self.full.store(false, Ordering::Relaxed);
                    if greet {
                        touch(self.health_file.as_deref())?;
                        hello_due = Instant::now() + HELLO_EVERY;
                    }
                }
                Err(Error::Kafka(error)) => {
                    if !std::mem::replace(&mut away, true) {
                        tracing::warn!("{error}; spooling to {}", self.spool_path.display());
                    }
                    waiting.extend(reports.try_iter().map(VpMessage::Report));
                    self.store(&mut waiting)?;
                    // Never two at once: memory is short.
                    drop(producer);
                    producer = self.bus.producer(PATIENCE)?;
                    hello_due = Instant::now() + Duration::from_millis(500);
                }
                Err(error) => return Err(error),
            }
        }
        if !waiting.is_empty() {
            tracing::warn!("the spool had no room for {} reports; the planner will ask for them again", waiting.len());
        }
        Ok(())
    }

    fn deliver(
        &mut self,
        producer: &mut Producer,
        greet: bool,
        waiting: &mut VecDeque<VpMessage>,
    ) -> Result<(), Error> {
        while !self.spool.is_empty() {
            let records = self.spool.peek(BATCH).map_err(Error::file(&self.spool_path))?;
            let messages: Vec<_> = records.iter().filter_map(|record| VpMessage::decode(record).ok()).collect();
            self.send(producer, &messages)?;
            if messages.len() < records.len() {
                let damaged = records.len() - messages.len();
                tracing::warn!("{}: skipped {damaged} damaged records", self.spool_path.display());
            }
            self.spool.acknowledge(&records).map_err(Error::file(&self.spool_path))?;
        }
        self.send(producer, waiting.make_contiguous())?;
        waiting.clear();
        // After the reports, so that the planner does not ask again for what was in the spool.
        self.send(producer, greet.then(|| VpMessage::Hello(self.hello.clone())).as_slice())
    }

    fn send(&self, producer: &mut Producer, messages: &[VpMessage]) -> Result<(), Error> {
        for message in messages {
            if let VpMessage::Report(Report { outcome: Outcome::Trace(trace), .. }) = message {
                producer.trace(trace)?;
            }
        }
        producer.flush()?;
        for message in messages {
            producer.send(Topic::Replies, &self.hello.vp, message)?;
        }
        Ok(producer.flush()?)
    }

    /// Moves reports to the spool for as long as they fit.
    fn store(&mut self, waiting: &mut VecDeque<VpMessage>) -> Result<(), Error> {
        if waiting.is_empty() {
            return Ok(());
        }
        while let Some(message) = waiting.front() {
            let mut record = Vec::new();
            message.encode(&mut record);
            match self.spool.append(&record) {
                Ok(true) => drop(waiting.pop_front()),
                Ok(false) => break,
                Err(error) if error.kind() == std::io::ErrorKind::StorageFull => break,
                Err(error) => return Err(Error::file(&self.spool_path)(error)),
            }
        }
        if !waiting.is_empty() && !self.full.swap(true, Ordering::Relaxed) {
            tracing::warn!("the spool is full; probing is paused until the broker is back");
        }
        self.spool.sync().map_err(Error::file(&self.spool_path))
    }
}
