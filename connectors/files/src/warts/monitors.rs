//! List and cycle records, which name the monitor that took a measurement.

use std::net::IpAddr;

use rustc_hash::FxHashMap;

use super::OUR_LIST;
use super::fields::Field::{Text, U32};
use super::fields::{Block, Cursor};
use crate::framing::lines::text;
use crate::report::Parsed;
use crate::{traces, values};

#[derive(Default)]
pub struct Monitors {
    lists: FxHashMap<u32, List>,
    hostnames: FxHashMap<u32, String>,
}

struct List {
    monitor: String,
    is_ours: bool,
}

impl Monitors {
    /// Whether this list record starts the numbering again.
    pub fn is_redefined_by(&self, body: &[u8]) -> bool {
        body.starts_with(&1u32.to_be_bytes()) && !self.lists.is_empty()
    }

    pub fn define_list(&mut self, cursor: &mut Cursor) -> Parsed {
        let (number, _given_id, _name) = (cursor.u32()?, cursor.u32()?, cursor.text()?);
        let block = cursor.block(&[Text, Text])?;
        let (description, monitor) = (block.bytes(1), values::name(&text(block.bytes(2)))?);
        self.lists.insert(number, List { monitor, is_ours: description == OUR_LIST.as_bytes() });
        Ok(())
    }

    pub fn define_cycle(&mut self, cursor: &mut Cursor) -> Parsed {
        let (number, _list, _given_id, _start) = (cursor.u32()?, cursor.u32()?, cursor.u32()?, cursor.u32()?);
        let hostname = cursor.block(&[U32, Text])?.bytes(2);
        self.hostnames.insert(number, values::name(&text(hostname))?);
        Ok(())
    }

    /// The VP of a measurement. The first two fields of each kind number its list and its cycle.
    pub fn vp<const N: usize>(&self, measurement: &Block<N>, src: Option<IpAddr>) -> String {
        let monitor = self.list(measurement).map(|list| &list.monitor).filter(|name| !name.is_empty());
        let name = monitor.or_else(|| self.hostnames.get(&(measurement.number(2) as u32)));
        traces::vp_name(name.map(String::as_str), src)
    }

    /// Whether our own writer made the measurement's record.
    pub fn is_ours<const N: usize>(&self, measurement: &Block<N>) -> bool {
        self.list(measurement).is_some_and(|list| list.is_ours)
    }

    fn list<const N: usize>(&self, measurement: &Block<N>) -> Option<&List> {
        self.lists.get(&(measurement.number(1) as u32))
    }
}
