//! What each interface has told the routers around it, round by round.
//!
//! Only the rounds in which that changed are kept, and most interfaces have two or three.

use rustc_hash::FxHashMap;

use super::Replica;
use crate::model::{Node, Verdict, record};

pub type Round = u8;

bitflags::bitflags! {
    /// The routers to which a message is news.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
    pub struct Audience: u8 {
        const BEFORE = 1;
        const AFTER = 2;
    }
}

record! {
    /// It holds from its round until the interface's next message.
    #[derive(Copy)]
    pub struct Message {
        pub round: Round,
        pub verdict: Verdict,
        pub audience: Audience,
    }

    #[derive(Copy)]
    pub enum Post {
        /// A router has taken the interface, and this is its message for the first round.
        Joined(Message),
        /// A router has given it up. What that one said stands until another corrects it.
        Left,
        Said(Message),
        /// There is no news in this round after all.
        Unsaid(Round),
    }
}

#[derive(Default)]
pub struct Messages(FxHashMap<Node, Speaker>);

#[derive(Default)]
struct Speaker {
    /// One, but for the moment in which the interface changes hands.
    routers: i8,
    /// In order.
    messages: Vec<Message>,
}

impl Messages {
    /// What is heard of an interface in a round, and its messages from that round on.
    pub fn around(&self, node: Node, round: Round) -> (Option<&Verdict>, &[Message]) {
        let messages = self.0.get(&node).map_or(&[][..], |speaker| &speaker.messages);
        let (past, future) = messages.split_at(messages.partition_point(|message| message.round < round));
        (past.last().map(|message| &message.verdict), future)
    }
}

impl Speaker {
    /// Tells who may now hear something else.
    fn set(&mut self, round: Round, new: Option<Message>) -> Option<Audience> {
        let place = self.messages.partition_point(|message| message.round < round);
        let old = self.messages.get(place).filter(|old| old.round == round).copied();
        if old == new {
            return None;
        }
        self.messages.reserve_exact(usize::from(old.is_none()));
        self.messages.splice(place..place + usize::from(old.is_some()), new);
        old.into_iter().chain(new).map(|message| message.audience).reduce(Audience::union)
    }
}

impl Replica for Messages {
    type Row = (Node, Post);
    type Key = (Node, Audience);

    fn apply(&mut self, changes: impl Iterator<Item = (Self::Row, isize)>) -> Vec<Self::Key> {
        let (mut changed, mut left) = (Vec::new(), Vec::new());
        for ((node, post), _) in changes {
            let speaker = self.0.entry(node).or_default();
            let audience = match post {
                Post::Joined(message) => {
                    speaker.routers += 1;
                    speaker.set(message.round, Some(message))
                }
                Post::Left => {
                    speaker.routers -= 1;
                    left.push(node);
                    None
                }
                Post::Said(message) => speaker.set(message.round, Some(message)),
                Post::Unsaid(round) => speaker.set(round, None),
            };
            changed.extend(audience.map(|audience| (node, audience)));
        }
        for node in left {
            if self.0.get(&node).is_some_and(|speaker| speaker.routers == 0) {
                self.0.remove(&node);
                changed.push((node, Audience::all()));
            }
        }
        changed
    }
}
