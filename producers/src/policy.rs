//! Which addresses may be probed.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::span::Span;

/// Space that holds no router's interface. No `--allow` opens it.
const NEVER: [&str; 8] = [
    "0.0.0.0/8",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "224.0.0.0/4",
    "255.255.255.255/32",
    "::/8",
    "fe80::/10",
    "ff00::/8",
];

/// The rest of IANA's special-purpose and unallocated space, where private networks live.
const RESERVED: [&str; 19] = [
    "10.0.0.0/8",
    "100.64.0.0/10",
    "172.16.0.0/12",
    "192.0.0.0/24",
    "192.0.2.0/24",
    "192.88.99.0/24",
    "192.168.0.0/16",
    "198.18.0.0/15",
    "198.51.100.0/24",
    "203.0.113.0/24",
    "240.0.0.0/4",
    "::/3",
    "2001::/32",
    "2001:2::/48",
    "2001:db8::/32",
    "2002::/16",
    "3fff::/20",
    "4000::/2",
    "8000::/1",
];

/// The addresses that are allowed, not blocked and not reserved.
#[derive(Clone, Debug)]
pub struct Policy {
    /// Sorted and disjoint.
    open: Vec<Span>,
}

impl Default for Policy {
    fn default() -> Self {
        Policy::new(&[], &[])
    }
}

impl Policy {
    /// An empty `allow` allows all public space. Reserved space opens only to an `allow` prefix that lies inside it,
    /// so that `0.0.0.0/0` does not open it by accident. `block` always wins.
    pub fn new(allow: &[IpNet], block: &[IpNet]) -> Self {
        let reserved = parse(&RESERVED);
        let everything = parse(&["0.0.0.0/0", "::/0"]);
        let allow = if allow.is_empty() { &everything } else { allow };
        let closed = sorted(parse(&NEVER).iter().chain(block));
        let mut allowed: Vec<Span> = allow
            .iter()
            .flat_map(|prefix| Span::from(*prefix).without(sorted(reserved.iter().filter(|r| !r.contains(prefix)))))
            .collect();
        allowed.sort();
        allowed.dedup_by(|next, kept| {
            let joins = next.first <= kept.last;
            if joins {
                kept.last = kept.last.max(next.last);
            }
            joins
        });
        Policy { open: allowed.into_iter().flat_map(|span| span.without(closed.iter().copied())).collect() }
    }

    pub fn permits(&self, addr: IpAddr) -> bool {
        self.first_open(Span { first: addr, last: addr }).is_some()
    }

    /// The first permitted run of addresses within `span`.
    pub(crate) fn first_open(&self, span: Span) -> Option<Span> {
        self.open.get(self.open.partition_point(|open| open.last < span.first))?.overlap(span)
    }
}

fn parse(prefixes: &[&str]) -> Vec<IpNet> {
    prefixes.iter().map(|prefix| prefix.parse().expect("a constant prefix")).collect()
}

fn sorted<'a>(prefixes: impl Iterator<Item = &'a IpNet>) -> Vec<Span> {
    let mut spans: Vec<Span> = prefixes.map(|prefix| Span::from(*prefix)).collect();
    spans.sort();
    spans
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(allow: &[&str], block: &[&str], permitted: &[&str], refused: &[&str]) {
        let policy = Policy::new(&parse(allow), &parse(block));
        for (addrs, expected) in [(permitted, true), (refused, false)] {
            for addr in addrs {
                assert_eq!(policy.permits(addr.parse().unwrap()), expected, "{addr}");
            }
        }
    }

    #[test]
    fn reserved_space_is_closed_even_when_everything_is_allowed() {
        let refused =
            ["10.0.0.1", "192.0.2.1", "224.0.0.1", "255.255.255.255", "::ffff:11.0.0.1", "fd00::1", "ff02::1"];
        for allow in [&[][..], &["0.0.0.0/0", "::/0"]] {
            check(allow, &[], &["9.255.255.255", "11.0.0.0", "223.255.255.255", "2a00::1"], &refused);
        }
    }

    #[test]
    fn an_allow_list_opens_private_space_and_closes_the_rest() {
        let allow = ["10.1.0.0/16", "10.1.2.0/24", "fd00::/8", "127.0.0.0/8"];
        check(&allow, &[], &["10.1.255.255", "fd00::1"], &["10.2.0.0", "11.0.0.1", "127.0.0.1", "2a00::1"]);
    }

    #[test]
    fn the_blocklist_wins() {
        let block = ["11.1.0.0/16", "11.1.1.0/24", "11.255.255.255/32"];
        check(&["11.0.0.0/8", "11.1.2.0/24"], &block, &["11.0.255.255", "11.2.0.0"], &["11.1.2.1", "11.255.255.255"]);
    }
}
