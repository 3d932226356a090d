//! A network of AS1 on a virtual clock. Each scene has a twin that is restarted from its rows at every step.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::net::IpAddr;

use bdrflow_schemas::{Asn, Cause, Change, Exit, Incident, Link, Op, Relationship, Revision, Time};

use crate::{Behind, Evidence, History, Ledger, Settings, Stranger, Subject, TooEarly, Tracker, Vp, difference, words};

const MINUTE: i64 = 60;
const HOUR: i64 = 3600;
const DAY: i64 = 86_400;
const NOTHING: [&str; 0] = [];

fn addr(host: u8) -> IpAddr {
    [192, 0, 2, host].into()
}

/// Host 0 stands for a far router that does not answer.
fn link(vp: &str, far_asn: u32, host: u8) -> Link {
    let (near, far) = (vec![addr(250)], (host > 0).then(|| addr(host)));
    Link {
        vp: vp.into(),
        method: "bdrmap".into(),
        near_asn: Asn(1),
        far_asn: Asn(far_asn),
        far_addr: far,
        near_addrs: near.clone(),
        near_routers: near,
        far_router: far,
        relationship: Relationship::Peer,
        ixp: None,
        reason: "origin".into(),
        uncertain: false,
    }
}

#[derive(Default)]
struct Traces(BTreeMap<Option<IpAddr>, Behind>, BTreeMap<(Asn, Asn), Stranger>);

impl Evidence for Traces {
    type Error = Infallible;

    fn behind(&mut self, links: &[Link]) -> Result<Vec<Behind>, Infallible> {
        Ok(links.iter().map(|link| self.0.get(&link.far_addr).cloned().unwrap_or_default()).collect())
    }

    fn name(&self, asn: Asn) -> Option<String> {
        (asn == Asn(2)).then(|| "Two".to_owned())
    }

    fn description(&self, _: Asn, far_addr: Option<IpAddr>) -> Option<String> {
        (far_addr == Some(addr(99))).then(|| "Circuit 99".to_owned())
    }

    fn strangers(&self) -> &BTreeMap<(Asn, Asn), Stranger> {
        &self.1
    }
}

struct Scene {
    now: i64,
    tracker: Tracker,
    ledger: Ledger,
    traces: Traces,
    vps: Vec<Vp>,
    stopped: Vec<&'static str>,
    rows: BTreeMap<String, Option<String>>,
    told: Vec<Incident>,
}

impl Scene {
    /// The VPs `a` and `b` have been measuring for a while.
    fn new(links: &[Link]) -> Scene {
        let vp = |name: &str| Vp { name: name.into(), asns: vec![Asn(1)], last_seen: Time(0), is_blind: false };
        let mut scene = Scene {
            now: 1_000_000,
            tracker: Tracker::new("bdrmap", Settings::default()),
            ledger: Ledger::of(links),
            traces: Traces::default(),
            vps: vec![vp("a"), vp("b")],
            stopped: Vec::new(),
            rows: BTreeMap::new(),
            told: Vec::new(),
        };
        assert_eq!(scene.wait(20 * MINUTE), NOTHING);
        scene
    }

    fn step(&mut self, seconds: i64, changes: Vec<(Op, Option<Cause>, Link)>) -> Vec<String> {
        self.now += seconds;
        let now = Time::from_secs(self.now);
        self.vps.iter_mut().filter(|vp| !self.stopped.contains(&&*vp.name)).for_each(|vp| vp.last_seen = now);
        let change = |(op, cause, link)| self.ledger.apply(Change { op, time: now, seq: 1, cause, link });
        let changes: Vec<Revision> = changes.into_iter().map(change).collect();

        let mut twin = Tracker::new("bdrmap", Settings::default());
        self.rows.values().flatten().for_each(|row| twin.resume(row).unwrap());
        let Ok(after_restart) = twin.step(now, &changes, &self.ledger, &self.vps, &mut self.traces);
        let Ok(told) = self.tracker.step(now, &changes, &self.ledger, &self.vps, &mut self.traces);
        // A restart only begins the confirmation of a VP's silence, or of a stranger, again.
        let is_confirmed = |of: &&Incident| matches!(of.kind.name(), "vp-down" | "unexpected-neighbour");
        if !told.incidents.iter().filter(is_confirmed).any(|of| of.state.name() == "open") {
            assert_eq!(after_restart.incidents, told.incidents);
        }
        self.rows.extend(told.rows);
        let news = told.incidents.iter().map(|of| format!("{} {}", of.state.name(), of.kind.name())).collect();
        self.told.extend(told.incidents);
        assert!(self.told.iter().map(|of| of.seq).eq(1..=self.told.len() as u64));
        news
    }

    fn wait(&mut self, seconds: i64) -> Vec<String> {
        (0..seconds / MINUTE).flat_map(|_| self.step(MINUTE, Vec::new())).collect()
    }

    fn remove(&mut self, cause: Cause, link: Link) -> Vec<String> {
        self.step(1, vec![(Op::Removed, Some(cause), link)])
    }

    fn add(&mut self, link: Link) -> Vec<String> {
        self.step(1, vec![(Op::Added, None, link)])
    }

    fn last(&self) -> &Incident {
        self.told.last().unwrap()
    }
}

#[test]
fn an_outage_is_of_the_neighbour_that_the_link_had_when_it_was_last_crossed() {
    // The ASes that it is read as in turn, when it is last crossed after the first of those readings, and whom it pages for.
    for (owners, crossed, paged) in
        [(&[2, 3][..], -HOUR, 2), (&[2, 3], 2, 2), (&[2, 3], 50, 3), (&[2, 3, 2], 0, 2), (&[2, 3, 4], 0, 2)]
    {
        let mut scene = Scene::new(&[link("a", 2, 1), link("a", 3, 7)]);
        let last_seen = Some(Time::from_secs(scene.now + 1 + crossed));
        scene.traces.0.insert(Some(addr(1)), Behind { last_seen, ..Behind::default() });
        for pair in owners.windows(2) {
            let (old, new) = (link("a", pair[0], 1), link("a", pair[1], 1));
            assert_eq!(
                scene.step(1, vec![(Op::Added, None, new), (Op::Removed, Some(Cause::Reinferred), old)]),
                NOTHING
            );
        }
        assert_eq!(scene.wait(MINUTE), NOTHING);
        assert_eq!(scene.remove(Cause::Gone, link("a", owners[owners.len() - 1], 1)).len(), 1);
        assert_eq!(scene.last().far_asn, Some(Asn(paged)), "{owners:?} {crossed}");
        scene.add(link("a", 2, 1));
        assert!(scene.wait(10 * MINUTE)[0].starts_with("resolved"));
    }
}

#[test]
fn a_link_that_was_crossed_once_beside_another_has_time_to_show_again() {
    let lose = |crossings, exit| {
        let mut scene = Scene::new(&[link("a", 2, 1), link("a", 2, 2)]);
        let prefixes = [("10.1.0.0/16".parse().unwrap(), Some((Asn(exit), addr(2))))].into();
        scene
            .traces
            .0
            .insert(Some(addr(1)), Behind { last_seen: Some(Time::from_secs(scene.now - HOUR)), crossings, prefixes });
        (scene.remove(Cause::Gone, link("a", 2, 1)), scene)
    };
    assert_eq!(lose(2, 2).0, ["open link-down"]);
    assert_eq!(lose(1, 3).0, ["open link-down"]);
    let (told, mut scene) = lose(1, 2);
    assert_eq!([told, scene.wait(HOUR), scene.add(link("a", 2, 1)), scene.wait(3 * HOUR)].concat(), NOTHING);
    assert_eq!(lose(1, 2).1.wait(3 * HOUR), ["open link-down"]);
}

#[test]
fn a_link_is_down_when_its_last_vp_loses_it_and_clear_when_it_has_stayed_back() {
    let mut scene = Scene::new(&[link("a", 2, 1), link("b", 2, 1), link("a", 2, 2)]);
    let last_seen = Time::from_secs(scene.now);
    let ways =
        [("10.1.0.0/16", Some((2, 2))), ("10.1.0.0/16", None), ("10.0.0.0/8", None), ("10.2.0.0/16", Some((2, 1)))];
    let prefixes = ways.map(|(prefix, exit)| (prefix.parse().unwrap(), exit.map(|(asn, host)| (Asn(asn), addr(host)))));
    scene
        .traces
        .0
        .insert(Some(addr(1)), Behind { last_seen: Some(last_seen), crossings: 2, prefixes: prefixes.into() });

    assert_eq!(scene.remove(Cause::Gone, link("a", 2, 1)), NOTHING);
    assert_eq!(scene.remove(Cause::Gone, link("b", 2, 1)), ["open link-down"]);
    let open = scene.last().clone();
    assert_eq!(
        (open.since, &open.vps[..], &open.far_addrs[..]),
        (last_seen, &["a".into(), "b".into()][..], &[addr(1)][..])
    );
    let nowhere = Exit { far_asn: None, far_addr: None, prefix_count: 1 };
    assert_eq!(open.exits, [nowhere, Exit { far_asn: Some(Asn(2)), far_addr: Some(addr(2)), prefix_count: 1 }]);
    assert_eq!(words::summary(&open), "The link from AS1 to AS2 (Two) at 192.0.2.1 is down.");
    assert!(
        words::description(&open).contains("neighbour: 1. Prefixes behind it: 10.0.0.0/8, 10.1.0.0/16, 10.2.0.0/16.")
    );

    assert_eq!(scene.wait(HOUR), NOTHING);
    assert_eq!(scene.add(link("b", 2, 1)), ["updated link-down"]);
    let back = Time::from_secs(scene.now);
    assert_eq!([scene.add(link("a", 2, 1)), scene.wait(4 * MINUTE)].concat(), NOTHING);
    assert_eq!(scene.wait(2 * HOUR), ["resolved link-down"]);
    assert_eq!((&scene.last().id, scene.last().until), (&open.id, Some(back)));
    assert_eq!(scene.rows["neighbour|1|2"], None);
}

#[test]
fn links_that_fail_together_are_one_incident_and_a_later_failure_is_another() {
    let mut scene = Scene::new(&[link("a", 2, 1), link("a", 2, 2), link("a", 3, 3), link("a", 3, 4)]);
    assert_eq!(scene.remove(Cause::Gone, link("a", 2, 1)), ["open link-down"]);
    assert_eq!(scene.remove(Cause::Gone, link("a", 2, 2)), ["updated neighbour-down"]);
    assert_eq!(scene.last().far_addrs, [addr(1), addr(2)]);
    assert_eq!(scene.add(link("a", 2, 1)), ["updated neighbour-down"]);
    assert_eq!((scene.last().figures["links_down"], scene.last().until), (1, None));

    assert_eq!(scene.remove(Cause::Gone, link("a", 3, 3)), ["open link-down"]);
    scene.wait(HOUR);
    assert_eq!(scene.remove(Cause::Gone, link("a", 3, 4)), ["open neighbour-down"]);
}

#[test]
fn another_reading_an_expiry_and_one_vps_detour_open_nothing() {
    let links =
        [("a", 2, 1), ("a", 3, 2), ("a", 4, 3), ("b", 4, 3), ("a", 5, 0), ("a", 5, 4), ("a", 6, 5), ("b", 7, 5)];
    let mut scene = Scene::new(&links.map(|(vp, asn, host)| link(vp, asn, host)));
    assert_eq!(scene.remove(Cause::Reinferred, link("a", 2, 1)), NOTHING);
    assert_eq!(scene.remove(Cause::Expired, link("a", 3, 2)), NOTHING);
    assert_eq!(scene.remove(Cause::Gone, link("a", 5, 0)), NOTHING);
    assert_eq!(scene.remove(Cause::Gone, link("a", 6, 5)), NOTHING);

    assert_eq!([scene.remove(Cause::Gone, link("a", 4, 3)), scene.wait(HOUR)].concat(), NOTHING);
    scene.traces.0.entry(Some(addr(3))).or_default().last_seen = Some(Time::from_secs(scene.now));
    assert_eq!(scene.remove(Cause::Expired, link("b", 4, 3)), NOTHING);

    let far_away = Link { method: "bdrmapit".into(), near_asn: Asn(8), ..link("a", 9, 9) };
    assert_eq!([scene.add(far_away.clone()), scene.remove(Cause::Gone, far_away)].concat(), NOTHING);
}

#[test]
fn a_silent_neighbour_is_down_unless_a_vp_has_come_to_read_its_silence_differently() {
    let mut scene = Scene::new(&[link("a", 2, 0), link("b", 2, 0), link("a", 3, 0)]);
    assert_eq!(scene.remove(Cause::Gone, link("a", 2, 0)), NOTHING);
    assert_eq!(scene.remove(Cause::Reinferred, link("b", 2, 0)), NOTHING);
    assert_eq!(scene.remove(Cause::Gone, link("a", 3, 0)), ["open neighbour-down"]);
    assert_eq!(scene.add(link("a", 3, 9)), ["updated neighbour-down"]);
}

#[test]
fn a_link_that_flaps_stays_one_incident() {
    let mut scene = Scene::new(&[link("a", 2, 1)]);
    let mut news = Vec::new();
    for minutes_up in [2, 4, 7, 13, 40, 70, 20] {
        news.extend([scene.remove(Cause::Gone, link("a", 2, 1)), scene.add(link("a", 2, 1))].concat());
        news.extend(scene.wait(minutes_up * MINUTE));
    }
    news.extend(scene.wait(4 * HOUR));
    news.retain(|news| !news.starts_with("updated"));
    // Forty minutes earn an all-clear, so the next failure has to page.
    assert_eq!(news, ["open neighbour-down", "resolved neighbour-down"].repeat(2));
    assert!(scene.told.iter().all(|of| of.id == scene.told[0].id));
    assert_eq!(scene.last().flaps, 6);
}

#[test]
fn a_link_that_stays_away_is_retired_and_its_return_is_no_news() {
    let mut scene = Scene::new(&[link("a", 2, 1)]);
    scene.remove(Cause::Gone, link("a", 2, 1));
    assert_eq!(scene.step(7 * DAY - 1, Vec::new()), NOTHING);
    assert_eq!(scene.step(1, Vec::new()), ["resolved neighbour-down"]);
    assert_eq!(words::summary(scene.last()), "The neighbour AS2 (Two) of AS1 is retired, after 7 days away.");
    assert_eq!(scene.add(link("a", 2, 1)), NOTHING);
}

#[test]
fn a_neighbour_is_unexpected_only_once_its_session_has_had_time_to_be_reported() {
    let mut scene = Scene::new(&[link("a", 2, 1), link("a", 3, 2)]);
    let stranger = |far, host| {
        ((Asn(1), Asn(far)), Stranger { far_addrs: vec![addr(host)], vps: vec!["a".into()], is_certain: true })
    };
    scene.traces.1 = [stranger(2, 1), stranger(3, 2)].into();
    assert_eq!(scene.wait(4 * MINUTE), NOTHING);
    scene.traces.1 = [stranger(3, 2)].into();
    assert_eq!(scene.wait(20 * MINUTE), ["open unexpected-neighbour"]);
    assert_eq!(scene.last().far_asn, Some(Asn(3)));
    scene.traces.1.clear();
    assert_eq!(scene.wait(20 * MINUTE), ["updated unexpected-neighbour", "resolved unexpected-neighbour"]);
}

#[test]
fn a_silent_vp_is_reported_and_does_not_keep_a_dead_link_alive() {
    let mut scene = Scene::new(&[link("a", 2, 1), link("b", 2, 1)]);
    scene.stopped = vec!["b"];
    assert_eq!([scene.remove(Cause::Gone, link("a", 2, 1)), scene.wait(10 * MINUTE)].concat(), NOTHING);
    assert_eq!(scene.wait(MINUTE), ["open vp-down", "open neighbour-down"]);
    assert_eq!(words::summary(&scene.told[0]), "The VP b is silent.");
    scene.vps[1].is_blind = true;
    assert_eq!(scene.wait(MINUTE), ["updated vp-down"]);
    (scene.stopped, scene.vps[1].is_blind) = (Vec::new(), false);
    assert_eq!(scene.wait(10 * MINUTE), ["updated vp-down", "resolved vp-down"]);

    (scene.stopped, scene.vps[0].is_blind) = (vec!["a"], true);
    assert_eq!(scene.wait(2 * MINUTE), ["open vp-down"]);
    scene.vps.remove(0);
    assert_eq!(scene.wait(MINUTE), ["resolved vp-down"]);
    assert_eq!(scene.tracker.retire_all(Time::from_secs(scene.now)).incidents.len(), 1);
    assert_eq!(scene.tracker.open_incidents().count(), 0);
}

#[test]
fn a_vps_schedule_is_learnt_and_a_brokers_outage_blames_no_vp() {
    let mut scene = Scene::new(&[]);
    scene.stopped = vec!["b"];
    assert_eq!(scene.step(HOUR / 2, Vec::new()), NOTHING);
    scene.stopped.clear();
    assert_eq!([scene.step(5, Vec::new()), scene.wait(3 * HOUR)].concat(), NOTHING);

    let mut pause = |hours: i64| {
        scene.stopped = vec!["b"];
        scene.wait(hours * HOUR);
        let was_down = scene.tracker.is_down("b");
        scene.stopped.clear();
        scene.wait(10 * MINUTE);
        was_down
    };
    assert_eq!([4, 4, 4, 4, 30, 4].map(&mut pause), [true, true, false, false, true, false]);
}

#[test]
fn the_past_is_exact_even_when_the_changes_that_added_its_links_are_forgotten() {
    let (kept, edited, lost) = (link("a", 2, 1), link("a", 3, 2), link("b", 4, 3));
    let later = Link { reason: "tie".into(), ixp: Some("X".into()), ..edited.clone() };
    let mut ledger = Ledger::default();
    let changes = [
        (Op::Added, 10, &kept),
        (Op::Added, 10, &edited),
        (Op::Updated, 30, &later),
        (Op::Added, 10, &lost),
        (Op::Removed, 20, &lost),
    ];
    let changes = changes
        .map(|(op, time, link)| ledger.apply(Change { op, time: Time(time), seq: 1, cause: None, link: link.clone() }));
    assert_eq!(Vec::from_iter(changes[2].changed.keys()), ["ixp", "reason"]);
    let mut history = History::new(changes.into(), Vec::new(), None);
    let at = |history: &History, time| history.links_at(Time(time), [&kept, &later].into_iter());
    assert_eq!(at(&history, 9), Ok(Vec::new()));
    assert_eq!(history.of(Subject::Address(addr(3))).changes.len(), 2);
    assert_eq!(Vec::from_iter(history.removals().map(|change| &change.link)), [&lost]);

    history.trim(2, 0);
    assert_eq!(at(&history, 9), Err(TooEarly(Time(10))));
    assert_eq!(at(&history, 19), Ok(vec![kept.clone(), edited.clone(), lost.clone()]));
    assert_eq!(at(&history, 20), Ok(vec![kept.clone(), edited.clone()]));
    let differences = difference(at(&history, 10).unwrap(), at(&history, 30).unwrap());
    let differences: Vec<_> = differences.iter().map(|of| (of.op, &of.link, of.changed.len())).collect();
    assert_eq!(differences, [(Op::Updated, &later, 2), (Op::Removed, &lost, 0)]);
}
