//! Keeps the running grace periods of BGP sessions, so that they outlive the process that started them.

use std::collections::BTreeMap;

use bdrflow_schemas::avro::SessionReset;

use crate::{Bus, Error, Producer, Start, Topic};

impl Bus {
    /// The resets whose stale routes have yet to be withdrawn.
    pub fn resets(&self) -> Result<Vec<SessionReset>, Error> {
        let mut resets = BTreeMap::new();
        self.reader(&[Topic::Resets], Start::Beginning)?.drain(|message| {
            match message.value() {
                Some(_) => resets.insert(message.key().to_vec(), message.decode()),
                None => resets.remove(message.key()),
            };
            Ok(())
        })?;
        let readable = resets.into_values().map(|reset| reset.inspect_err(|error| tracing::warn!("{error}")));
        Ok(readable.flatten().collect())
    }
}

impl Producer {
    pub fn begin_reset(&mut self, reset: &SessionReset) -> Result<(), Error> {
        self.send(Topic::Resets, key(reset), reset)
    }

    /// First waits for the reset's withdrawals, so that a crash repeats them and does not lose them.
    pub fn end_reset(&mut self, reset: &SessionReset) -> Result<(), Error> {
        self.flush()?;
        self.delete(Topic::Resets, key(reset), None)
    }
}

fn key(reset: &SessionReset) -> String {
    let peer = reset.peer.map(|peer| peer.to_string()).unwrap_or_default();
    format!("{}|{peer}|{}", reset.source, reset.due.0)
}
