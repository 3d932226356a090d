//! Which routes each BGP session holds, and which of them a reset has left stale.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::time::Duration;

use bdrflow_schemas::avro::SessionReset;
use bdrflow_schemas::{PeerState, Route, Time};
use ipnet::IpNet;

/// Turns session resets into withdrawals, a grace period later, of the routes that were not announced again.
///
/// It has no clock: the caller passes every route and peer state in order, and asks what is [`due`](Self::due).
#[derive(Debug)]
pub struct Sessions {
    grace: Duration,
    sources: HashMap<String, HashMap<IpAddr, Routes>>,
    resets: BTreeMap<SessionReset, Stale>,
    /// Goes up at each reset. Times cannot tell before from after, because many feeds count in whole seconds.
    era: u64,
}

/// By prefix and path identifier.
type Routes = HashMap<(IpNet, u32), Announced>;

#[derive(Debug)]
struct Announced {
    time: Time,
    era: u64,
}

/// Which routes a reset has left stale.
#[derive(Debug)]
enum Stale {
    /// Those of this era or an earlier one.
    UpToEra(u64),
    /// Those stamped before the reset, which an earlier process saw.
    ByTime,
}

impl Sessions {
    pub fn new(grace: Duration) -> Self {
        Sessions { grace, sources: HashMap::new(), resets: BTreeMap::new(), era: 0 }
    }

    /// Notes an announcement or a withdrawal.
    pub fn route(&mut self, route: &Route) {
        let peers = match self.sources.get_mut(&route.source) {
            Some(peers) => peers,
            None => self.sources.entry(route.source.clone()).or_default(),
        };
        let routes = peers.entry(route.peer).or_default();
        match route.path {
            Some(_) => routes.insert((route.prefix, route.path_id), Announced { time: route.time, era: self.era }),
            None => routes.remove(&(route.prefix, route.path_id)),
        };
    }

    /// Starts the grace period of a session that went down. Coming up again does not end it: only announcing does.
    pub fn state(&mut self, state: &PeerState) {
        if !state.up {
            self.reset(&state.source, Some(state.peer), state.time, state.time);
        }
    }

    /// Starts a grace period at `now` for one session, or for all of a source, that went down at `time`.
    pub fn reset(&mut self, source: &str, peer: Option<IpAddr>, time: Time, now: Time) {
        if self.sources.get(source).is_some_and(|peers| peer.is_none_or(|peer| peers.contains_key(&peer))) {
            let reset = SessionReset { due: now + self.grace, source: source.to_owned(), peer, time };
            self.resets.insert(reset, Stale::UpToEra(self.era));
            self.era += 1;
        }
    }

    /// The resets whose grace period is running.
    pub fn resets(&self) -> impl Iterator<Item = &SessionReset> {
        self.resets.keys()
    }

    /// Goes on with one of an earlier process's [`resets`](Self::resets).
    pub fn restore(&mut self, reset: SessionReset) {
        self.resets.entry(reset).or_insert(Stale::ByTime);
    }

    /// When the next grace period ends.
    pub fn next_due(&self) -> Option<Time> {
        self.resets().next().map(|reset| reset.due)
    }

    /// The withdrawals of every grace period that has ended by `now`, in time order, each stamped with that end.
    pub fn due(&mut self, now: Time) -> Vec<Route> {
        let mut withdrawals = Vec::new();
        while self.next_due().is_some_and(|due| due <= now)
            && let Some((reset, stale)) = self.resets.pop_first()
        {
            withdrawals.extend(self.withdraw(&reset.source, reset.peer, reset.due, |held| match stale {
                Stale::UpToEra(era) => held.era <= era,
                Stale::ByTime => held.time < reset.time,
            }));
        }
        withdrawals
    }

    /// Starts to take in a table dump of `source`.
    pub fn dump<'a>(&'a mut self, source: &'a str) -> Dump<'a> {
        self.era += 1;
        Dump { sessions: self, source, newest: Time::default() }
    }

    fn withdraw(
        &mut self,
        source: &str,
        only: Option<IpAddr>,
        time: Time,
        stale: impl Fn(&Announced) -> bool,
    ) -> Vec<Route> {
        let mut withdrawals = Vec::new();
        for (&peer, routes) in self.sources.get_mut(source).into_iter().flatten() {
            if only.is_none_or(|only| only == peer) {
                withdrawals.extend(routes.extract_if(|_, held| stale(held)).map(|((prefix, path_id), _)| Route {
                    source: source.to_owned(),
                    peer,
                    path_id,
                    prefix,
                    time,
                    path: None,
                }));
                routes.shrink_to(routes.len() * 2);
            }
        }
        withdrawals.sort_unstable_by_key(|route| (route.peer, route.prefix, route.path_id));
        withdrawals
    }
}

/// A table dump on its way in. It is older than the feed, so what the feed has announced since then stands.
pub struct Dump<'a> {
    sessions: &'a mut Sessions,
    source: &'a str,
    newest: Time,
}

impl Dump<'_> {
    /// Gives the route this dump's source, and returns it if it is news.
    pub fn route(&mut self, mut route: Route) -> Option<Route> {
        self.source.clone_into(&mut route.source);
        self.newest = self.newest.max(route.time);
        let peers = self.sessions.sources.get_mut(self.source);
        match peers.and_then(|peers| peers.get_mut(&route.peer)?.get_mut(&(route.prefix, route.path_id))) {
            Some(held) if held.time >= route.time => {
                held.era = self.sessions.era;
                None
            }
            _ => {
                self.sessions.route(&route);
                Some(route)
            }
        }
    }

    /// Call it only if the dump was whole. Withdraws the older routes that it lacks: their withdrawals were missed.
    pub fn finish(self) -> Vec<Route> {
        let (era, newest) = (self.sessions.era, self.newest);
        self.sessions.withdraw(self.source, None, newest, |held| held.era < era && held.time < newest)
    }
}

#[cfg(test)]
mod tests {
    use bdrflow_schemas::AsPath;

    use super::*;

    fn announce(peer: u8, prefix: &str, time: i64) -> Route {
        Route {
            source: "rrc00".into(),
            peer: [192, 0, 2, peer].into(),
            path_id: 0,
            prefix: prefix.parse().unwrap(),
            time: Time::from_secs(time),
            path: Some(AsPath::default()),
        }
    }

    fn withdraw(peer: u8, prefix: &str, time: i64) -> Route {
        Route { path: None, ..announce(peer, prefix, time) }
    }

    fn state(peer: u8, time: i64, up: bool) -> PeerState {
        PeerState { source: "rrc00".into(), peer: [192, 0, 2, peer].into(), time: Time::from_secs(time), up }
    }

    fn holding(routes: &[Route]) -> Sessions {
        let mut sessions = Sessions::new(Duration::from_secs(900));
        routes.iter().for_each(|route| sessions.route(route));
        sessions
    }

    #[test]
    fn only_routes_not_announced_again_are_withdrawn() {
        let mut sessions =
            holding(&[announce(1, "1.0.0.0/8", 10), announce(1, "2.0.0.0/8", 10), announce(2, "2.0.0.0/8", 10)]);
        sessions.state(&state(1, 10, false));
        sessions.state(&state(1, 10, true));
        sessions.route(&announce(1, "1.0.0.0/8", 10));
        assert_eq!(sessions.due(Time::from_secs(909)), []);
        assert_eq!(sessions.due(Time::from_secs(910)), [withdraw(1, "2.0.0.0/8", 910)]);
        assert_eq!(sessions.next_due(), None);
    }

    #[test]
    fn each_reset_of_a_flapping_session_has_its_own_grace() {
        let mut sessions = holding(&[announce(1, "1.0.0.0/8", 0), announce(1, "2.0.0.0/8", 0)]);
        sessions.state(&state(1, 100, false));
        sessions.route(&announce(1, "1.0.0.0/8", 200));
        sessions.state(&state(1, 300, false));
        assert_eq!(
            sessions.due(Time::from_secs(5000)),
            [withdraw(1, "2.0.0.0/8", 1000), withdraw(1, "1.0.0.0/8", 1200)]
        );
    }

    #[test]
    fn a_lost_source_withdraws_what_all_its_peers_still_hold() {
        let mut sessions = holding(&[
            announce(1, "1.0.0.0/8", 0),
            announce(2, "1.0.0.0/8", 0),
            announce(2, "2.0.0.0/8", 0),
            withdraw(2, "2.0.0.0/8", 1),
            Route { source: "rrc01".into(), ..announce(1, "1.0.0.0/8", 0) },
        ]);
        sessions.reset("rrc00", None, Time::from_secs(90), Time::from_secs(100));
        assert_eq!(
            sessions.due(Time::from_secs(1000)),
            [withdraw(1, "1.0.0.0/8", 1000), withdraw(2, "1.0.0.0/8", 1000)]
        );
    }

    #[test]
    fn a_restored_reset_spares_what_was_announced_since() {
        let mut earlier = holding(&[announce(1, "1.0.0.0/8", 0)]);
        earlier.state(&state(1, 100, false));
        let mut later = holding(&[announce(1, "1.0.0.0/8", 0), announce(1, "2.0.0.0/8", 100)]);
        earlier.resets().for_each(|reset| later.restore(reset.clone()));
        assert_eq!(later.due(Time::from_secs(1000)), [withdraw(1, "1.0.0.0/8", 1000)]);
    }

    #[test]
    fn a_dump_replaces_only_what_is_older() {
        let held = [("1.0.0.0/8", 50), ("2.0.0.0/8", 10), ("4.0.0.0/8", 10), ("5.0.0.0/8", 50)];
        let mut sessions = holding(&held.map(|(prefix, time)| announce(1, prefix, time)));
        let mut dump = sessions.dump("rrc00");
        let news = ["1.0.0.0/8", "2.0.0.0/8", "3.0.0.0/8"].map(|prefix| dump.route(announce(1, prefix, 20)).is_some());
        assert_eq!(news, [false, true, true]);
        assert_eq!(dump.finish(), [withdraw(1, "4.0.0.0/8", 20)]);
    }
}
