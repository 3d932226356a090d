//! A history at rest, in one small allocation.
//!
//! Its traces mostly repeat one another's replies, so each distinct reply is written once, and a path is a byte for each.
//! The newest path's replies come first and in its order, so it needs none of those bytes. The traces come last, so one that
//! repeats the newest path changes nothing before them.
//!
//! ```text
//! flags     of the history
//! replies   count, then each as a path holds it; the addresses that traces were sent from stand here too
//! paths     count, then each: flags, how many hops and other replies, their places among the replies, and the source's
//! shown     count, then each: the place of the path of its time, and a path of its own unless it is just that one
//! traces    to the end, each: time since the one before, when it was appended, and its path's place
//! ```

use bdrflow_schemas::Time;
use integer_encoding::{VarInt, VarIntWriter};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{Arrival, Entry, History, Horizon, Shown, drop_spent, first_appended};
use crate::clocks::Appended;
use crate::model::{Addr, Answer, Packed, Path, PathHop, Vp};

/// A destination with more traces is being watched, and changes too often to be packed each time.
const MOST_TRACES: usize = 128;

bitflags::bitflags! {
    struct HistoryFlags: u8 {
        const STEADY = 1;
        const DEPARTED = 2;
    }

    #[derive(Clone, Copy, PartialEq)]
    struct PathFlags: u8 {
        const CUT_SHORT = 1;
        const ASTRAY = 2;
        const SOURCE_ROUTED = 4;
        const SUPERSEDED = 8;
        const HAS_SOURCE = 16;
        /// Stands for a whole path that is shown as it was traced.
        const UNCHANGED = 32;
    }
}

impl PathFlags {
    const OF_PATH: [PathFlags; 4] = [Self::CUT_SHORT, Self::ASTRAY, Self::SOURCE_ROUTED, Self::SUPERSEDED];

    fn of(Shown { path, source }: &Shown) -> PathFlags {
        let own = Self::OF_PATH.into_iter().zip([path.cut_short, path.astray, path.source_routed, path.superseded]);
        own.chain([(Self::HAS_SOURCE, source.is_some())]).filter(|(_, is_set)| *is_set).map(|(flag, _)| flag).collect()
    }
}

#[derive(Serialize, Deserialize)]
pub enum Held {
    /// Empty for a history without traces.
    Packed(#[serde(with = "serde_bytes")] Box<[u8]>),
    Open(Box<History>),
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the history of {:?} to {} is damaged", .0, .1)]
pub struct Damaged(Vp, Addr);

impl Default for Held {
    fn default() -> Self {
        Held::Packed(Box::default())
    }
}

impl Held {
    pub fn new(history: History) -> Held {
        match history.traces.len() {
            0 if history.shown.is_empty() => Held::default(),
            ..=MOST_TRACES if let Some(bytes) = pack(&history) => Held::Packed(bytes),
            _ => Held::Open(Box::new(history)),
        }
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Held::Packed(bytes) if bytes.is_empty())
    }

    pub fn take(&mut self, vp: Vp, dst: Addr) -> Result<History, Damaged> {
        match std::mem::take(self) {
            Held::Open(history) => Ok(*history),
            held => held.history(vp, dst),
        }
    }

    pub fn history(&self, vp: Vp, dst: Addr) -> Result<History, Damaged> {
        match self {
            _ if self.is_empty() => Ok(History::default()),
            Held::Packed(bytes) => Layout::of(bytes).and_then(|all| all.history(vp, dst)).ok_or(Damaged(vp, dst)),
            Held::Open(history) => Ok((**history).clone()),
        }
    }

    /// As it was before it was first judged.
    pub fn unjudged(mut self, vp: Vp, dst: Addr) -> Result<History, Damaged> {
        Ok(History { shown: Vec::new(), is_steady: false, has_departed: false, ..self.take(vp, dst)? })
    }

    /// Adds traces that repeat the newest path and drops spent ones, and gives the first append time that is left. None, with
    /// nothing done, if that could change what it shows, unless it is `to_be_judged` in any case.
    pub fn append(&mut self, arrivals: &[Arrival], horizon: Horizon, to_be_judged: bool) -> Option<Appended> {
        let Held::Packed(bytes) = self else { return None };
        let is_steady = HistoryFlags::from_bits(*bytes.first()?)?.contains(HistoryFlags::STEADY);
        let layout = (is_steady || to_be_judged).then(|| Layout::of(bytes))??;
        if !arrivals.iter().all(|new| layout.is_newest_path(&new.shown)) {
            return None;
        }
        let mut traces = unpack_traces(layout.traces)?;
        traces.extend(arrivals.iter().map(|new| Entry { time: new.shown.path.time, appended: new.appended, path: 0 }));
        let is_in_order = traces[traces.len().checked_sub(arrivals.len() + 1)?..].is_sorted_by(|a, b| a.time < b.time);
        let newest = |traces: &[Entry]| {
            let mut times = vec![None; layout.paths.len()];
            traces.iter().try_for_each(|entry| times.get_mut(entry.path as usize).map(|time| *time = Some(entry.time)));
            times
        };
        let before = newest(&traces);
        drop_spent(&mut traces, horizon);
        if !is_in_order || traces.len() > MOST_TRACES || newest(&traces) != before {
            return None;
        }
        let mut packed = Vec::with_capacity(bytes.len() + 16);
        packed.extend_from_slice(&bytes[..bytes.len() - layout.traces.len()]);
        pack_traces(&traces, &mut packed)?;
        drop(layout);
        *bytes = packed[..].into();
        Some(first_appended(&traces))
    }

    /// False if no path, standing or not, has a wanted address. It unpacks nothing.
    pub fn may_hold(&self, mut is_wanted: impl FnMut(Addr) -> bool) -> bool {
        match self {
            Held::Packed(bytes) if let [_, count, replies @ ..] = &bytes[..] => {
                PathHop::unpack(replies).take((*count).into()).any(|reply| is_wanted(reply.addr))
            }
            Held::Open(history) => {
                let paths = history.paths.iter().chain(&history.shown);
                paths.flat_map(|shown| shown.path.replies()).any(|reply| is_wanted(reply.addr))
            }
            _ => false,
        }
    }
}

/// A path's replies, and then its source as one more.
fn replies_of(Shown { path, source }: &Shown) -> impl Iterator<Item = PathHop> {
    path.replies().chain(source.map(|addr| PathHop { ttl: 0, addr, answer: Answer::Transit }))
}

/// None if some count does not fit in its byte.
fn pack(History { paths, traces, shown, is_steady, has_departed }: &History) -> Option<Box<[u8]>> {
    let (mut replies, mut body) = (Vec::with_capacity(32), Vec::with_capacity(256));
    replies.extend(replies_of(paths.first()?));
    let mut write_path = |one: &Shown, is_newest: bool, body: &mut Vec<u8>| {
        let [hops, others] = [one.path.hops().count(), one.path.others().count()].map(u8::try_from);
        body.extend([PathFlags::of(one).bits(), hops.ok()?, others.ok()?]);
        for reply in replies_of(one).take_while(|_| !is_newest) {
            let place = replies.iter().position(|known| *known == reply).unwrap_or(replies.len());
            if place == replies.len() {
                replies.push(reply);
            }
            body.push(place.try_into().ok()?);
        }
        Some(())
    };
    body.push(paths.len().try_into().ok()?);
    paths.iter().enumerate().try_for_each(|(nth, one)| write_path(one, nth == 0, &mut body))?;
    body.push(shown.len().try_into().ok()?);
    for one in shown {
        if let Some(place) = paths.iter().position(|traced| traced == one) {
            body.extend([place as u8, PathFlags::UNCHANGED.bits()]);
        } else {
            body.push(paths.iter().position(|traced| traced.path.time == one.path.time).unwrap_or(0) as u8);
            write_path(one, false, &mut body)?;
        }
    }
    pack_traces(traces, &mut body)?;
    let mut flags = HistoryFlags::empty();
    flags.set(HistoryFlags::STEADY, *is_steady);
    flags.set(HistoryFlags::DEPARTED, *has_departed);
    let mut head = Packed::new();
    head.extend([flags.bits(), replies.len().try_into().ok()?]);
    replies.iter().for_each(|reply| reply.pack(&mut head));
    Some([&head[..], &body].concat().into())
}

fn pack_traces(traces: &[Entry], bytes: &mut Vec<u8>) -> Option<()> {
    let mut last = Time(0);
    for Entry { time, appended, path } in traces {
        bytes.write_varint(time.0.wrapping_sub(std::mem::replace(&mut last, *time).0).cast_unsigned()).ok()?;
        // Twice the seconds from its time, which leaves the odd numbers for a trace that no bus took in.
        bytes.write_varint(appended.time().map_or(1, |appended| 2 * (appended.secs() - time.secs()))).ok()?;
        bytes.push((*path).try_into().ok()?);
    }
    Some(())
}

fn unpack_traces(mut bytes: &[u8]) -> Option<Vec<Entry>> {
    fn number<N: VarInt>(bytes: &mut &[u8]) -> Option<N> {
        let (number, length) = N::decode_var(bytes)?;
        bytes.split_off(..length).map(|_| number)
    }
    // With room for the trace that it is probably being opened for.
    let (mut traces, mut time) = (Vec::with_capacity(bytes.len() / 6 + 2), Time(0));
    while !bytes.is_empty() {
        time = Time(time.0.wrapping_add_unsigned(number(&mut bytes)?));
        let appended = match number::<i64>(&mut bytes)? {
            1 => Appended::NEVER,
            twice => Appended((time.secs() + twice / 2).try_into().ok()?),
        };
        traces.push(Entry { time, appended, path: (*bytes.split_off_first()?).into() });
    }
    Some(traces)
}

/// The parts of a packed history.
struct Layout<'a> {
    flags: HistoryFlags,
    replies: Vec<PathHop>,
    paths: SmallVec<[PackedPath<'a>; 2]>,
    shown: SmallVec<[(u8, Option<PackedPath<'a>>); 2]>,
    traces: &'a [u8],
}

struct PackedPath<'a> {
    flags: PathFlags,
    hops: usize,
    others: usize,
    /// None for the newest path.
    places: Option<&'a [u8]>,
}

impl<'a> PackedPath<'a> {
    fn take(rest: &mut &'a [u8], is_newest: bool) -> Option<Self> {
        let &[flags, hops, others] = rest.split_off(..3)? else { return None };
        let path =
            PackedPath { flags: PathFlags::from_bits(flags)?, hops: hops.into(), others: others.into(), places: None };
        let places = if is_newest { None } else { Some(rest.split_off(..path.len())?) };
        Some(PackedPath { places, ..path })
    }

    fn len(&self) -> usize {
        self.hops + self.others + usize::from(self.flags.contains(PathFlags::HAS_SOURCE))
    }
}

impl<'a> Layout<'a> {
    fn of(bytes: &'a [u8]) -> Option<Self> {
        let [flags, count, rest @ ..] = bytes else { return None };
        let (mut rest, mut replies) = (rest, Vec::with_capacity((*count).into()));
        for _ in 0..*count {
            replies.push(PathHop::take(&mut rest)?);
        }
        let count = *rest.split_off_first()?;
        let paths = (0..count).map(|nth| PackedPath::take(&mut rest, nth == 0)).collect::<Option<_>>()?;
        let mut shown = SmallVec::new();
        for _ in 0..*rest.split_off_first()? {
            let place = *rest.split_off_first()?;
            if let Some(after) = rest.strip_prefix(&[PathFlags::UNCHANGED.bits()]) {
                shown.push((place, None));
                rest = after;
            } else {
                shown.push((place, Some(PackedPath::take(&mut rest, false)?)));
            }
        }
        Some(Layout { flags: HistoryFlags::from_bits(*flags)?, replies, paths, shown, traces: rest })
    }

    fn is_newest_path(&self, shown: &Shown) -> bool {
        self.paths.first().is_some_and(|newest| {
            (newest.flags, newest.others) == (PathFlags::of(shown), shown.path.others().count())
                && replies_of(shown).eq(self.replies.iter().take(newest.len()).copied())
        })
    }

    fn history(&self, vp: Vp, dst: Addr) -> Option<History> {
        let traces = unpack_traces(self.traces)?;
        let mut picked = Vec::new();
        let mut unpack = |packed: &PackedPath, time| {
            let own = match packed.places {
                None => self.replies.get(..packed.len())?,
                Some(places) => {
                    picked.clear();
                    for place in places {
                        picked.push(*self.replies.get(usize::from(*place))?);
                    }
                    &picked
                }
            };
            let (hops, (others, source)) = (&own[..packed.hops], own[packed.hops..].split_at(packed.others));
            let flags = PathFlags::OF_PATH.map(|flag| packed.flags.contains(flag));
            let path = Path::new(vp, dst, time, hops, others, flags);
            Some(Shown { path, source: source.first().map(|reply| reply.addr) })
        };
        // Going back in time, the paths first appear in their order.
        let mut paths = Vec::with_capacity(self.paths.len() + 1);
        for Entry { time, path, .. } in traces.iter().rev() {
            if *path as usize >= paths.len() {
                paths.push(unpack(self.paths.get(paths.len()).filter(|_| *path as usize == paths.len())?, *time)?);
            }
        }
        let show = |(place, own): &(u8, Option<PackedPath>)| {
            let traced: &Shown = paths.get(usize::from(*place))?;
            own.as_ref().map_or_else(|| Some(traced.clone()), |own| unpack(own, traced.path.time))
        };
        let shown = self.shown.iter().map(show).collect::<Option<_>>()?;
        let [is_steady, has_departed] =
            [HistoryFlags::STEADY, HistoryFlags::DEPARTED].map(|flag| self.flags.contains(flag));
        Some(History { paths, traces, shown, is_steady, has_departed })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clocks::Reckoning;
    use crate::history::Policy;
    use crate::tests::random::Dice;

    #[test]
    fn a_history_comes_back_whole_takes_a_repeat_unopened_and_stays_open_only_if_large() {
        let (vp, mut forms) = (Vp::new("vp"), [0, 0]);
        let horizon = Horizon { reckoning: Reckoning::NONE, retired_before: Time(i64::MIN), policy: Policy::Every };
        for seed in 0..40 {
            let (mut dice, mut history) = (Dice::new(seed), History::default());
            let dst = dice.trace().dst;
            let arrival = |nth: u64| {
                let mut trace = bdrflow_schemas::Trace { dst, ..dice.trace() };
                trace.time =
                    [Time(i64::MIN), Time(i64::MAX - 1)].get(dice.below(30) as usize).copied().unwrap_or(trace.time);
                trace.hops.extend(dice.trace().hops);
                trace.hops.sort_by_key(|hop| hop.ttl);
                let source = nth.is_multiple_of(2).then(|| dice.trace().dst.into());
                let appended = Appended::new([Time(i64::MAX), Time(1 << 50), Time(0)][nth as usize % 3]);
                Arrival { shown: Shown { path: Path::clean(&trace, vp), source }, appended }
            };
            history.update(&mut (0..=4 * seed).map(arrival).collect::<Vec<_>>(), horizon);
            let superseded = |old: &Shown| Shown { path: old.path.supersede(), ..old.clone() };
            let older = history.paths.iter().filter(|old| old.path.time < history.paths[0].path.time);
            history.shown = older.clone().take(3).map(superseded).chain(older.take(1).cloned()).collect();

            let (mut held, dst) = (Held::new(history.clone()), dst.into());
            forms[usize::from(matches!(held, Held::Open(_)))] += 1;
            let replies: Vec<_> = history.paths.iter().flat_map(|shown| shown.path.replies()).collect();
            assert!(replies.iter().all(|reply| held.may_hold(|addr| addr == reply.addr)), "seed {seed}");
            assert!(!held.may_hold(|addr| addr == Addr::UNSPECIFIED), "seed {seed}");
            assert_eq!(held.history(vp, dst).unwrap(), history, "seed {seed}");
            let Held::Packed(bytes) = &held else { continue };
            assert_eq!(
                Held::Packed(bytes[..bytes.len() - 1].into()).take(vp, dst),
                Err(Damaged(vp, dst)),
                "seed {seed}"
            );

            let again = |Shown { path, source }: &Shown| Shown { path: path.at(Time(i64::MAX)), source: *source };
            let again = |old: &Shown| [Arrival { shown: again(old), appended: Appended::NEVER }];
            assert!(history.paths[1..].iter().all(|old| held.append(&again(old), horizon, true).is_none()));
            let mut repeat = again(&history.paths[0]);
            if history.traces.len() < MOST_TRACES {
                assert!(
                    held.append(&repeat, horizon, false).is_none() && held.append(&repeat, horizon, true).is_some()
                );
                history.update(&mut repeat, horizon);
                assert_eq!(held.take(vp, dst).unwrap(), history, "seed {seed}");
            }
        }
        assert!(forms[0] > 5 && forms[1] > 5, "{forms:?}");
    }
}
