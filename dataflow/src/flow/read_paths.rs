//! Reads each live path into counted facts, and reads it again when an origin or its VP's network changes.
//!
//! In plain terms this is `paths.flat_map(|path| rules.read(locate(path)))`. It is one operator because joining ten
//! hops a path to their origins, and regrouping them, would cost several times the time and the memory.

use std::sync::Arc;

use bdrflow_schemas::{Asn, Time};
use ipnet::IpNet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Flow;
use super::live::Loss;
use super::path_store::{PathStore, Slot, Stored};
use super::replicate::Changed;
use super::stage::{Progress, Stage, Sums, run_stage};
use crate::model::{Addr, Fact, LocatedHop, LocatedPath, Network, Path, Space, Vp, record};
use crate::rules::{Reading, Rules};
use crate::tables::Tables;

/// Small enough that the sums stay in cache and the queues downstream stay short.
const PATHS_PER_TURN: usize = 4_096;
pub const SAMPLE_PATHS: usize = 3;

#[derive(Clone)]
pub enum PathEvent {
    Path(Path),
    Lost(Path, Loss),
    Prefixes(Changed<IpNet>),
    Vps(Changed<Vp>),
    Question(Question),
}

record! {
    pub enum PathOutput {
        Reading(Reading),
        Finding(Finding),
    }

    /// Something that the engine asks of every worker's paths.
    pub enum Question {
        /// Is this place still seen, and if not, how was it lost?
        Fate(Vp, Place),
        /// The losses so far have been accounted for.
        ForgetLosses,
        /// A few paths through one of `addrs`, from `vp` and bound for `toward` where those are given.
        Samples { addrs: Vec<Addr>, vp: Option<Vp>, toward: Option<Asn> },
        AllPaths,
        Coverage,
    }

    #[derive(Copy)]
    pub enum Place {
        Hop(Addr),
        /// The way to an AS: all there is of a link whose far side never answers.
        Toward(Asn),
    }

    pub enum Finding {
        Fate(Vp, Place, Fate),
        Path(Path),
        /// Public hop addresses, each with whether a prefix or an exchange covers it.
        Hops(Vec<(Addr, bool)>),
        /// A hop of this VP is in its own network's announced space.
        InNetwork(Vp),
    }

    /// The greatest of the workers' answers stands.
    #[derive(Copy)]
    pub enum Fate {
        /// With the time of the last trace that showed it.
        Lost(Time, Loss),
        Seen,
    }
}

/// Orders sample paths: those with the fewest silent hops first, then the newest.
pub fn sample_rank(path: &Path) -> impl Ord + use<> {
    let silent = path.hops().last().map_or(0, |hop| usize::from(hop.ttl)).saturating_sub(path.hops().count());
    (silent, std::cmp::Reverse(path.clone()))
}

pub fn read_paths<'s>(events: Flow<'s, PathEvent>, rules: Arc<dyn Rules>, tables: &Tables) -> Flow<'s, PathOutput> {
    let reader = Reader { rules, located: Vec::new(), sums: Sums::default(), singles: Vec::new() };
    run_stage(events, "ReadPaths", Paths { reader, tables: tables.clone(), held: Held::default() })
}

struct Paths {
    reader: Reader,
    tables: Tables,
    held: Held,
}

#[derive(Default)]
struct Held {
    store: PathStore,
    losses: FxHashMap<(Vp, Place), Fate>,
    paths: Vec<(Path, isize)>,
    lost: Vec<(Path, Loss)>,
    prefixes: Option<Changed<IpNet>>,
    vps: Option<Changed<Vp>>,
    questions: Vec<Question>,
}

struct Reader {
    rules: Arc<dyn Rules>,
    located: Vec<LocatedHop>,
    sums: Sums<Reading>,
    /// Readings that name a destination, and so seldom repeat within a turn.
    singles: Vec<(PathOutput, isize)>,
}

impl Reader {
    fn read_located(&mut self, stored: &Stored, diff: isize) {
        let Some(network) = stored.network else { return };
        let path = LocatedPath { path: &stored.path, network, toward: stored.toward, hops: &self.located };
        self.rules.read(&path, &mut |reading| match reading {
            Reading::Fact(_, Fact::Toward(_)) | Reading::Left(_) => {
                self.singles.push((PathOutput::Reading(reading), diff))
            }
            _ => self.sums.add(reading, diff),
        });
    }

    fn read(&mut self, store: &PathStore, slot: Slot, diff: isize) {
        if let Some(stored) = store.get(slot) {
            store.locate(&stored.path, &mut self.located);
            self.read_located(stored, diff);
        }
    }
}

impl Paths {
    /// Brings the stored paths up to date with the tables, then applies a share of the new ones.
    fn update(&mut self) {
        let (origins, networks) = (self.tables.origins.read(), self.tables.networks.read());
        let (Held { store, paths, prefixes, vps, .. }, reader) = (&mut self.held, &mut self.reader);
        let per_network = reader.rules.per_network();
        let look_up = |path: Path| {
            let network =
                if per_network { networks.of(path.vp).map(|found| found.0) } else { Some(Network::everywhere()) };
            Stored { toward: origins.toward(path.dst), network, path }
        };
        let vps = vps.take().filter(|_| per_network).unwrap_or_default();
        let (hops, slots) = store.outdated(&prefixes.take().unwrap_or_default(), &vps, &origins);
        slots.iter().for_each(|slot| reader.read(store, *slot, -1));
        hops.into_iter().for_each(|(addr, origin)| store.set_origin(addr, origin));
        for slot in slots {
            if let Some(stored) = store.get_mut(slot) {
                *stored = look_up(stored.path.clone());
            }
            reader.read(store, slot, 1);
        }
        for (path, diff) in paths.drain(paths.len().saturating_sub(PATHS_PER_TURN)..) {
            if diff > 0 {
                let stored = look_up(path);
                store.insert(stored.clone(), &origins, &mut reader.located);
                reader.read_located(&stored, 1);
            } else if let Some(slot) = store.find(&path) {
                reader.read(store, slot, -1);
                store.remove(slot);
            }
        }
    }

    fn note_losses(&mut self) {
        let origins = self.tables.origins.read();
        if self.held.questions.contains(&Question::ForgetLosses) {
            self.held.losses = FxHashMap::default();
        }
        for (path, loss) in std::mem::take(&mut self.held.lost) {
            let fate = Fate::Lost(path.time, loss);
            let toward = origins.toward(path.dst).get().iter().map(|asn| Place::Toward(*asn));
            for place in path.hops().map(|hop| Place::Hop(hop.addr)).chain(toward) {
                self.held.losses.entry((path.vp, place)).and_modify(|held| *held = fate.max(*held)).or_insert(fate);
            }
        }
    }

    fn answer(&self, question: Question) -> Vec<Finding> {
        let store = &self.held.store;
        let through = |addr| store.through(addr).filter_map(|slot| store.get(slot));
        match question {
            Question::ForgetLosses => Vec::new(),
            Question::Fate(vp, place) => {
                let seen = matches!(place, Place::Hop(addr) if through(addr).any(|stored| stored.path.vp == vp));
                let fate = if seen { Some(Fate::Seen) } else { self.held.losses.get(&(vp, place)).copied() };
                fate.map(|fate| Finding::Fate(vp, place, fate)).into_iter().collect()
            }
            Question::Samples { addrs, vp, toward } => {
                let wanted = |stored: &&Stored| {
                    vp.is_none_or(|vp| vp == stored.path.vp) && toward.is_none_or(|asn| stored.toward.contains(&asn))
                };
                let mut paths: Vec<&Path> =
                    addrs.into_iter().flat_map(through).filter(wanted).map(|held| &held.path).collect();
                paths.sort_by_cached_key(|path| sample_rank(path));
                paths.dedup();
                paths.into_iter().take(SAMPLE_PATHS).cloned().map(Finding::Path).collect()
            }
            Question::Coverage => {
                let public = store.origins().filter(|(_, origin)| origin.space != Space::Private);
                let hops = public.map(|(addr, origin)| (addr, origin.space != Space::Unannounced)).collect();
                let (mut vps, mut located) = (FxHashSet::default(), Vec::new());
                for (_, Stored { path, network, .. }) in store.iter() {
                    if let Some(network) = network.filter(|network| network.asn().is_some() && !vps.contains(&path.vp))
                    {
                        store.locate(path, &mut located);
                        vps.extend(located.iter().any(|hop| network.announces(hop.origin)).then_some(path.vp));
                    }
                }
                vps.into_iter().map(Finding::InNetwork).chain([Finding::Hops(hops)]).collect()
            }
            Question::AllPaths => store.iter().map(|(_, stored)| Finding::Path(stored.path.clone())).collect(),
        }
    }
}

impl Stage for Paths {
    type In = PathEvent;
    type Out = PathOutput;

    fn absorb(&mut self, event: PathEvent, diff: isize) {
        match event {
            PathEvent::Path(path) => self.held.paths.push((path, diff)),
            PathEvent::Lost(path, loss) => self.held.lost.push((path, loss)),
            PathEvent::Prefixes(prefixes) => self.held.prefixes = Some(prefixes),
            PathEvent::Vps(vps) => self.held.vps = Some(vps),
            PathEvent::Question(question) => self.held.questions.push(question),
        }
    }

    fn finish(&mut self, output: &mut Vec<(PathOutput, isize)>) -> Progress {
        self.update();
        *output = std::mem::take(&mut self.reader.singles);
        output.extend(self.reader.sums.take().map(|(reading, diff)| (PathOutput::Reading(reading), diff)));
        if !self.held.paths.is_empty() {
            return Progress::CallAgain;
        }
        self.held.paths = Vec::new();
        self.note_losses();
        for question in std::mem::take(&mut self.held.questions) {
            output.extend(self.answer(question).into_iter().map(|finding| (PathOutput::Finding(finding), 1)));
        }
        Progress::Done
    }
}
