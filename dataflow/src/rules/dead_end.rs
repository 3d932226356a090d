//! Where a trace to an AS ended without leaving the hosting network, which is evidence of a link in bdrmap §5.4.8.

use crate::model::{Addr, Answer, record};

record! {
    #[derive(Copy)]
    pub struct DeadEnd {
        /// The public hop before the last.
        pub before: Option<Addr>,
        pub reply: Option<LastReply>,
    }

    /// A reply other than time-exceeded that ended a trace.
    #[derive(Copy)]
    pub struct LastReply {
        pub answer: Answer,
        pub sender: Sender,
        pub adjacent: bool,
    }

    #[derive(Copy)]
    pub enum Sender {
        /// In the space of the AS that the trace was bound for.
        Target,
        /// The last hop itself.
        LastHop,
        Other,
    }

    /// A dead end, with the router that it is on.
    #[derive(Copy)]
    pub struct Stuck {
        pub addr: Addr,
        pub router: Addr,
        pub end: DeadEnd,
    }
}
