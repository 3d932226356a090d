//! The marginal gain of each VP (bdrmap, figure 15).

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::router_links::RouterLink;

/// One VP's router-level links.
#[derive(Serialize, Deserialize)]
pub struct Gain {
    pub vp: String,
    pub seen: usize,
    /// Those that no VP before it in the list sees.
    pub new: usize,
    pub cumulative: usize,
    /// Those that no other VP sees.
    pub only: usize,
}

/// Orders the VPs so that each adds most to those before it, and by name where they tie.
pub fn rank(vps: &[String], links: &[RouterLink]) -> Vec<Gain> {
    let mut waiting: BTreeMap<&str, usize> = vps.iter().map(|vp| (vp.as_str(), 0)).collect();
    for vp in links.iter().flat_map(|link| &link.vps) {
        *waiting.entry(vp).or_default() += 1;
    }
    let mut unseen: Vec<_> = links.iter().collect();
    let mut ranked = Vec::new();
    while let Some((&vp, &new)) = waiting.iter().min_by_key(|&(_, &new)| Reverse(new)) {
        waiting.remove(vp);
        for other in unseen.extract_if(.., |link| link.vps.contains(vp)).flat_map(|link| &link.vps) {
            waiting.entry(other).and_modify(|new| *new -= 1);
        }
        let seen = links.iter().filter(|link| link.vps.contains(vp));
        let only = seen.clone().filter(|link| link.vps.len() == 1).count();
        ranked.push(Gain { vp: vp.to_owned(), seen: seen.count(), new, cumulative: links.len() - unseen.len(), only });
    }
    ranked
}
