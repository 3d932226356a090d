//! A strategy and a prober in one process, on raw sockets.

use std::time::Duration;

use bdrflow_schemas::task::Outcome;
use bdrflow_schemas::{Alias, Trace};

use crate::host::Interrupt;
use crate::wire::Wire;
use crate::{Counters, Error, Prober, Strategy};

/// The longest that one step waits.
const STEP: Duration = Duration::from_millis(100);

pub enum Finding {
    Trace(Trace),
    Alias(Alias),
    /// Why a task was not done.
    Refusal(String),
}

pub struct Collection {
    strategy: Box<dyn Strategy>,
    wire: Wire,
    interrupt: Interrupt,
}

impl Collection {
    /// Opens the sockets, and takes over SIGINT and SIGTERM.
    pub fn open(strategy: Box<dyn Strategy>, prober: Prober) -> Result<Self, Error> {
        Ok(Collection { strategy, wire: Wire::open(prober)?, interrupt: Interrupt::catch()? })
    }

    /// Probes for a moment. Returns `None` when the strategy has finished or a signal has come.
    pub fn step(&mut self) -> Result<Option<Vec<Finding>>, Error> {
        if self.interrupt.happened() || self.strategy.is_finished() {
            return Ok(None);
        }
        let now = self.wire.clock.now();
        while let Some(task) = self.strategy.poll_task(now) {
            self.wire.prober.handle_task(now, task);
        }
        self.wire.transmit()?;
        let mut findings = self.take_reports();
        if findings.is_none() {
            let timeouts = [self.wire.prober.poll_timeout(), self.strategy.poll_timeout()];
            self.wire.wait(timeouts.into_iter().flatten().fold(now + STEP, Ord::min))?;
            findings = self.take_reports();
        }
        let mut findings = findings.unwrap_or_default();
        findings.extend(std::iter::from_fn(|| self.strategy.poll_alias()).map(Finding::Alias));
        Ok(Some(findings))
    }

    /// `None` if no task has ended.
    fn take_reports(&mut self) -> Option<Vec<Finding>> {
        let mut findings: Option<Vec<Finding>> = None;
        while let Some(report) = self.wire.prober.poll_report() {
            self.strategy.handle_report(self.wire.clock.now(), &report);
            findings.get_or_insert_default().extend(match report.outcome {
                Outcome::Trace(trace) => Some(Finding::Trace(trace)),
                Outcome::Refused(reason) => Some(Finding::Refusal(reason)),
                Outcome::Samples(_) => None,
            });
        }
        findings
    }

    /// Only before the first step.
    pub fn set_strategy(&mut self, strategy: Box<dyn Strategy>) {
        self.strategy = strategy;
    }

    pub fn strategy(&self) -> &dyn Strategy {
        &*self.strategy
    }

    pub fn counters(&self) -> Counters {
        self.wire.prober.counters()
    }
}
