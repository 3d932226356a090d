//! The destinations that a VP traces to.

use std::net::IpAddr;

use crate::address::{Family, nth, size};
use crate::model::{AnnouncementId, Vp, World};

/// What a VP probes: every prefix but those of its own network.
pub fn foreign_prefixes(world: &World, vp: &Vp) -> Vec<(AnnouncementId, Family)> {
    let home = world.network_of(vp.gateway);
    let foreign = world.announcements.iter().enumerate().filter(|(_, announcement)| announcement.network != home);
    foreign
        .flat_map(|(id, announcement)| {
            world.families().iter().filter(|&&family| announcement.is_in(family)).map(move |&family| (id, family))
        })
        .collect()
}

/// The first address of a prefix that no more-specific takes away.
pub fn first_address(world: &World, id: AnnouncementId, family: Family) -> IpAddr {
    let prefix = world.announcements[id].prefix;
    let mut firsts = (1..size(prefix.prefix_len())).step_by(256).map(|offset| nth(prefix, offset));
    let table = &world.announcement_at[family as usize];
    let own = firsts.find(|&addr| table.get_lpm(&addr.into()).is_some_and(|(_, &found)| found == id));
    family.addr(own.unwrap_or(nth(prefix, 1)))
}
