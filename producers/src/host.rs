//! The clock and the signals of a real host.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use bdrflow_schemas::Time;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::Error;

/// The time of day, except that it never runs backwards.
pub(crate) struct Clock {
    then: Time,
    since: Instant,
}

impl Clock {
    pub fn new() -> Self {
        Clock { then: SystemTime::now().into(), since: Instant::now() }
    }

    pub fn now(&mut self) -> Time {
        // A device without a battery learns the date some time after it boots.
        if Time::from(SystemTime::now()) > self.then + self.since.elapsed() + Duration::from_secs(5) {
            *self = Clock::new();
        }
        self.then + self.since.elapsed()
    }
}

/// Notes SIGINT and SIGTERM. A second one ends the process at once.
pub(crate) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub fn catch() -> Result<Self, Error> {
        let flag = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register_conditional_shutdown(signal, 1, flag.clone())
                .and_then(|_| signal_hook::flag::register(signal, flag.clone()))
                .map_err(Error::socket("catch signals"))?;
        }
        Ok(Interrupt(flag))
    }

    pub fn happened(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
