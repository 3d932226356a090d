//! §5.4.4, figure 7: two hops in a row in one AS are not third-party addresses.

use super::Ruling;
use super::scene::{Class, Scene};
use crate::model::{Ahead, Reason};
use crate::rules::only;

/// Step 4.1.
pub fn own_and_next(scene: &Scene) -> Ruling {
    let asn = only(scene.own_asns().asns()).filter(|_| !scene.paper || !scene.has_hosting_address())?;
    let is_in =
        |class| matches!(class, Class::Outside(asns) if asns.iter().any(|next| scene.case.ases.same_org(asn, *next)));
    scene.next.iter().any(|next| is_in(next.class)).then_some((asn, Reason::Onenet))
}

/// Step 4.2. With next hops in several ASes, it is for step 6.1 to weigh them.
pub fn next_two(scene: &Scene) -> Ruling {
    let asn = only(scene.next_asns().asns()).filter(|_| scene.has_link_addresses_only())?;
    let twice = scene.case.router.ahead().any(|ahead| matches!(ahead, Ahead::TwoHopsIn(asns) if asns.contains(&asn)));
    twice.then_some((asn, Reason::OnenetAhead))
}
