//! The networks, each with its size and habits.

use bdrflow_schemas::Asn;
use rand::RngExt;
use rand::seq::{SliceRandom, index};

use super::Builder;
use crate::model::{City, Filter, Network, Numbering, Tier, Tunnels};

impl Builder {
    pub(super) fn found_networks(&mut self) {
        let ases = self.world.config.ases;
        for _ in 0..(ases / 12).clamp(4, 60) {
            let city = City { east: self.rng.random_range(0.0..60e3), north: self.rng.random_range(0.0..20e3) };
            self.world.cities.push(city);
        }
        // Both widths of AS number, and none that is reserved or private.
        let public = (1000..64_000).filter(|&number| number != 23_456).chain(131_072..181_072);
        self.unused_asns = public.map(Asn).collect();
        self.unused_asns.shuffle(&mut self.rng);

        let top = (ases.ilog2() as usize - 2).min(14);
        let large = top + 3 + ases / 80;
        let regional = large + ases / 8;
        // The first host is large; later ones alternate, while large networks last.
        let (mut larges, mut regionals) = (top..large, large..regional);
        self.hosts = (0..self.world.config.vp_networks)
            .filter_map(|nth| (nth % 2 == 0).then(|| larges.next()).flatten().or_else(|| regionals.next()))
            .collect();
        for id in 0..ases {
            let tier = match id {
                _ if id < top => Tier::Top,
                _ if id < large => Tier::Large,
                _ if id < regional => Tier::Regional,
                _ => Tier::Stub,
            };
            let network = self.network(tier, self.hosts.contains(&id));
            self.world.networks.push(network);
        }
    }

    fn network(&mut self, tier: Tier, has_vps: bool) -> Network {
        let config = self.world.config;
        let (stub, all_cities) = (tier == Tier::Stub, self.world.cities.len());
        let city_count = match tier {
            Tier::Top => (all_cities / 3).max(3),
            Tier::Large if has_vps => (all_cities / 4).max(4),
            Tier::Large => self.rng.random_range(2..=(all_cities / 5).max(2)),
            Tier::Regional => self.rng.random_range(1..=3),
            Tier::Stub => 1,
        };
        let filter = if stub && !config.ideal { self.stub_filter() } else { Filter::Open };
        let backbone = !stub && !config.lab && !config.ideal;
        let has_sibling = self.chance(if has_vps { 0.6 } else { 0.04 }) && !config.ideal;
        Network {
            asn: self.new_asn(),
            sibling: has_sibling.then(|| self.new_asn()),
            tier,
            cities: index::sample(&mut self.rng, all_cities, city_count).into_vec(),
            dual_stack: (self.chance(0.5) || !stub) && config.ipv6,
            balances_load: backbone && self.chance(if tier == Tier::Regional { 0.15 } else { 0.5 }),
            hosts_answer: self.chance(0.7) || filter == Filter::EchoOnly,
            filter,
            tunnels: if backbone && tier != Tier::Regional { self.tunnels() } else { Tunnels::None },
            numbering: if config.ideal { Numbering::Announced } else { self.numbering(stub) },
            short_subnets: self.chance(0.4),
            ..Network::default()
        }
    }

    fn stub_filter(&mut self) -> Filter {
        use Filter::*;
        self.weighted(&[(52, Open), (38, Firewall), (5, Silent), (2, Prohibit), (3, EchoOnly)])
    }

    fn tunnels(&mut self) -> Tunnels {
        use Tunnels::*;
        self.weighted(&[(45, None), (30, Explicit), (10, Implicit), (15, Invisible)])
    }

    fn numbering(&mut self, stub: bool) -> Numbering {
        use Numbering::*;
        match stub {
            true => self.weighted(&[(86, Announced), (4, Unannounced), (5, Private), (5, ProviderAssigned)]),
            false => self.weighted(&[(92, Announced), (8, Unannounced)]),
        }
    }
}
