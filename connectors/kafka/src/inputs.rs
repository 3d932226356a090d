//! Decodes the input topics, and refuses what must not reach the map.
//!
//! Invariant: the outcome depends only on the records that compaction keeps. So a refusal never reads our clock, and
//! a refused record on a compacted topic deletes what its key held, as compaction is going to.

use std::time::Duration;

use bdrflow_schemas::avro::{self, Avro};
use bdrflow_schemas::{Alias, Route, Table, Time, Trace};

use crate::tables::Assembly;
use crate::{Bus, Error, Lag, Message, Reader, Share, Start, Topic, keys};

/// Several times a trace with 255 hops of three replies each.
const MAX_RECORD_BYTES: usize = 256 << 10;
/// A VP's name is repeated in each of its links and metrics.
const MAX_VP_BYTES: usize = 255;
/// How far a producer's clock may run ahead of the broker's.
const MAX_CLOCK_LEAD: Duration = Duration::from_secs(3600);
const QUOTED_KEY_BYTES: usize = 256;

/// A record of an input topic. A measurement comes with the time that the broker appended it.
#[derive(Debug)]
pub enum Input {
    Trace(Trace, Time),
    Alias(Alias, Time),
    Route(Route),
    /// A chunk of a table, or its deletion. Whole tables come from [`Inputs::changed_tables`].
    TablePart,
    Refused(Box<Refusal>),
}

impl Input {
    pub fn topic(&self) -> Topic {
        match self {
            Input::Trace(..) => Topic::Traces,
            Input::Alias(..) => Topic::Aliases,
            Input::Route(_) => Topic::Routes,
            Input::TablePart => Topic::Tables,
            Input::Refused(refusal) => refusal.topic,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RefusalCause {
    Undecodable,
    Oversized,
    FutureDated,
}

impl RefusalCause {
    pub const ALL: [RefusalCause; 3] = [RefusalCause::Undecodable, RefusalCause::Oversized, RefusalCause::FutureDated];

    pub fn name(self) -> &'static str {
        match self {
            RefusalCause::Undecodable => "undecodable",
            RefusalCause::Oversized => "oversized",
            RefusalCause::FutureDated => "future-dated",
        }
    }
}

/// A record that was left out, and why.
#[derive(Debug)]
pub struct Refusal {
    pub topic: Topic,
    pub partition: i32,
    pub offset: i64,
    pub cause: RefusalCause,
    pub detail: String,
    /// On `routes`: the withdrawal of the route that this record has displaced. Apply it.
    pub withdrawal: Option<Route>,
    pub(crate) appended: Time,
    pub(crate) key: String,
    pub(crate) size: usize,
}

/// Why a record is refused.
pub(crate) struct Fault(pub RefusalCause, pub String);

impl From<avro::Error> for Fault {
    fn from(error: avro::Error) -> Self {
        Fault(RefusalCause::Undecodable, error.to_string())
    }
}

impl Fault {
    pub fn undecodable(detail: &str) -> Self {
        Fault(RefusalCause::Undecodable, detail.to_owned())
    }
}

/// Reads input topics from their beginning.
pub struct Inputs {
    reader: Reader,
    tables: Assembly,
    share: Share,
}

impl Bus {
    /// Reads a share of `topics`, which are some of [`Topic::INPUTS`].
    pub fn inputs(&self, topics: &[Topic], share: Share) -> Result<Inputs, Error> {
        let mut partitions = self.all_partitions(topics)?;
        partitions.retain(|&(_, partition)| share.holds(partition));
        Ok(Inputs { reader: self.reader_of(&partitions, Start::Beginning)?, tables: Assembly::default(), share })
    }

    /// Gives `visit` the announcements and withdrawals that the `routes` topic holds now, each key's in order.
    pub fn read_routes(&self, mut visit: impl FnMut(Route)) -> Result<(), Error> {
        self.reader(&[Topic::Routes], Start::Beginning)?.drain(|message| {
            // Reporting a refusal is the job's work.
            route(message).ok().or_else(|| displaced(message)).into_iter().for_each(&mut visit);
            Ok(())
        })
    }
}

impl Inputs {
    /// The next record, if one comes within `timeout`.
    pub fn poll(&mut self, timeout: Duration) -> Result<Option<Input>, Error> {
        let Some(message) = self.reader.poll(timeout)? else { return Ok(None) };
        let appended = message.appended();
        let input = match message.topic {
            Topic::Traces => decode(&message).and_then(|trace: Trace| {
                check_measurement(&trace.vp, trace.time, appended).map(|()| Input::Trace(trace, appended))
            }),
            Topic::Aliases => decode(&message).and_then(|alias: Alias| {
                check_measurement(&alias.vp, alias.time, appended).map(|()| Input::Alias(alias, appended))
            }),
            Topic::Routes => route(&message).map(Input::Route),
            _ => self.tables.apply(message.key(), message.value(), message.offset()).map(|()| Input::TablePart),
        };
        Ok(Some(input.unwrap_or_else(|Fault(cause, detail)| {
            let key = message.key();
            Input::Refused(Box::new(Refusal {
                topic: message.topic,
                partition: message.partition(),
                offset: message.offset(),
                cause,
                detail,
                withdrawal: displaced(&message),
                appended,
                key: String::from_utf8_lossy(&key[..key.len().min(QUOTED_KEY_BYTES)]).into_owned(),
                size: message.value().map_or(0, <[u8]>::len),
            }))
        })))
    }

    /// The tables whose live generation has changed since the last call. A deleted table has no rows.
    pub fn changed_tables(&mut self) -> Vec<Table> {
        self.tables.take_changed()
    }

    /// See [`Reader::caught_up`].
    pub fn caught_up(&mut self) -> Result<bool, Error> {
        self.reader.caught_up()
    }

    pub fn lag(&self) -> Lag {
        self.reader.lag(self.share)
    }
}

fn decode<T: Avro>(message: &Message<'_>) -> Result<T, Fault> {
    let value = message.value().ok_or_else(|| Fault::undecodable("it has no value"))?;
    if value.len() > MAX_RECORD_BYTES {
        return Err(Fault(
            RefusalCause::Oversized,
            format!("it has {} bytes; the limit is {MAX_RECORD_BYTES}", value.len()),
        ));
    }
    Ok(T::decode(value)?)
}

fn check_measurement(vp: &str, time: Time, appended: Time) -> Result<(), Fault> {
    if vp.len() > MAX_VP_BYTES {
        return Err(Fault(
            RefusalCause::Oversized,
            format!("its VP's name has {} bytes; the limit is {MAX_VP_BYTES}", vp.len()),
        ));
    }
    check_time(time, appended)
}

fn check_time(time: Time, appended: Time) -> Result<(), Fault> {
    let lead = time.since(appended);
    if lead > MAX_CLOCK_LEAD {
        let detail =
            format!("it is stamped {} s after the broker appended it; set its producer's clock", lead.as_secs());
        return Err(Fault(RefusalCause::FutureDated, detail));
    }
    Ok(())
}

fn route(message: &Message<'_>) -> Result<Route, Fault> {
    let route = if message.value().is_some() {
        Some(decode(message)?).filter(|route| keys::spells(message.key(), keys::route(route)))
    } else {
        let stamp = message.header(keys::WITHDRAWAL_TIME).and_then(|text| str::from_utf8(text).ok()?.parse().ok());
        keys::withdrawal(message.key(), stamp.map_or(message.appended(), Time))
    };
    let route = route.ok_or_else(|| Fault::undecodable("its key is not its source|peer|path_id|prefix"))?;
    check_time(route.time, message.appended())?;
    Ok(route)
}

/// The withdrawal that a refused record amounts to. It has no time, so that it moves no clock.
fn displaced(message: &Message<'_>) -> Option<Route> {
    keys::withdrawal(message.key(), Time::default()).filter(|_| message.topic == Topic::Routes)
}
