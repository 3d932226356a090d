//! Alias resolution under loss, on busy counters.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bdrflow_producers::{AliasConfig, Policy, Resolver};
use bdrflow_schemas::task::Work;
use bdrflow_schemas::{Alias, AliasMethod, Reply};
use bdrflow_simulator::{Config, TrueRouter};

use crate::rig::{Rig, task, trace_of, traces_only};

type Pair = [IpAddr; 2];

struct Tally {
    candidates: usize,
    false_aliases: Vec<Alias>,
    resolvable: usize,
    found: usize,
    methods: BTreeSet<AliasMethod>,
}

/// Traces the Internet, then tests every true pair among the addresses of one family that the traces met, and
/// enough false pairs of nearby addresses to make `wanted`.
fn resolve(config: Config, aliases: AliasConfig, ipv4: bool, wanted: usize) -> Tally {
    let mut rig = Rig::new(config);
    rig.hello.sources.retain(|source| source.is_ipv4() == ipv4);
    let reports = rig.run(&mut rig.planner(traces_only()), None);
    let (mut resolver, policy) = (Resolver::new(aliases, &rig.hello), Policy::default());
    let mut router_of = BTreeMap::new();
    for trace in reports.iter().filter_map(trace_of) {
        resolver.add_trace(rig.now, trace, trace.hops.len(), None);
        let hops = trace.hops.iter().filter(|hop| hop.reply == Reply::TimeExceeded && policy.permits(hop.addr));
        router_of.extend(hops.map(|hop| (hop.addr, rig.internet.router_at(hop.addr).unwrap())));
    }
    let addrs: Vec<IpAddr> = router_of.keys().copied().collect();
    let by_distance = (1..addrs.len()).flat_map(|apart| addrs.iter().zip(&addrs[apart..]).map(|(a, b)| [*a, *b]));
    let (true_pairs, false_pairs): (Vec<Pair>, Vec<Pair>) =
        by_distance.partition(|[a, b]| router_of[a] == router_of[b]);
    let candidates: Vec<&Pair> = true_pairs.iter().chain(&false_pairs).take(wanted).collect();
    candidates.iter().for_each(|[a, b]| resolver.add_pair(rig.now, *a, *b));

    let mut room = 50;
    loop {
        while let Some(ping) = (room > 0).then(|| resolver.poll_task(rig.now)).flatten() {
            rig.prober.handle_task(rig.now, task(Work::Ping(ping)));
            room -= 1;
        }
        let Some(reports) = rig.step(resolver.poll_timeout().filter(|_| room > 0)) else { break };
        room += reports.len();
        reports.iter().for_each(|report| resolver.handle_report(rig.now, report));
    }
    assert_eq!(resolver.pending(), 0);

    let same: Vec<Alias> = std::iter::from_fn(|| resolver.poll_alias()).filter(|alias| alias.same).collect();
    let routers: Vec<TrueRouter> = rig.internet.routers().collect();
    let resolvable: Vec<&Pair> = (true_pairs.iter())
        .filter(|[a, _]| routers[router_of[a]].shared_counter || routers[router_of[a]].common_source)
        .collect();
    let root = components(&same);
    Tally {
        candidates: candidates.len(),
        found: resolvable.iter().filter(|[a, b]| root(*a) == root(*b)).count(),
        resolvable: resolvable.len(),
        methods: same.iter().map(|alias| alias.method).collect(),
        false_aliases: (same.iter())
            .filter(|alias| rig.internet.router_at(alias.addrs[0]) != rig.internet.router_at(alias.addrs[1]))
            .cloned()
            .collect(),
    }
}

/// Names each address by the lowest that aliases join it to.
fn components(aliases: &[Alias]) -> impl Fn(IpAddr) -> IpAddr + use<> {
    fn root(parents: &BTreeMap<IpAddr, IpAddr>, addr: IpAddr) -> IpAddr {
        parents.get(&addr).map_or(addr, |parent| root(parents, *parent))
    }
    let mut parents = BTreeMap::new();
    for alias in aliases {
        let [a, b] = alias.addrs.map(|addr| root(&parents, addr));
        if a != b {
            parents.insert(a.max(b), a.min(b));
        }
    }
    move |addr| root(&parents, addr)
}

/// `BDRFLOW_SEED` picks another Internet.
fn busy(ases: usize) -> Config {
    let seed = std::env::var("BDRFLOW_SEED").map_or(1, |seed| seed.parse().unwrap());
    Config { seed, ases, loss: 0.02, busiest_counter: 10_000.0, ..Config::default() }
}

#[test]
fn ten_thousand_pairs_give_no_false_alias_and_nine_in_ten_true_ones() {
    let Tally { candidates, false_aliases, resolvable, found, methods } =
        resolve(busy(1500), AliasConfig::default(), true, 10_000);
    println!("{candidates} pairs: {} false aliases, {found} of {resolvable} true ones", false_aliases.len());
    assert_eq!((candidates, false_aliases), (10_000, vec![]));
    assert!(resolvable >= 200 && found * 10 >= resolvable * 9);
    assert!(methods.contains(&AliasMethod::Ally) && methods.contains(&AliasMethod::Mercator));
}

#[test]
fn fragment_identifiers_resolve_ipv6_aliases() {
    let tally = resolve(Config { ipv6: true, ..busy(800) }, AliasConfig::default(), false, 1000);
    println!("IPv6: {} of {} true pairs", tally.found, tally.resolvable);
    assert_eq!(tally.false_aliases, []);
    // Only an echo reply can be made to fragment, so a router that ignores pings keeps its counter to itself.
    assert!(tally.methods.contains(&AliasMethod::Ally) && tally.found * 3 > tally.resolvable * 2);
}
