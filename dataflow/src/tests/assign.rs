//! The heuristics of Huffaker et al., each on a router that the others read differently.

use super::scenario::Scenario;

fn owner(method: &str, related: &str, lines: &[&str]) -> String {
    Scenario::run(method, false, related, lines).owner("a1")
}

#[test]
fn election_counts_known_and_inferred_interfaces() {
    assert_eq!(owner("election", "", &["a1 b1 > b1.9", "a1 b2 > b2.9"]), "b election");
    assert_eq!(owner("election", "", &["a1 b1 > b1.9", "a1 b2 > b2.9", "a1 = a2 = a3"]), "a election");
    assert_eq!(owner("election", "", &["a1 b1 > b"]), "- none");
}

#[test]
fn a_known_mate_is_not_inferred_again() {
    assert_eq!(owner("election", "", &["a1 b1 > b", "a1 = a2 = b1.2"]), "a election");
}

#[test]
fn customer_needs_a_customer_of_every_other_as() {
    let lines = ["a1 b1 > b", "a1 c1 > c"];
    assert_eq!(owner("customer", "a>c b>c", &lines), "c customer");
    assert_eq!(owner("customer", "a>c", &lines), "- none");
}

#[test]
fn degree_picks_the_as_that_meets_the_fewest() {
    assert_eq!(owner("degree", "", &["a1 b1 > b", "a2 c1 > c"]), "b degree");
    assert_eq!(owner("degree", "", &["a1 b1 > b", "b2 c1 > c"]), "a degree");
}

#[test]
fn neighbor_counts_the_single_as_routers_around() {
    assert_eq!(owner("neighbor", "", &["a5 a1 b1 > b1.9", "a5 a1 b2 > b2.9"]), "b neighbor");
    assert_eq!(owner("neighbor", "", &["a5 a1 b1 > b"]), "- none");
}

#[test]
fn a_tiebreak_decides_only_what_the_primary_cannot() {
    assert_eq!(owner("election+customer", "a>b", &["a1 b1 > b"]), "b customer");
    assert_eq!(owner("election+customer", "a>b", &["a1 b1 > b", "a1 = a2"]), "a election");
    assert_eq!(Scenario::run("election+customer", false, "a>b", &["a5 a1 b1 > b"]).links(), ["a5>a1 ab customer"]);
}
