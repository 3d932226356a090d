//! The weighing of evidence, which `bdrmap` and `bdrmapit` share. These run it over whole paths.

use bdrflow_schemas::{Asn, Row, TableKind};

use super::scenario::{Scenario, addr, asn, prefix};

fn run(related: &str, lines: &[impl AsRef<str>]) -> Scenario {
    Scenario::run("bdrmapit", false, related, &Vec::from_iter(lines.iter().map(AsRef::as_ref)))
}

/// The links without their reasons.
fn borders(scenario: &Scenario) -> Vec<String> {
    scenario.links().iter().map(|link| link.rsplit_once(' ').unwrap().0.to_owned()).collect()
}

/// Of its surest link.
fn confidence(scenario: &Scenario) -> f64 {
    scenario.engine.rated_links().map(|link| link.confidence).max().unwrap().into()
}

#[test]
fn the_provider_supplies_the_link() {
    let line = ["a1 a2 b1 b2 > b"];
    assert_eq!(run("a>b", &line).links(), ["a1>a2 ab next-hops"]);
    assert_eq!(run("b>a", &line).links(), ["a2>b1 ab origin"]);
    assert_eq!(run("b>a", &line).owner("a2"), "a uplink");
}

#[test]
fn between_peers_the_lower_address_tips_the_balance_and_a_small_lead_is_less_sure() {
    let (guest, supplier) = (run("a=b", &["a1 a2.2 b1.2 b2 > b"]), run("a=b", &["a1 a2.4 b1.4 b2 > b"]));
    assert_eq!([borders(&guest), borders(&supplier)], [["a1>a2.2 ab"], ["a2.4>b1.4 ab"]]);
    let plain = confidence(&run("a>b", &["a1 a2.2 b1.2 b2 > b"]));
    let between_peers = [confidence(&guest), confidence(&supplier)];
    assert!(between_peers.iter().all(|unsure| *unsure < plain), "{between_peers:?} against {plain}");
}

#[test]
fn several_next_hops_in_one_network_make_the_router_surely_its_own() {
    let lines: Vec<String> = (1..5).map(|hop| format!("a1 a2.2 b{hop} b9 > b{hop}.9")).collect();
    assert_eq!(run("a=b", &lines).links(), ["a1>a2.2 ab next-hops"]);
}

#[test]
fn a_router_followed_by_its_own_mate_answered_from_the_link_ahead() {
    let scenario = run("a>b", &["a1 a2 b1.2 b1.1 b5 > b", "a1 a2 a3 > a"]);
    assert_eq!(scenario.owner("b1.2"), "a outbound-address");
    assert_eq!(borders(&scenario), ["b1.2>b1 ab"]);
}

#[test]
fn of_two_hops_on_one_exchange_lan_the_second_is_the_border() {
    let scenario = run("a=b", &["a1 a2 i1 i7 b1 b2 > b"]);
    assert!(scenario.owner("i1").starts_with("a "));
    assert_eq!(borders(&scenario), ["i1>i7 ab"]);
}

#[test]
fn a_transit_network_shows_though_its_neighbours_number_both_links() {
    let scenario = run("a>t t>b t>c", &["a1 a2.2 b1 b2 > b", "a1 a2.2 c1 c2 > c", "a1 a2.2 > t"]);
    assert_eq!(borders(&scenario), ["a1>a2.2 at", "a2.2>b1 tb", "a2.2>c1 tc"]);
    let unprobed = run("t>a t=b t=c t=d", &["a1 a2.2 b1 b2 > b", "a1 a2.2 c1 c2 > c", "a1 a2.2 d1 d2 > d"]);
    assert_eq!(unprobed.owner("a2.2"), "t hidden-as");
    assert!(confidence(&unprobed) < 0.9);
}

#[test]
fn a_possible_hidden_as_does_not_overrule_the_next_hops() {
    assert_eq!(run("a>t t>b", &["a1 a2.2 b1 b2 > b"]).owner("a2.2"), "b next-hops");
}

/// Two blocks of a's space in which every address is followed by another of a's.
fn backbone() -> Vec<String> {
    let chain = |block| (0..8).map(|host| format!("a{block}.{} ", 4 * host + 2)).collect::<String>();
    vec![format!("{} {} a9 > a", chain(1), chain(2))]
}

#[test]
fn a_block_kept_for_the_backbone_is_not_given_to_a_neighbour() {
    let toward_peer = |hop| [backbone(), vec![format!("a1.2 {hop} b1.2 b2 > b")]].concat();
    let scenario = run("a=b", &toward_peer("a2.202"));
    assert_eq!(scenario.owner("a2.202"), "a backbone-block");
    assert_eq!(borders(&scenario), ["a2.202>b1.2 ab"]);
    // The same router, numbered from the block of the other borders, is the peer's.
    let others = (1..4).map(|nth| format!("a1.2 a7.{} c{nth} > c{nth}.9", 4 * nth + 2));
    let scenario = run("a=b a>c", &[toward_peer("a7.202"), others.collect()].concat());
    assert_eq!(scenario.links()[0], "a1.2>a7.202 ab border-block");
}

#[test]
fn a_stray_hop_before_a_link_does_not_become_its_near_side() {
    let mut lines = vec!["a1 a2.2 b1 > b1.9", "a3 a2.2 b2 > b2.9", "a1 a3 a4 > a", "c1 c2 a2.2 b3 > b3.9"];
    lines.extend(["c1 c2 c3 > c3.9", "c1 c2 c4 > c4.9", "c1 c2 c5 > c5.9"]);
    assert_eq!(borders(&run("a>b c=a", &lines)), ["a1,a3,c2>a2.2 ab"]);
}

#[test]
fn a_multihomed_customer_answers_both_providers_from_one_link() {
    let lines = ["a1 a2.2 b1 > b1.9", "c1 c2 a2.2 b2 > b2.9", "c1 c2 c3 > c", "a1 a4 > a"];
    assert_eq!(borders(&run("a>b c>b", &lines)), ["a1>a2.2 ab", "c2>a2.2 cb"]);
}

#[test]
fn a_router_that_traces_to_its_provider_cross_is_not_the_customers() {
    assert_eq!(borders(&run("a>b", &["a1 a2 b1 > b", "a1 a2 > a"])), ["a2>b1 ab"]);
}

#[test]
fn an_owner_seen_only_across_silent_hops_is_less_sure() {
    let (seen, unseen) = (run("a>b", &["a1 a2.2 b1 > b"]), run("a>b", &["a1 a2.2 * b1 > b"]));
    assert_eq!([borders(&seen), borders(&unseen)], [["a1>a2.2 ab"]; 2]);
    assert!(confidence(&unseen) < 0.9 && 0.9 < confidence(&seen));
}

#[test]
fn after_silent_hops_the_address_itself_can_name_the_near_side() {
    assert_eq!(run("c=a a>b", &["c1 c2 * a2.2 b1 > b", "c1 c2 c3 > c"]).links(), ["c2>a2.2 ab next-hops?"]);
}

#[test]
fn a_prefix_whose_only_origin_is_a_placeholder_falls_to_the_one_around_it() {
    let inner = |origins: &[u32]| {
        let row = Row::Prefix {
            prefix: format!("{}/24", addr("b1.0")).parse().unwrap(),
            origins: origins.iter().copied().map(Asn).collect(),
        };
        run("b>a", &["a1 b1 > c"]).with(TableKind::Prefixes, vec![row]).engine.addresses()[1].origin_asn
    };
    assert_eq!([inner(&[0]), inner(&[23_456]), inner(&[65_535])], [Some(asn('b')); 3]);
    assert_eq!([inner(&[23_456, 65_540]), inner(&[65_010, 65_540])], [Some(Asn(65_540)); 2]);
    assert_eq!(inner(&[65_010]), Some(Asn(65_010)));
}

#[test]
fn two_origins_of_one_backbone_have_no_border_between_them() {
    let shared = vec![Row::Prefix { prefix: prefix('a'), origins: vec![asn('g')] }];
    let scenario = run("a>g a>b a>c", &["c1 a1 a2 a3.2 b1 > b", "c1 a1 a2 a4 > a"]).with(TableKind::Prefixes, shared);
    assert_eq!(borders(&scenario), ["a2>a3.2 ab", "c1>a1 ca"]);
}

#[test]
fn one_address_of_the_hosting_network_does_not_claim_the_unannounced_hops_before_it() {
    let owner = |after: &str| {
        let ends = "defg".chars().map(|end| format!("x0 x1 u1 u2 {end}1 {end}2 > {end}"));
        let lines = Vec::from_iter(ends.chain([
            "x0 x1 x2 x3 > x".into(),
            "x0 x1 u1 b1 b2 > b".into(),
            format!("x0 x1 u1 u2 {after} h1 > h"),
        ]));
        let related = "x=b b>d b>e b>f b>g b>h";
        Scenario::run("bdrmap", false, related, &Vec::from_iter(lines.iter().map(String::as_str))).owner("u2")[..1]
            .to_owned()
    };
    assert_eq!([owner("x8"), owner("x8 x9")], ["b", "x"]);
}
