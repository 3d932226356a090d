//! Links of the hosting network whose far router no trace shows.

use bdrflow_routes::Family;
use bdrflow_schemas::{Asn, Relationship};

use crate::model::{Answer, Doubt, Doubts, Marks, Reason, Span, Verdict};
use crate::rules::dead_end::{LastReply, Sender};
use crate::rules::hosting::DeadEnds;
use crate::rules::links::{self, Border, Ends, FoundLink, LinkEvidence};
use crate::rules::sorted_set;
use crate::tables::AsView;

/// bdrmap's step 8, for an AS to which this VP has no other link. It allows several near routers, as a neighbour may have
/// several links.
pub fn from_dead_ends(ends: Ends, evidence: &[&LinkEvidence], relationship: Option<Relationship>) -> Option<FoundLink> {
    let dead_ends = DeadEnds::among(evidence)?;
    let has_reply = |is_it: fn(LastReply) -> bool| dead_ends.replies().any(is_it);
    let is_refused_inside = has_reply(|reply| reply.sender != Sender::Target && !is_neighbours_filter(reply));
    let is_answered_next = has_reply(|reply| reply.sender == Sender::Target && reply.adjacent);
    let is_answered = has_reply(|reply| reply.sender == Sender::Target || is_neighbours_filter(reply));
    let doubts = Doubts::default().and(Doubt::Unanswered, true).and(Doubt::Stranger, relationship.is_none());
    (!is_refused_inside && (relationship.is_some() || is_answered_next))
        .then(|| dead_ends.link(ends, relationship, is_answered, doubts))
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
    let is_weak = border.span.silent > 1
        || near.is_some_and(|near| near.marks.contains(Marks::INNER))
        || far.marks.contains(Marks::THIRD_PARTY);
    let unseen = unseen(border.clone(), is_weak);
    match far.side {
        _ if border.span.silent >= Span::LONG => None,
        Some(side) if side == host && far.marks.contains(Marks::PAST_BORDER) => Some((owner, unseen)),
        // Other traces show what the silent hop was.
        Some(side) if side == host => Some((owner, border)),
        Some(side) => Some((side, unseen)),
        None if far.marks.contains(Marks::BORROWED) && border.span.silent == 1 => Some((owner, border)),
        None => Some((owner, unseen)),
    }
}

/// A border whose far router no trace shows. Its `far_router` is then the first address that answered beyond it.
pub fn unseen(border: Border, is_weak: bool) -> Border {
    Border {
        far_addr: None,
        far_router: border.far_addr.unwrap_or(border.far_router),
        reason: Reason::Gap,
        marks: Marks::default().with(Marks::WEAK, is_weak),
        doubts: Doubts::default().and(Doubt::Gap, true),
        ..border
    }
}

/// A link to an AS that this VP enters only across silent hops. Where those could be something else, BGP has to agree.
pub fn behind_gap(
    ends: Ends,
    borders: &[&Border],
    relationship: Option<Relationship>,
    ases: &AsView,
) -> Option<FoundLink> {
    let first = borders.first()?;
    let is_weak = first.marks.contains(Marks::WEAK)
        || ases.lacks_session(ends.network, ends.far, Family::of(first.far_router.ip()));
    let holds = !is_weak || relationship.is_some();
    // A longer silence is the same one with a lost reply after it.
    let haze = |border: &Border| (border.superseded, border.span.silent);
    let current = borders.iter().filter(|border| haze(border) == haze(first));
    let beyond = || sorted_set(current.map(|border| border.far_router));
    holds.then(|| FoundLink { beyond: beyond(), ..links::link(ends, borders, relationship) })
}
