//! What it takes to remove a link when `keep` is not given.

use bdrflow_schemas::{Hop, PathRow, Reply, Stop, Trace};

use super::scenario::{Scenario, addr, trace};
use crate::{Config, Retention, Search};

const HOUR: i64 = 3600;
const CYCLE: i64 = 12 * HOUR;
const WEEK: i64 = 14 * CYCLE;

const BY_A: &str = "x0 x1 a1 a2 > c";
const BY_B: &str = "x0 x1 b1 b2 > c";

/// A map that takes one trace at each tick of a clock.
struct Stream {
    map: Scenario,
    now: i64,
    tick: i64,
}

impl Stream {
    fn new(method: &str, tick: i64) -> Stream {
        let config =
            Config { method: method.parse().unwrap(), retention: Some(Retention::default()), ..Config::default() };
        let mut stream = Stream { map: Scenario::new(config, "x>a x>b a>c b>c"), now: 0, tick };
        // Another VP shows that x1 is the network's own router.
        stream.push([trace("other: x0 x1 x2 x3 x4 > x", 0)]);
        stream
    }

    /// The changes, as `OP-OR-CAUSE FAR-ADDRESS`. Updates are left out.
    fn push(&mut self, traces: impl IntoIterator<Item = Trace>) -> Vec<String> {
        traces.into_iter().for_each(|trace| self.map.engine.push(trace));
        self.map.engine.commit().unwrap();
        let changes = self
            .map
            .engine
            .changes()
            .unwrap()
            .into_iter()
            .filter(|change| change.link.vp == "vp" && change.op.name() != "updated");
        let line = |change: bdrflow_schemas::Change| {
            let far = change.link.far_addr.map_or("*".to_owned(), super::scenario::name);
            format!("{} {far}", change.cause.map_or(change.op.name(), |cause| cause.name()))
        };
        changes.map(line).collect()
    }

    fn paths(&mut self) -> Vec<PathRow> {
        self.map.engine.paths().unwrap().into_iter().filter(|path| path.vp == "vp").collect()
    }

    fn next(&mut self, text: &str) -> Trace {
        self.now += self.tick;
        trace(text, self.now)
    }

    fn take<Text: AsRef<str>>(&mut self, lines: impl IntoIterator<Item = Text>) -> Vec<String> {
        let traces: Vec<Trace> = lines.into_iter().map(|text| self.next(text.as_ref())).collect();
        self.push(traces)
    }

    /// How often these lines have to be repeated before a link is gone, if thirty times will do.
    fn rounds_to_removal(&mut self, lines: &[&str]) -> Option<usize> {
        (1..=30).find(|_| self.take(lines).iter().any(|change| change.starts_with("gone")))
    }
}

/// A stream whose one link has been crossed regularly.
fn steady(line: &str, tick: i64) -> Stream {
    let mut stream = Stream::new("bdrmap", tick);
    assert_eq!(stream.take([line; 6]).len(), 1);
    stream
}

#[test]
fn two_other_answers_end_a_link_that_was_always_seen() {
    let mut stream = steady(BY_A, CYCLE);
    assert_eq!(stream.take([BY_B]), ["added b1"]);
    assert_eq!(stream.take([BY_B]), ["gone a1"]);
    assert_eq!(stream.take([BY_A]), ["added a1"]);
}

#[test]
fn a_link_that_was_seen_half_of_the_time_takes_a_long_run() {
    let mut stream = Stream::new("bdrmap", HOUR);
    stream.take([BY_A, BY_B, BY_B, BY_A].repeat(10));
    assert!(stream.rounds_to_removal(&[BY_B]).is_some_and(|rounds| (10..20).contains(&rounds)));
}

#[test]
fn a_lost_reply_on_the_way_past_never_counts() {
    assert_eq!(steady(BY_A, HOUR).rounds_to_removal(&["x0 x1 * a2 > c"]), None);
}

#[test]
fn replies_lost_from_different_traces_are_filled_in() {
    let mut stream = Stream::new("bdrmap", HOUR);
    stream.take(["x0 * x2 a1 * a3 > a", "x0 x1 * a1 a2 a3 > a"]);
    let hops: Vec<usize> = stream.paths().iter().map(|path| path.hops.len()).collect();
    assert_eq!(hops, [6]);
}

#[test]
fn silence_ends_a_link_only_after_three_cycles() {
    let (answering, silent) = ("x0 x1 a1 > a", "x0 x1 > a");
    assert_eq!(steady(answering, CYCLE).rounds_to_removal(&[silent]), Some(3));
    assert_eq!(steady(answering, HOUR).rounds_to_removal(&[silent]), Some(30));
    let mut lossy = Stream::new("bdrmap", CYCLE);
    lossy.take([answering, silent, answering, answering, silent, answering]);
    assert!(lossy.rounds_to_removal(&[silent]).is_some_and(|rounds| rounds > 5));
}

#[test]
fn any_address_that_answers_at_a_ttl_keeps_its_link() {
    let mut stream = steady(BY_A, CYCLE);
    let mut changes = Vec::new();
    // Past the window's end, since the last trace in which it answered first.
    for _ in 0..20 {
        let mut both = stream.next(BY_B);
        both.hops.push(Hop::new(4, addr("a2"), Reply::TimeExceeded));
        both.hops.insert(3, Hop::new(3, addr("a1"), Reply::TimeExceeded));
        changes.extend(stream.push([both]));
    }
    assert_eq!(changes, ["added b1"]);
}

#[test]
fn a_halted_trace_contradicts_nothing_and_makes_no_neighbour_silent() {
    let mut stream = steady(BY_A, HOUR);
    for text in ["x0 x1 > c", "x0 > c", "> c", "x0 x1 > b"].repeat(35) {
        let halted = Trace { stop: Stop::Unknown, ..stream.next(text) };
        assert_eq!(stream.push([halted]), [""; 0], "{text}");
    }
    assert_eq!(stream.take(["x0 x1 > b"]), ["added *"], "the same trace, run to its end");
}

#[test]
fn a_vp_that_is_cut_off_removes_nothing() {
    for dead_end in ["x0 > c", "x0!n > c", "x0 x0!n > c", "p1 p2!n > c", "x0 x1 > c", "> c"] {
        let mut stream = steady("x0 x1 a1 a2 c1 > c", 60);
        assert_eq!(stream.rounds_to_removal(&[dead_end]), None, "{dead_end}");
        assert_eq!(stream.take(["x0 x1 x2 x3 > x"]), [""; 0], "{dead_end}, once the VP sees again");
    }
}

#[test]
fn a_dead_end_counts_while_other_traces_get_further() {
    for dead_end in ["x0!n > c", "x0 x1 > c"] {
        let mut stream = steady("x0 x1 a1 a2 c1 > c", 60);
        assert_eq!(stream.rounds_to_removal(&["x0 x1 x2 x3 > x", dead_end]), Some(2), "{dead_end}");
    }
}

#[test]
fn traces_that_get_further_in_the_other_family_do_not_make_a_dead_end_count() {
    let mut stream = steady("x0 x1 a1 a2 c1 > c", 60);
    for _ in 0..5 {
        let further = Trace { dst: "2001:db8::1".parse().unwrap(), ..stream.next("x0 x1 x2 x3 > x") };
        let dead_end = stream.next("x0!n > c");
        assert!(stream.push([further, dead_end]).iter().all(|change| !change.starts_with("gone")));
    }
}

#[test]
fn a_blind_vp_is_known_as_such_and_its_links_do_not_expire() {
    for keep in [None, 2.try_into().ok()] {
        let config = Config { retention: Some(Retention { keep, ..Retention::default() }), ..Config::default() };
        let mut stream = Stream { map: Scenario::new(config, ""), now: 0, tick: WEEK };
        stream.take([BY_A]);
        let blanks = [(); 3].map(|()| Trace { stop: Stop::Unknown, ..stream.next("> c") });
        assert_eq!(stream.push(blanks), [""; 0]);
        assert_eq!(Vec::from_iter(stream.map.engine.blind_vps()), ["vp"]);
        stream.take([BY_A]);
        assert!(stream.map.engine.blind_vps().is_empty());
    }
}

fn by(way: &str, destinations: std::ops::Range<usize>) -> Vec<String> {
    destinations.map(|nth| format!("x0 x1 {way}1 {way}2 > c{}.{}", nth % 250, 1 + nth / 250)).collect()
}

#[test]
fn a_sample_ends_a_link_with_many_destinations_and_one_crossing_keeps_it() {
    let mut stream = Stream::new("bdrmap", 1);
    stream.take(by("a", 0..1000));
    assert_eq!(stream.take(by("b", 0..50)), ["added b1"]);
    assert_eq!(stream.take(by("a", 999..1000)), [""; 0]);
    assert_eq!(stream.take(by("b", 50..100)), [""; 0], "those that left before the crossing prove nothing");
    assert_eq!(stream.take(by("b", 100..130)), ["gone a1"]);
    assert_eq!(stream.take(by("a", 500..501)), ["added a1"]);
}

#[test]
fn prefixes_that_move_in_one_burst_are_no_sample() {
    let mut stream = Stream::new("bdrmap", 1);
    stream.take(by("a", 0..300));
    (stream.now, stream.tick) = (stream.now + 1, 0);
    assert_eq!(stream.take(by("b", 0..200)), ["added b1"]);
}

#[test]
fn a_link_does_not_return_as_the_traces_that_ended_it_expire() {
    let mut stream = Stream::new("bdrmap", 300);
    stream.take(by("a", 0..400));
    assert_eq!(stream.take(by("b", 0..80)), ["added b1", "gone a1"]);
    stream.tick = 4 * HOUR;
    let later: Vec<String> = (0..2 * WEEK / stream.tick).flat_map(|_| stream.take(["x0 x1 b1 b2 > b"])).collect();
    assert_eq!(later, [""; 0]);
}

#[test]
fn a_step_can_be_gone_while_both_of_its_ends_stay() {
    let mut stream = steady(BY_A, HOUR);
    assert_eq!(stream.take(["x0 x1 b1 b2 a1 a2 > c"; 2]), ["added b1", "gone a1"]);
}

#[test]
fn a_neighbour_that_loses_its_only_link_gains_none_without_a_far_address() {
    for after in ["x0 x1 * a2 a3 > a", "x0 x1 > a"] {
        let mut stream = steady("x0 x1 x5 a1 a2 a3 > a", CYCLE);
        assert_eq!(stream.take(["x0 x1 x1!n > a", "x0 x1 x2 x3 > x"].repeat(3)), ["gone x5"]);
        assert_eq!(stream.take([after.replace("> a", "> a7")]), [""; 0], "{after}");
    }
}

#[test]
fn a_silent_neighbour_is_gone_when_its_traces_leave_or_are_refused() {
    for after in ["x0 x1 b1 b2 > a", "x0 x1 x1!n > a"] {
        let mut stream = steady("x0 x1 > a", CYCLE);
        stream.take(["x0 x1 b1 b2 > b", "x0 x1 > a7"]);
        assert_eq!(stream.take([after]), ["gone *"], "{after}");
    }
}

#[test]
fn a_link_whose_routes_are_withdrawn_is_gone() {
    for line in ["x0 x1 > a", "x0 x1 x5 > a"] {
        let mut stream = steady(line, CYCLE);
        let mut prefixes = super::scenario::prefixes();
        prefixes.rows.remove(0);
        stream.map.engine.push(prefixes);
        let changes = stream.push([]);
        assert!(changes.len() == 1 && changes[0].starts_with("gone"), "{line}: {changes:?}");
    }
}

#[test]
fn the_vps_of_one_network_vouch_for_and_against_a_link() {
    let (crosses, avoids) = (format!("other: {BY_A}"), format!("other: {BY_B}"));
    let of_vp = |stream: &Stream| {
        let links = stream.map.engine.links().into_iter();
        links.filter(|link| link.vp == "vp" && link.far_addr == Some(addr("a1"))).map(|link| link.uncertain).next()
    };
    let mut stream = steady(BY_A, HOUR);
    stream.take([&crosses; 6]);
    assert_eq!(stream.take([BY_B, &crosses, BY_B, BY_B]), ["added b1"], "the other still crosses it");
    assert_eq!(stream.take([&avoids; 2]), ["gone a1"]);
    assert_eq!(stream.take([&crosses]), ["added a1"]);
    assert_eq!(stream.rounds_to_removal(&[BY_B, &crosses]), Some(5), "this VP has moved");

    let mut stream = steady(BY_A, HOUR);
    stream.take([&crosses; 6]);
    assert_eq!(of_vp(&stream), Some(false));
    stream.take([&avoids; 2]);
    assert_eq!(of_vp(&stream), Some(true), "this VP has not looked since");
    assert_eq!(stream.take([BY_B]), ["added b1", "gone a1"], "one miss is enough");
    assert_eq!(stream.take([BY_A]), ["added a1"]);
}

#[test]
fn two_destinations_that_have_ruled_a_link_out_for_a_day_speak_for_a_lossy_third() {
    let mut stream = Stream::new("bdrmap", CYCLE / 3);
    let lines = |way: &str, third: &str| {
        [format!("x0 x1 {way} > a5"), format!("x0 x1 {way} > a6"), format!("x0 x1 {third} > a7")]
    };
    for third in ["a1", "", "", "a1", "", "a1"] {
        stream.take(lines("a1 a2", third));
    }
    let after = lines("b1 b2", "");
    assert_eq!(stream.rounds_to_removal(&after.each_ref().map(String::as_str)), Some(3));
}

#[test]
fn a_detour_leaves_no_link_behind_where_every_border_counts() {
    let mut stream = Stream::new("bdrmapit", HOUR);
    stream.take(["x0 x1 a1 a2 c1 c2 > c"; 6]);
    let mut changes = stream.take(["x0 x1 b1 b2 c3 c2 > c"; 2]);
    changes.retain(|change| !change.starts_with("added"));
    assert!(changes.len() == 2 && changes.iter().all(|change| change.starts_with("gone")), "{changes:?}");
    assert!(stream.paths().iter().all(|path| path.hops[2].addr == addr("b1")));
}

#[test]
fn a_links_history_is_told_even_after_its_removal() {
    let mut stream = Stream::new("bdrmap", HOUR);
    stream.take([BY_A, "x0 x1 * a2 > c", BY_A, BY_A, "x0 x1 a1 a2 > c7"]);
    stream.take([BY_B, "x0 x1 b1 b2 > c7"].repeat(2));
    let removed: Vec<_> = stream.map.engine.removals().into_iter().map(|change| change.link.clone()).collect();
    let [Some(history)] = &stream.map.engine.histories(&removed, Search::Indexed).unwrap()[..] else {
        panic!("{removed:?}")
    };
    assert_eq!((history.first_seen.secs(), history.last_seen.secs()), (HOUR, 5 * HOUR));
    assert_eq!((history.crossings, history.traces, history.destinations, history.gone_elsewhere), (4, 5, 2, 2));
    stream.take([BY_A]);
    assert!(stream.map.engine.removals().is_empty());
}

#[test]
fn a_silence_that_two_other_vps_have_heard_an_answer_in_is_no_link() {
    let silent = |stream: &Stream| stream.map.engine.links().iter().filter(|link| link.far_addr.is_none()).count();
    let mut stream = Stream::new("bdrmap", HOUR);
    stream.take(["x0 x1 > a", "other: x0 x1 a1 a2 > a"]);
    assert_eq!(silent(&stream), 1, "one against one");
    assert_eq!(stream.take(["third: x0 x1 a1 a2 > a"]), ["reinferred *"]);
    stream.take(["fourth: x0 x1 > a"]);
    assert_eq!(silent(&stream), 0);
    stream.take(["fifth: x0 x1 x2 x3 > a"]);
    assert_eq!(silent(&stream), 1, "behind another router it is another link");
    assert_eq!(stream.take(["x0 x1 a1 a2 > a"]), ["added a1"]);
}

#[test]
fn the_vps_together_end_a_link_that_shared_its_load_sooner_than_one() {
    let cycles_to_removal = |vps: &[&str]| {
        let lines = |far: &str| Vec::from_iter(vps.iter().map(|vp| format!("{vp}: x0 x1 {far} a9 > a")));
        let mut stream = Stream::new("bdrmap", CYCLE / vps.len() as i64);
        stream.take(["a2", "a1", "a2", "a1", "a2", "a1"].into_iter().flat_map(lines));
        stream.rounds_to_removal(&Vec::from_iter(lines("a2").iter().map(String::as_str)))
    };
    assert!(cycles_to_removal(&["vp"]).is_some_and(|cycles| cycles > 10));
    assert!(cycles_to_removal(&["vp", "other", "third"]).is_some_and(|cycles| (4..=6).contains(&cycles)));
}

#[test]
fn a_router_that_answers_from_its_lost_link_does_not_keep_it() {
    let mut stream = Stream::new("bdrmap", CYCLE);
    stream.take(["x0 x2 a1 a2 > a", "x0 x1 a1 a2 > a", "x0 x2 a1 a2 > a", "x0 x2 a1 a2 > a"]);
    assert!(stream.rounds_to_removal(&["x0 x3 b1 b2 b3 b4 b5 a1 a2 > a"]).is_some_and(|rounds| rounds <= 4));
}

#[test]
fn a_gap_that_showed_once_and_is_filled_was_no_outage() {
    let mut stream = Stream::new("bdrmap", HOUR);
    assert_eq!(stream.take(["x0 x2 * b1 b2 > b"]), ["added *"]);
    assert_eq!(stream.take(["x0 x3 a1 b1 b2 > b"]), ["added a1", "reinferred *"]);
}

#[test]
fn a_trace_that_spans_a_change_of_route_does_not_give_the_link_to_another_neighbour() {
    // The router at x7 is c's. Its other provider has a longer way there, or one as long.
    const DIRECT: &str = "x0 x1 x7 c1 c2 c! > c";
    for rest in ["b2 b3 b4 c2 c! > c", "b2 c2 c! > c"] {
        let (spliced, detour) = (format!("x0 x1 x7 {rest}"), format!("x0 x1 b1 {rest}"));
        let mut stream = Stream::new("bdrmap", 60);
        stream.map.engine.push(super::scenario::relationships("x>b x>c b>c"));
        stream.take([DIRECT; 6]);

        let next_routers = |stream: &Stream| {
            stream.map.engine.routers().into_iter().find(|row| row.router == addr("x7")).unwrap().next_routers
        };
        stream.take([&spliced]);
        assert_eq!(next_routers(&stream), [addr("b2"), addr("c1")]);
        stream.take([&detour; 4]);
        assert_eq!(next_routers(&stream), [addr("c1")]);
        assert_eq!(stream.take([DIRECT]), ["added x7"]);
        assert!(stream.map.owner("x7").starts_with('c'));
    }
}

#[test]
fn a_rare_way_through_routers_that_share_a_load_is_no_splice() {
    let mut stream = Stream::new("bdrmap", 60);
    let ways = ["x2 a3", "x1 a1", "x1 a3", "x2 a3", "x1 a1"].map(|way| format!("x0 {way} a2 > c"));
    stream.take(ways);
    assert_eq!(stream.paths().len(), 3);
}

#[test]
fn a_silent_router_on_another_way_is_not_the_one_that_was_lost() {
    assert_eq!(steady(BY_A, 60).rounds_to_removal(&["x0 x1 * b2 b3 b4 b5 a2 > c"]), Some(2));
    assert_eq!(steady(BY_A, 60).rounds_to_removal(&["x0 x1 * a3 a4 a2 > c"]), None);
    assert_eq!(steady(BY_A, 60).rounds_to_removal(&["x0 x2 * a3 a2 > c"]), Some(2));
    assert_eq!(steady(BY_A, 60).rounds_to_removal(&["x0 x2 * a2 > c"]), None);
}

#[test]
fn a_sample_ends_a_link_across_silent_hops_once_every_address_beyond_them_is_left() {
    let mut stream = Stream::new("bdrmap", 1);
    let lines =
        |way: &str, range: std::ops::Range<usize>| Vec::from_iter(range.map(|nth| format!("x0 x1 {way} > c{nth}")));
    let all = [lines("* a2 a4", 0..100), lines("* a3 a4", 100..200)].concat();
    assert_eq!(stream.take(all.iter().chain(&all).chain(&all)), ["added *"]);
    assert_eq!(stream.take(lines("b1 b2 b3", 0..90)), ["added b1"]);
    assert_eq!(stream.take(lines("b1 b2 b3", 100..190)), ["gone *"]);
    assert_eq!(stream.take(lines("* a3 a4", 199..200)), ["added *"]);
}

#[test]
fn a_load_that_keeps_to_one_of_its_links_ends_the_other_within_minutes() {
    let lines = |way: &str, count| Vec::from_iter((0..count).map(|nth| format!("x0 x1 {way} > c{nth}")));
    let rounds = |way| {
        let mut stream = Stream::new("bdrmap", 1);
        // The seventh destination is never traced again.
        (0..8).for_each(|_| drop(stream.take([lines("a3 a2", 7), lines("a1 a2", 7)].concat())));
        stream.rounds_to_removal(&Vec::from_iter(lines(way, 6).iter().map(String::as_str)))
    };
    assert!(rounds("a3 a2").is_some_and(|rounds| (6..10).contains(&rounds)), "{:?}", rounds("a3 a2"));
    assert_eq!(rounds("b1 b2"), None);
}

#[test]
fn a_link_across_a_silent_hop_goes_when_the_hop_beyond_is_reached_another_way() {
    assert_eq!(steady("x0 x1 * a2 a3 > a", 60).rounds_to_removal(&["x0 x1 b1 b2 a2 a3 > a"]), Some(2));
    assert_eq!(steady("x0 x1 * a2 a3 > a", 60).rounds_to_removal(&["x0 x1 a1 a2 a3 > a"]), None);
}

#[test]
fn a_stopped_trace_of_a_detour_does_not_fill_the_silence_of_the_way_back() {
    let mut stream = Stream::new("bdrmap", 60);
    stream.take(["x0 b1 b2 b3 > a", "x0 b1 > a stop", "x0 * a1 > a"]);
    let routers =
        |path: &PathRow| Vec::from_iter(path.hops.iter().map(|hop| super::scenario::name(hop.addr))).join(" ");
    assert!(stream.paths().iter().any(|path| routers(path) == "x0 a1"), "{:?}", stream.paths());
}

#[test]
fn a_link_that_a_trace_under_way_had_misread_is_gone_in_the_end() {
    let mut stream = Stream::new("bdrmap", 60);
    stream.map.engine.push(super::scenario::relationships("x>b x>c b>c"));
    assert_eq!(stream.take(["x0 x1 x7 > c", "x0 x1 x7 > c stop", "x0 x1 x7 > c stop"]), ["added x7"]);
    assert!(stream.take(["x0 x1 x7 x9 b3 b4 > c"]).contains(&"reinferred x7".to_owned()));
    let told = stream.take(["x0 x1 b1 > c stop", "x0 x1 b1 > c stop", "x0 x1 b1 x9 b3 b4 > c"]);
    assert_eq!(Vec::from_iter(told.iter().filter(|change| change.ends_with("x7"))), ["added x7", "gone x7"]);
    assert_eq!(stream.take(["x0 x1 x7 > c"]), ["added x7"]);
    assert_eq!(stream.map.owner("x7"), "c last-hop-destination");
}
