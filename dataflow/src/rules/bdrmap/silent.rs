//! §5.4.8, figure 11: neighbours whose border router sends no time-exceeded.

use bdrflow_schemas::{Asn, Relationship};

use crate::model::{Answer, Marks, Reason, Span, Verdict};
use crate::rules::dead_end::{LastReply, Sender, Stuck};
use crate::rules::links::{self, Border, Ends, FoundLink, LinkEvidence};
use crate::rules::{only, sorted_set};

/// Steps 8.1 and 8.2, for an AS to which this VP has no other link.
pub fn without_time_exceeded(
    ends: Ends,
    evidence: &[&LinkEvidence],
    relationship: Option<Relationship>,
    paper: bool,
) -> Option<FoundLink> {
    let all: Vec<&Stuck> = evidence
        .iter()
        .filter_map(|piece| if let LinkEvidence::Stuck(stuck) = piece { Some(stuck) } else { None })
        .collect();
    // A trace that ends where a fuller one goes on has only lost a reply.
    let passed = sorted_set(all.iter().filter_map(|stuck| stuck.end.before));
    let furthest: Vec<&Stuck> =
        all.iter().copied().filter(|stuck| passed.binary_search(&stuck.addr).is_err()).collect();
    let replies = || furthest.iter().filter_map(|stuck| stuck.end.reply);
    let answered = replies().any(|reply| reply.sender == Sender::Target || !paper && is_neighbours_filter(reply));

    let holds = if paper {
        relationship.is_some() && only(furthest.iter().map(|stuck| stuck.router)).is_some()
    } else {
        // Several near routers are allowed, as a neighbour may have several links.
        let refused_inside = replies().any(|reply| reply.sender != Sender::Target && !is_neighbours_filter(reply));
        let answered_next = replies().any(|reply| reply.sender == Sender::Target && reply.adjacent);
        !furthest.is_empty() && !refused_inside && (relationship.is_some() || answered_next)
    };
    (holds && !evidence.contains(&&LinkEvidence::Left)).then(|| FoundLink {
        ends,
        far_addr: None,
        far_router: None,
        near_addrs: sorted_set(furthest.iter().map(|stuck| stuck.addr)),
        near_routers: sorted_set(furthest.iter().map(|stuck| stuck.router)),
        relationship: relationship.unwrap_or(Relationship::Unknown),
        ixp: None,
        reason: if answered { Reason::OtherIcmp } else { Reason::Silent },
        uncertain: relationship.is_none(),
    })
}

/// A filter's refusal from the next router. "No route" from inside means the neighbour is gone, not silent.
fn is_neighbours_filter(reply: LastReply) -> bool {
    reply.answer == Answer::Refused && reply.sender == Sender::Other
}

/// What a crossing shows when hops before the far router did not answer: the AS entered, and where.
pub fn across_gap(
    host: Asn,
    owner: Asn,
    border: Border,
    far: &Verdict,
    near: Option<&Verdict>,
) -> Option<(Asn, Border)> {
    // After an inner router the silent hop is most likely a lost reply, and before an address that seems to be a third
    // party's it may well be that party's own router.
    let is_doubtful = border.span.silent > 1
        || near.is_some_and(|near| near.marks.has(Marks::INNER))
        || far.marks.has(Marks::THIRD_PARTY);
    let unseen = unseen(border.clone(), is_doubtful);
    match far.side {
        _ if border.span.silent >= Span::LONG => None,
        Some(side) if side == host && far.marks.has(Marks::PAST_BORDER) => Some((owner, unseen)),
        // Other traces show what the silent hop was.
        Some(side) if side == host => Some((owner, border)),
        Some(side) => Some((side, unseen)),
        None if far.marks.has(Marks::BORROWED) && border.span.silent == 1 => Some((owner, border)),
        None => Some((owner, unseen)),
    }
}

/// A border whose far router no trace shows.
pub fn unseen(border: Border, is_doubtful: bool) -> Border {
    Border {
        far_addr: None,
        reason: Reason::Gap,
        marks: Marks::default().with(Marks::UNCERTAIN, is_doubtful),
        ..border
    }
}

/// A link to an AS that this VP enters only across silent hops. Where those could be something else, BGP has to agree.
pub fn behind_gap(ends: Ends, borders: &[&Border], relationship: Option<Relationship>) -> Option<FoundLink> {
    let holds = !borders.first()?.marks.has(Marks::UNCERTAIN) || relationship.is_some();
    holds.then(|| links::link(ends, borders, relationship))
}
