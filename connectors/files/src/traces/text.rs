//! What `traceroute` and Windows' `tracert` print. A file may hold many runs, with prompts between them.

use std::net::IpAddr;

use bdrflow_schemas::{Hop, MplsLabel, Protocol, Reply, Time, Trace};

use crate::framing::{Input, lines};
use crate::report::{Halt, Parsed, Sink};
use crate::{Format, Place, Record, values};

#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    /// Each address comes before its times.
    Unix,
    /// The times come first. The words are in the system's language, so none is relied on.
    Windows,
}

pub fn detect(lines: &[&str]) -> Option<Format> {
    for line in lines {
        if is_unix_heading(line) {
            return Some(Format::Traceroute);
        }
        let Some((_, rest)) = split_ttl(line) else { continue };
        let words: Vec<&str> = rest.split_whitespace().take(16).collect();
        let addr = words.iter().position(|word| word_addr(word).is_some());
        let unit = words.iter().position(|word| is_unit(word) || word.ends_with("ms") && time(word).is_some());
        if let (Some(addr), Some(unit)) = (addr, unit) {
            return Some(if addr < unit { Format::Traceroute } else { Format::Tracert });
        }
    }
    lines.iter().any(|line| line.starts_with("Tracing route to")).then_some(Format::Tracert)
}

pub fn read(dialect: Dialect, input: &mut Input, sink: &mut Sink) -> Result<(), Halt> {
    let mut run = Run::new(dialect);
    let mut run_place = Place::Line(1);
    lines::read(input, sink, |place, line, sink| {
        let mut outcome = Ok(());
        if run.is_ended_by(line) {
            outcome = std::mem::replace(&mut run, Run::new(dialect)).emit(sink);
            outcome = outcome.map_err(|cause| format!("in the trace from {run_place}, {cause}"));
            run_place = place;
        }
        match run.add(line) {
            Ok(true) => {}
            Ok(false) => sink.ignore("other lines"),
            Err(cause) => return outcome.and(Err(cause)),
        }
        outcome
    })?;
    let outcome = run.emit(sink);
    sink.settle(run_place, outcome)
}

/// The output of one `traceroute`.
pub fn parse_one<'a>(lines: impl Iterator<Item = &'a str>) -> Parsed<Trace> {
    let mut run = Run::new(Dialect::Unix);
    for line in lines.filter_map(lines::content) {
        if run.last_ttl > 0 && run.is_ended_by(line) {
            return Err("the hops of the traceroute are out of order".into());
        }
        run.add(line)?;
    }
    run.finish()
}

/// One run of the command, so far.
struct Run {
    dialect: Dialect,
    src: Option<IpAddr>,
    dst: Option<IpAddr>,
    last_ttl: u8,
    hops: Vec<Hop>,
}

impl Run {
    fn new(dialect: Dialect) -> Self {
        Run { dialect, src: None, dst: None, last_ttl: 0, hops: Vec::new() }
    }

    fn is_heading(&self, line: &str) -> bool {
        match self.dialect {
            Dialect::Unix => is_unix_heading(line),
            Dialect::Windows => split_ttl(line).is_none() && line.split_whitespace().any(|w| word_addr(w).is_some()),
        }
    }

    fn is_ended_by(&self, line: &str) -> bool {
        self.is_heading(line) || split_ttl(line).is_some_and(|(ttl, _)| ttl <= u32::from(self.last_ttl))
    }

    /// False for a line that says nothing about the trace.
    fn add(&mut self, line: &str) -> Parsed<bool> {
        if self.is_heading(line) {
            // traceroute6 to NAME (ADDRESS) from ADDRESS, 64 hops max
            let (to, from) = line.split_once(" from ").filter(|_| self.dialect == Dialect::Unix).unwrap_or((line, ""));
            let last_addr = |text: &str| text.split_whitespace().rev().find_map(word_addr);
            (self.dst, self.src) = (last_addr(to), last_addr(from));
            return Ok(true);
        }
        let replies = match split_ttl(line) {
            Some((ttl, rest)) => {
                self.last_ttl = u8::try_from(ttl).map_err(|_| format!("hop {ttl} is over the limit of 255 hops"))?;
                rest
            }
            // BSD starts a new line when another address answers at the same TTL.
            None if self.dialect == Dialect::Unix && self.last_ttl > 0 && line.split_whitespace().any(is_unit) => line,
            None => return Ok(false),
        };
        let room = |added: usize| super::check_replies(self.hops.len() + added);
        let hops = match self.dialect {
            Dialect::Unix => unix_replies(self.last_ttl, replies, room)?,
            Dialect::Windows => windows_replies(self.last_ttl, replies)?,
        };
        room(hops.len())?;
        self.hops.extend(hops);
        Ok(true)
    }

    fn emit(self, sink: &mut Sink) -> Parsed {
        if self.last_ttl > 0 {
            sink.emit(Record::Trace(self.finish()?));
        } else if self.dst.is_some() && self.dialect == Dialect::Unix {
            sink.ignore("runs with no hops");
        }
        Ok(())
    }

    fn finish(self) -> Parsed<Trace> {
        let Run { dialect, src, dst, last_ttl, mut hops } = self;
        // BSD and macOS print the heading on standard error, so a redirected file has none.
        let reached = hops.last().filter(|hop| hop.ttl == last_ttl && hop.reply == Reply::TimeExceeded);
        let dst = dst.or(reached.map(|hop| hop.addr));
        let dst = dst.ok_or("no line names the target, which was not reached; save the output with 2>&1")?;
        let protocol = if dialect == Dialect::Windows { Protocol::Icmp } else { Protocol::Unknown };
        super::mark_arrival(&mut hops, dst, super::final_reply(protocol));
        let stop = super::infer_stop(&hops, dst, last_ttl);
        Ok(Trace { vp: super::vp_name(None, src), src, dst, time: Time::default(), protocol, stop, via: None, hops })
    }
}

fn is_unix_heading(line: &str) -> bool {
    let mut words = line.split_whitespace();
    words.next().is_some_and(|command| command.starts_with("traceroute")) && words.next() == Some("to")
}

fn split_ttl(line: &str) -> Option<(u32, &str)> {
    let (number, rest) = line.split_once(char::is_whitespace)?;
    Some((number.parse().ok().filter(|&ttl| ttl > 0)?, rest))
}

fn word_addr(word: &str) -> Option<IpAddr> {
    let bare = word.trim_matches(['(', ')', '[', ']', ',']);
    values::try_addr(bare).or_else(|| values::try_addr(bare.strip_suffix(':')?.trim_end_matches(']')))
}

fn is_unit(word: &str) -> bool {
    matches!(word, "ms" | "мс" | "毫秒")
}

/// A number of milliseconds, with or without its unit.
fn time(word: &str) -> Option<f64> {
    let number = word.strip_suffix("ms").unwrap_or(word);
    number.starts_with(|c: char| c.is_ascii_digit()).then(|| number.replace(',', ".").parse().ok())?
}

/// `name (address) [AS1] <MPLS:...> 1.2 ms !H * 1.3 ms`, in which any reply may name a new address.
fn unix_replies(ttl: u8, line: &str, room: impl Fn(usize) -> Parsed) -> Parsed<Vec<Hop>> {
    let mut hops: Vec<Hop> = Vec::new();
    let (mut from, mut mpls) = (None, Vec::new());
    let mut words = line.split_whitespace().peekable();
    while let Some(word) = words.next() {
        if let Some(addr) = word_addr(word) {
            (from, mpls) = (Some(addr), Vec::new());
        } else if let Some(rtt) = time(word).filter(|_| word.ends_with("ms") || words.next_if_eq(&"ms").is_some()) {
            let addr = from.ok_or("a reply has no address")?;
            hops.push(Hop { rtt_us: values::rtt(rtt), mpls: mpls.clone(), ..Hop::new(ttl, addr, Reply::TimeExceeded) });
            room(hops.len())?;
        } else if let Some(stack) = word.strip_prefix("<MPLS:") {
            mpls = stack.trim_end_matches('>').split('/').take(32).filter_map(label).collect();
        } else if let (Some(mark), Some(hop)) = (word.strip_prefix('!'), hops.last_mut()) {
            let code = mark.trim_matches(['<', '>']).parse().ok().map(|code| super::unreachable_code(code, hop.addr));
            let letter = || super::unreachable(mark.chars().next()?, hop.addr);
            hop.reply = code.or_else(letter).unwrap_or(hop.reply);
        } else if word.starts_with('(') && word.contains(['.', ':']) {
            return Err(format!("{} is not an IP address", values::quoted(word)));
        }
    }
    if hops.is_empty() && !line.contains('*') {
        return Err("a hop has neither a reply nor a star".into());
    }
    Ok(hops)
}

/// `L=24001,E=0,S=1,T=1`, from `traceroute -e`.
fn label(entry: &str) -> Option<MplsLabel> {
    let mut numbers = entry.split(',').map(|field| field.split_once('=')?.1.parse::<u32>().ok());
    let mut next = || numbers.next().flatten();
    Some(MplsLabel { label: next()?, traffic_class: next()? as u8, bottom: next()? != 0, ttl: next()? as u8 })
}

/// `<1 ms  *  12 ms  name [address]`, or `address reports: Destination host unreachable.`
fn windows_replies(ttl: u8, line: &str) -> Parsed<Vec<Hop>> {
    let words: Vec<&str> = line.split_whitespace().take(32).collect();
    let position = words.iter().rposition(|word| word_addr(word).is_some());
    let before = &words[..position.unwrap_or(words.len())];
    let rtts: Vec<Option<u32>> = before
        .iter()
        .filter_map(|word| if word.starts_with("<1") { Some(None) } else { time(word).map(values::rtt) })
        .collect();
    let Some((position, addr)) = position.and_then(|position| Some((position, word_addr(words[position])?))) else {
        return if rtts.is_empty() { Ok(Vec::new()) } else { Err("a reply has no address".into()) };
    };
    let hop = |rtt_us| Hop { rtt_us, ..Hop::new(ttl, addr, Reply::TimeExceeded) };
    let mut hops: Vec<Hop> = rtts.into_iter().map(hop).collect();
    if position + 1 < words.len() {
        let letter = if words[position..].contains(&"net") { 'N' } else { 'H' };
        hops.extend(super::unreachable(letter, addr).map(|reply| Hop::new(ttl, addr, reply)));
    }
    Ok(hops)
}
