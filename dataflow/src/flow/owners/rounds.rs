//! One worker's routers, and the rounds in which each has to be decided.
//!
//! Invariant: an interface's messages are what the rules make of its router in each round, given the messages of the round
//! before. So a router is decided in the round after any message that it hears has changed. From then on in that epoch it
//! is also decided after each later message that it hears, and in each round in which it had something to say.

use std::collections::BTreeMap;
use std::sync::Arc;

use differential_dataflow::consolidation::consolidate;
use rustc_hash::FxHashMap;
use slab::Slab;

use crate::flow::readers::Readers;
use crate::flow::replicate::Changed;
use crate::model::{Addr, Bag, Heard, Lifetime, Node, Router, Verdict};
use crate::rules::{Case, Rules};
use crate::tables::{AsView, Audience, Message, Messages, Post, Round, Rows, Tables, Topic};

#[derive(Clone)]
pub enum Event {
    Router(Arc<Router>),
    Tables(Changed<Topic>),
    /// Of the round before.
    News(Changed<(Node, Audience)>),
}

#[derive(Clone)]
pub enum Decided {
    Posts(Rows<(Node, Post)>),
    Verdict(Node, Arc<Verdict>),
}

/// A router's place among [`Rounds::members`].
type Seat = u32;

struct Member {
    router: Arc<Router>,
    /// The addresses that it listens to, each with the side or sides of it that the router is on.
    speakers: Box<[(Addr, Audience)]>,
    /// Empty until the end of its first epoch.
    published: Box<[Arc<Verdict>]>,
    /// Empty unless it has been decided in this epoch.
    latest: Vec<Verdict>,
}

pub struct Rounds {
    rules: Arc<dyn Rules>,
    tables: Tables,
    members: Slab<Member>,
    seats: FxHashMap<Node, Seat>,
    listeners: FxHashMap<Node, Bag<(Seat, Audience)>>,
    readers: Readers<Seat>,
    /// The routers that have come and gone in this epoch.
    arrived: Vec<(Arc<Router>, isize)>,
    due: BTreeMap<Round, Vec<Seat>>,
    /// The verdicts of the routers that have gone, which are taken back when the others are published.
    retracted: Vec<((Node, Arc<Verdict>), isize)>,
}

impl Rounds {
    pub fn new(rules: Arc<dyn Rules>, lifetime: Lifetime, tables: Tables) -> Rounds {
        Rounds {
            rules,
            tables,
            members: Slab::new(),
            seats: FxHashMap::default(),
            listeners: FxHashMap::default(),
            readers: Readers::new(lifetime),
            arrived: Vec::new(),
            due: BTreeMap::new(),
            retracted: Vec::new(),
        }
    }

    pub fn absorb(&mut self, event: Event, round: Round, diff: isize) {
        let due = self.due.entry(round).or_default();
        match event {
            Event::Router(router) => self.arrived.push((router, diff)),
            Event::Tables(topics) => due.extend(self.readers.of(&topics)),
            Event::News(news) => {
                for (node, audience) in news.iter() {
                    let listeners = self.listeners.get(node).into_iter().flat_map(Bag::iter);
                    due.extend(listeners.filter(|(_, sides)| audience.intersects(*sides)).map(|(seat, _)| *seat));
                }
            }
        }
    }

    /// The round after the method's last one only publishes.
    pub fn next(&self) -> Option<Round> {
        self.due.keys().next().copied()
    }

    pub fn run(&mut self, round: Round) -> Vec<(Decided, isize)> {
        let mut due = self.due.remove(&round).unwrap_or_default();
        if round > self.rules.last_round() {
            return self.publish(due);
        }
        let mut posts = Vec::new();
        // A router that has changed thus gets its old seat, under which most of its lookups are noted already.
        self.arrived.sort_unstable_by_key(|(router, diff)| (router.node, *diff));
        for (router, diff) in std::mem::take(&mut self.arrived) {
            if diff > 0 {
                due.push(self.join(router));
            } else {
                self.leave(&router);
                posts.extend(router.interfaces.iter().map(|interface| (interface.node, Post::Left)));
            }
        }
        due.sort_unstable();
        due.dedup();
        due.retain(|seat| self.members.contains(*seat as usize));

        let tables = self.tables.clone();
        let (graph, derived, messages) = (tables.graph.read(), tables.derived.read(), tables.messages.read());
        let ases = self.readers.view(&graph, &derived);
        for seat in due {
            self.decide(seat, round, &ases, &messages, &mut posts);
        }

        vec![(Decided::Posts(Arc::new(posts)), 1)]
    }

    fn join(&mut self, router: Arc<Router>) -> Seat {
        let mut speakers: Box<[_]> =
            self.rules.listens_to(&router).into_iter().map(|addr| (addr, Audience::empty())).collect();
        for interface in &router.interfaces {
            for (steps, side) in [(&interface.next, Audience::BEFORE), (&interface.previous, Audience::AFTER)] {
                for step in steps {
                    if let Ok(place) = speakers.binary_search_by_key(&step.addr, |(addr, _)| *addr) {
                        speakers[place].1 |= side;
                    }
                }
            }
        }
        speakers.iter_mut().filter(|(_, sides)| sides.is_empty()).for_each(|(_, sides)| *sides = Audience::all());
        let node = router.node;
        let seat =
            self.members.insert(Member { router, speakers, published: Box::default(), latest: Vec::new() }) as Seat;
        self.seats.insert(node, seat);
        self.listen(seat, 1);
        seat
    }

    fn leave(&mut self, router: &Router) {
        let Some(seat) = self.seats.remove(&router.node) else { return };
        self.listen(seat, -1);
        self.readers.forget(seat);
        let published = self.members.remove(seat as usize).published;
        let nodes = router.interfaces.iter().map(|interface| interface.node);
        self.retracted.extend(nodes.zip(published).map(|verdict| (verdict, -1)));
        self.due.entry(self.rules.last_round() + 1).or_default();
    }

    fn listen(&mut self, seat: Seat, diff: isize) {
        let Member { router, speakers, .. } = &self.members[seat as usize];
        for &(addr, audience) in speakers {
            Bag::add_under(&mut self.listeners, Node { addr, ..router.node }, &(seat, audience), diff);
        }
    }

    fn decide(&mut self, seat: Seat, round: Round, ases: &AsView, messages: &Messages, posts: &mut Vec<(Node, Post)>) {
        let (rules, member) = (&*self.rules, &mut self.members[seat as usize]);
        let (mut verdicts, mut next) = member.weigh(rules, round, ases, messages);
        if round < rules.last_round() {
            let is_new = round == 0 && member.published.is_empty();
            for (interface, verdict) in member.router.interfaces.iter().zip(&verdicts) {
                let told = if rules.is_weighed() { verdict.for_neighbours() } else { *verdict };
                let (before, mut later) = messages.around(interface.node, round);
                let held = later.first().filter(|first| first.round == round);
                later = &later[usize::from(held.is_some())..];
                next = next.into_iter().chain(later.first().map(|message| message.round)).min();
                let post = match news(round, before, told, rules.is_weighed()) {
                    Some(message) if is_new => Post::Joined(message),
                    same if same.as_ref() == held => continue,
                    Some(message) => Post::Said(message),
                    None => Post::Unsaid(round),
                };
                posts.push((interface.node, post));
            }
        } else if rules.is_weighed() {
            let (earlier, _) = member.weigh(rules, round - 1, ases, messages);
            verdicts.iter_mut().zip(&earlier).for_each(|(verdict, earlier)| *verdict = verdict.after(earlier));
        }
        if std::mem::replace(&mut member.latest, verdicts).is_empty() {
            self.due.entry(rules.last_round() + 1).or_default().push(seat);
        }
        if let Some(next) = next {
            self.due.entry(next).or_default().push(seat);
        }
        if round == 0 {
            self.readers.forget(seat);
        }
        self.readers.note(seat, ases);
    }

    fn publish(&mut self, decided: Vec<Seat>) -> Vec<(Decided, isize)> {
        self.readers.settle();
        let mut changes = std::mem::take(&mut self.retracted);
        for seat in decided {
            let Member { router, published, latest, .. } = &mut self.members[seat as usize];
            let verdicts: Box<[_]> = std::mem::take(latest).into_iter().map(|new| Arc::new(new.for_links())).collect();
            if verdicts != *published {
                let nodes = || router.interfaces.iter().map(|interface| interface.node);
                changes.extend(nodes().zip(verdicts.clone()).map(|verdict| (verdict, 1)));
                changes.extend(nodes().zip(std::mem::replace(published, verdicts)).map(|verdict| (verdict, -1)));
            }
        }
        if changes.iter().any(|(_, diff)| *diff < 0) {
            consolidate(&mut changes);
        }
        changes.into_iter().map(|((node, verdict), diff)| (Decided::Verdict(node, verdict), diff)).collect()
    }
}

impl Member {
    /// Its verdicts in a round, and the next round in which it hears news or a stage begins.
    fn weigh(&self, rules: &dyn Rules, round: Round, ases: &AsView, all: &Messages) -> (Vec<Verdict>, Option<Round>) {
        let (stage, mut next) = rules.stage_at(round);
        let mut heard = Vec::with_capacity(self.speakers.len());
        for &(addr, audience) in &self.speakers {
            let (verdict, later) = all.around(Node { addr, ..self.router.node }, round);
            heard.extend(verdict.map(|verdict| (addr, verdict)));
            let news = later.iter().find(|message| message.audience.intersects(audience));
            next = next.into_iter().chain(news.map(|message| message.round + 1)).min();
        }
        (rules.verdicts(&Case { router: &self.router, heard: Heard(&heard), ases, stage }), next)
    }
}

fn news(round: Round, before: Option<&Verdict>, verdict: Verdict, is_weighed: bool) -> Option<Message> {
    let mut audience = Audience::all();
    if let Some(before) = before.filter(|before| is_weighed || **before == verdict) {
        audience.set(Audience::BEFORE, before.for_routers_before() != verdict.for_routers_before());
        audience.set(Audience::AFTER, before.for_routers_after() != verdict.for_routers_after());
    }
    (!audience.is_empty()).then_some(Message { round, verdict, audience })
}
