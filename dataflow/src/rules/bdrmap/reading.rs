//! What bdrmap takes from a path: the part inside the hosting network, and a few hops more.

use crate::model::{Ahead, Answer, Fact, LocatedPath, Node, PublicHop, Step};
use crate::rules::dead_end::{DeadEnd, LastReply, Sender};
use crate::rules::links::{Crossing, Ends, Sighting};
use crate::rules::{Hops, Reading, Visit};

/// The far router, and the two hops that step 4.2 looks at.
const OUTSIDE_HOPS: usize = 3;

pub fn read(path: &LocatedPath, hops: Hops, paper: bool, emit: &mut dyn FnMut(Reading)) {
    if path.path.source_routed {
        return;
    }
    let Some(Stretch { hops, hosted, from_vp, last_reply }) = stretch(path, hops) else { return };
    let node = |hop: &PublicHop| Node { addr: hop.addr, network: path.network };
    let outside = hops[hosted..].iter().filter(|hop| hop.origin.announced().is_some()).count();
    // The last hop of a full stretch is only evidence about the ones before it.
    let routers = &hops[..hops.len() - usize::from(outside == OUTSIDE_HOPS)];

    // Space that it announces along with another AS may be that AS's; the rules decide.
    let surely_hosted = hops.iter().rposition(|hop| path.network.announces_alone(&hop.origin)).unwrap_or(0);

    for (index, hop) in routers.iter().enumerate() {
        if !path.toward.is_empty() {
            emit(Reading::Toward(node(hop)));
        }
        let mut note = |fact| emit(Reading::Fact(node(hop), fact));
        let later = &hops[index + 1..];
        // Past a foreign hop, such an address may be a neighbour's inner router answering from its link to us.
        let mut announced = later.iter().filter(|hop| hop.origin.announced().is_some());
        let ahead = if index < surely_hosted
            && (paper || announced.next().is_some_and(|hop| path.network.announces(&hop.origin)))
        {
            Some(Ahead::Hosting)
        } else {
            later.iter().find_map(|hop| hop.origin.announced()).cloned().map(Ahead::FirstRouted)
        };
        if let (Some(Ahead::FirstRouted(asns)), [next, then, ..]) = (&ahead, later)
            && [next, then].iter().all(|hop| hop.origin.announced() == Some(asns))
        {
            note(Fact::Ahead(Ahead::TwoHopsIn(asns.clone())));
        }
        if let Some(next) = later.first().filter(|_| index + 1 == routers.len()) {
            note(Fact::Next(Step::to(next, next.span)));
        }
        emit(Reading::Visit(Visit::new(path, hops[..index].last(), hop).seeing(ahead)));
    }

    let (vp, first) = (path.path.vp, &hops[0]);
    if from_vp {
        let far_origin = first.origin.clone();
        let crossing = Crossing { vp, near: None, after: first.after, span: first.span, far_origin };
        emit(Reading::Sighting(node(first), Sighting::Crossed(crossing)));
    }
    let (Some(near), [.., last]) = (path.network.asn(), &hops[..]) else { return };
    for far in path.toward.iter().copied().filter(|asn| !path.network.contains(*asn)) {
        if outside > 0 {
            emit(Reading::Left(Ends { vp, network: path.network, near, far }));
        } else if !path.path.cut_short {
            let reply = last_reply.as_ref().map(|reply| {
                let sender = match reply.addr {
                    addr if addr == last.addr => Sender::LastHop,
                    _ if reply.origin.holders().contains(&far) => Sender::Target,
                    _ => Sender::Other,
                };
                LastReply { answer: reply.answer, sender, adjacent: reply.span.is_adjacent() }
            });
            let before = hops.len().checked_sub(2).map(|index| hops[index].addr);
            emit(Reading::Sighting(node(last), Sighting::Stuck(vp, far, DeadEnd { before, reply })));
        }
    }
}

struct Stretch {
    /// Never empty.
    hops: Vec<PublicHop>,
    /// How many of them reach up to the last address that the hosting network announces.
    hosted: usize,
    /// Only private hops come before the first, so it may itself be a neighbour's router.
    from_vp: bool,
    /// The reply other than time-exceeded that ended the path there.
    last_reply: Option<PublicHop>,
}

/// A lone foreign address between the network's own may be a third-party reply. After two the path has left, and an
/// address of the network further on is a customer's reply, not a way back in.
fn stretch(path: &LocatedPath, all: Hops) -> Option<Stretch> {
    let (mut hops, mut last_reply) = (Vec::with_capacity(16), None);
    let (mut start, mut hosted, mut outside) = (0, 0, 0);
    for (index, hop) in all.enumerate() {
        if hop.answer != Answer::Transit {
            last_reply = Some(hop);
            break;
        }
        let (is_own, is_announced) = (path.network.announces(&hop.origin), hop.origin.announced().is_some());
        hops.push(hop);
        if is_own && (outside < 2 || hosted == 0) {
            // The VP's own LAN may be numbered from another network's space.
            start = if hosted == 0 && outside > 0 { index } else { start };
            (hosted, outside) = (index + 1, 0);
        } else if is_announced {
            outside += 1;
            if outside == OUTSIDE_HOPS {
                break;
            }
        }
    }
    let first = hops.first()?;
    let from_vp = start == 0 && first.span.private;
    let is_anchored = hosted > 0 || from_vp || first.origin.announced().is_none();
    hops.drain(..start);
    is_anchored.then_some(Stretch { hops, hosted: hosted - start, from_vp, last_reply })
}
