//! The worked examples of the MAP-IT paper. Here `x` is Internet2.

use bdrflow_schemas::{Row, TableKind};

use super::scenario::{Scenario, asn, trace};
use crate::{Config, Method};

fn mapit(related: &str, lines: &[&str]) -> Scenario {
    Scenario::run("mapit", false, related, lines)
}

/// So that no AS is a stub.
const ISPS: &str = "x>z a>z b>z c>z n>z g>z y>z";

#[test]
fn figure_1_one_trace_is_not_enough() {
    assert_eq!(mapit(ISPS, &["a1 a2 g1 > g"]).links(), [""; 0]);
}

/// `n1.10` is NORDUnet's address on the New York router, `g` is GEANT, `y` NYSERNet, and `x2` the internal interface.
const FIGURE_2: [&str; 6] = [
    "n5 n1.10 x1 > a1",
    "n5 n1.10 x2 a1 > a2",
    "n5 n1.10 x2 b1 > b1.9",
    "n5 n1.10 y1 > y1.9",
    "g1 x3 y1 > y2.9",
    "g2 x3 x2 * > a3",
];

#[test]
fn figures_2_and_3_forward_and_backward_inferences_and_a_second_pass() {
    let scenario = mapit(ISPS, &FIGURE_2);
    assert_eq!(scenario.links(), ["g1,g2>x3 gx backward", "n5>n1.10 nx forward", "n1.10,x3>y1 xy backward"]);
    assert_eq!(scenario.owner("x2"), "x origin");
}

#[test]
fn the_other_side_of_a_link_is_inferred_with_it() {
    let scenario = mapit(ISPS, &[&FIGURE_2[..], &["back: x7 n1.9 > n"]].concat());
    assert!(scenario.links().contains(&"x7>n1.9 xn other-side".to_owned()), "{:?}", scenario.links());
    // With the /30's first address in use, the link is a /31 and n1.9 is not on it.
    let scenario = mapit(ISPS, &[&FIGURE_2[..], &["back: x7 n1.9 > n", "n1.8 > n2"]].concat());
    assert_eq!(scenario.owner("n1.9"), "n origin");
}

#[test]
fn figure_4_of_dual_inferences_the_forward_one_stands() {
    let scenario = mapit(ISPS, &["a1 b1 c1 > c1.9", "a2 b1 c2 > c2.9"]);
    assert_eq!(scenario.links(), ["a1,a2>b1 bc forward"]);
}

const FIGURE_5: [&str; 4] = ["x5 x1 a1 > a1.9", "x5 x1 a2 > a2.9", "x5 x2 a1 > a3.9", "x5 x2 a2 > a4.9"];

#[test]
fn figure_5_of_inverse_inferences_the_forward_ones_stand() {
    assert_eq!(mapit(ISPS, &FIGURE_5).links(), ["x5>x1 xa forward", "x5>x2 xa forward"]);
}

#[test]
fn inverse_inferences_are_uncertain_when_the_other_side_has_one_too() {
    let back = ["back: a7 a1.2 x8 > x8.9", "back: a7 a1.2 x9 > x9.9"];
    let links = mapit(ISPS, &[&FIGURE_5[..], &back].concat()).links();
    for link in ["x5>x1 xa forward?", "x1,x2>a1 xa backward?"] {
        assert!(links.contains(&link.to_owned()), "{links:?}");
    }
}

#[test]
fn an_inference_is_removed_once_its_neighbours_map_elsewhere() {
    // At first b1 seems to follow a's routers; then a1 and a2 turn out to be b's.
    let lines = ["a5 a1 b1 > b1.9", "a5 a2 b1 > b2.9", "a5 a1 b3 > b3.9", "a5 a2 b4 > b4.9"];
    assert_eq!(mapit(ISPS, &lines).links(), ["a5>a1 ab forward", "a5>a2 ab forward"]);
}

#[test]
fn a_lone_next_hop_counts_only_in_a_stub() {
    assert_eq!(mapit("x>a", &["x5 x1 a1 > a"]).links(), ["x5>x1 xa stub"]);
    assert_eq!(mapit("x>a a>b", &["x5 x1 a1 > a"]).links(), [""; 0]);
}

#[test]
fn siblings_count_as_one_as() {
    let org = |letter| Row::Org { asn: asn(letter), org: "one".to_owned(), name: None };
    let scenario = mapit(ISPS, &["x5 x1 a1 > a", "x5 x1 b1 > b"]);
    assert_eq!(scenario.links(), [""; 0]);
    assert_eq!(scenario.with(TableKind::Orgs, vec![org('a'), org('b')]).links(), ["x5>x1 xa forward"]);
}

#[test]
fn a_trace_with_a_cycle_or_a_hop_quoting_ttl_zero_gives_no_adjacency() {
    assert_eq!(mapit(ISPS, &["x5 x1 a1 > a1.9", "x5 x1 a2 a3 a2 > a2.9"]).links(), [""; 0]);
    let mut scenario = mapit(ISPS, &["x5 x1 a1 > a1.9"]);
    let mut buggy = trace("x5 x1 a2 > a2.9", 1);
    buggy.hops[2].quoted_ttl = Some(0);
    scenario.engine.push(buggy);
    assert_eq!(scenario.with(TableKind::Orgs, Vec::new()).links(), [""; 0]);
}

#[test]
fn the_factor_sets_the_share_that_the_commonest_as_needs() {
    for (factor, links) in [(0.5, 1), (0.6, 0)] {
        let mut scenario = Scenario::new(Config { method: Method::Mapit { factor }, ..Config::default() }, ISPS);
        for next in ["a1", "a2", "b1", "c1"] {
            scenario.engine.push(trace(&format!("x5 x1 {next} > {next}.9"), 1));
        }
        assert_eq!(scenario.with(TableKind::Orgs, Vec::new()).links().len(), links, "f = {factor}");
    }
}
