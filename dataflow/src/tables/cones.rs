//! Customer cones, derived from the transit relationships.

use std::sync::OnceLock;

use bdrflow_schemas::Asn;
use rustc_hash::FxHashMap;

/// The transit graph with its ASes numbered densely, so that walking a cone of 30,000 needs no hashing.
#[derive(Default)]
pub struct Cones {
    places: FxHashMap<Asn, Place>,
    nodes: Vec<Node>,
}

type Place = u32;

#[derive(Default)]
struct Node {
    asn: Asn,
    customers: Vec<Place>,
    providers: Vec<Place>,
    /// Worked out when first asked for.
    size: OnceLock<usize>,
    upstreams: OnceLock<Box<[Asn]>>,
}

impl Cones {
    /// From each provider and customer.
    pub fn new(transit: impl Iterator<Item = [Asn; 2]>) -> Cones {
        let Cones { mut places, mut nodes } = Cones::default();
        for pair in transit {
            let [provider, customer] = pair.map(|asn| {
                *places.entry(asn).or_insert_with(|| {
                    nodes.push(Node { asn, ..Node::default() });
                    (nodes.len() - 1) as Place
                })
            });
            nodes[provider as usize].customers.push(customer);
            nodes[customer as usize].providers.push(provider);
        }
        Cones { places, nodes }
    }

    fn node(&self, asn: Asn) -> Option<&Node> {
        self.places.get(&asn).map(|place| &self.nodes[*place as usize])
    }

    pub fn size(&self, asn: Asn) -> usize {
        let provider = self.node(asn).filter(|node| !node.customers.is_empty());
        provider.map_or(1, |node| *node.size.get_or_init(|| self.reach(&[asn], |node| &node.customers).len()))
    }

    pub fn holds(&self, asn: Asn, member: Asn) -> bool {
        let Some(node) = self.node(member) else { return false };
        node.upstreams.get_or_init(|| self.holding(&[member]).into()).binary_search(&asn).is_ok()
    }

    /// The ASes whose cones hold any of these, sorted.
    pub fn holding(&self, members: &[Asn]) -> Vec<Asn> {
        let places = self.reach(members, |node| &node.providers);
        let mut asns: Vec<Asn> = places.into_iter().map(|place| self.nodes[place as usize].asn).collect();
        asns.sort_unstable();
        asns
    }

    fn reach(&self, from: &[Asn], along: impl Fn(&Node) -> &[Place]) -> Vec<Place> {
        let mut seen = vec![0_u64; self.nodes.len().div_ceil(64)];
        let mut is_new = |place: &Place| {
            let (word, bit) = (&mut seen[*place as usize / 64], 1 << (place % 64));
            std::mem::replace(word, *word | bit) & bit == 0
        };
        let mut found: Vec<Place> = from.iter().filter_map(|asn| self.places.get(asn)).copied().collect();
        found.retain(&mut is_new);
        let mut walked = 0;
        while let Some(place) = found.get(walked) {
            found.extend(along(&self.nodes[*place as usize]).iter().copied().filter(&mut is_new));
            walked += 1;
        }
        found
    }
}
