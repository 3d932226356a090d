//! Takes the prefixes out of a BGP UPDATE, and leaves the other attributes to the library.
//!
//! The library has one add-path switch for all address families, and takes the zero length of a default route
//! for the start of a path identifier.

use std::net::IpAddr;

use bgpkit_parser::bgp::messages::parse_bgp_update_message;
use bgpkit_parser::models::{AsnLength, BgpUpdateMessage, NetworkPrefix};
use ipnet::IpNet;

/// The marker and the length.
const BEFORE_TYPE: usize = 18;
const UPDATE: u8 = 2;
const EXTENDED_LENGTH: u8 = 0x10;
const MP_REACH_NLRI: u8 = 14;
const MP_UNREACH_NLRI: u8 = 15;
const IPV4_UNICAST: [u8; 3] = [0, 1, 1];
const IPV6_UNICAST: [u8; 3] = [0, 2, 1];
/// RFC 2858's families for unicast and multicast at once, found in old archives.
const IPV4_BOTH: [u8; 3] = [0, 1, 3];
const IPV6_BOTH: [u8; 3] = [0, 2, 3];

/// The families whose prefixes come with a path identifier.
#[derive(Clone, Copy, Default)]
pub struct AddPath {
    pub ipv4: bool,
    pub ipv6: bool,
}

#[derive(Default)]
struct Parts {
    withdrawn: Vec<NetworkPrefix>,
    announced: Vec<NetworkPrefix>,
    other_attributes: Vec<u8>,
}

/// Reads a whole UPDATE, header included, and puts the unicast prefixes of both families in its two plain lists.
pub fn parse_update(message: &[u8], add_path: AddPath, asn_length: &AsnLength) -> Result<BgpUpdateMessage, String> {
    let parts = split(message, add_path).ok_or("a damaged UPDATE")?;
    // They were read from a field with a length of 16 bits.
    let length = (parts.other_attributes.len() as u16).to_be_bytes();
    let bare = [&[0, 0][..], &length, &parts.other_attributes].concat();
    let mut update = parse_bgp_update_message(bare.into(), false, asn_length)
        .map_err(|error| format!("a damaged UPDATE: {error}"))?;
    (update.withdrawn_prefixes, update.announced_prefixes) = (parts.withdrawn, parts.announced);
    Ok(update)
}

fn split(message: &[u8], add_path: AddPath) -> Option<Parts> {
    let length = u16::from_be_bytes(*message.get(BEFORE_TYPE - 2..)?.first_chunk()?);
    let mut rest = message.get(BEFORE_TYPE..length.into())?.strip_prefix(&[UPDATE])?;
    let withdrawn = sized(&mut rest, true)?;
    let mut attributes = sized(&mut rest, true)?;
    let mut parts = Parts {
        withdrawn: prefixes(withdrawn, IPV4_UNICAST, add_path)?,
        announced: prefixes(rest, IPV4_UNICAST, add_path)?,
        ..Parts::default()
    };
    while !attributes.is_empty() {
        let whole = attributes;
        let [flags, kind] = take(&mut attributes)?;
        let mut value = sized(&mut attributes, flags & EXTENDED_LENGTH != 0)?;
        match kind {
            MP_REACH_NLRI => {
                let family = take(&mut value)?;
                let _next_hop = sized(&mut value, false)?;
                let [_reserved] = take(&mut value)?;
                parts.announced.extend(prefixes(value, family, add_path)?);
            }
            MP_UNREACH_NLRI => {
                let family = take(&mut value)?;
                parts.withdrawn.extend(prefixes(value, family, add_path)?);
            }
            _ => parts.other_attributes.extend(&whole[..whole.len() - attributes.len()]),
        }
    }
    Some(parts)
}

fn prefixes(list: &[u8], family: [u8; 3], add_path: AddPath) -> Option<Vec<NetworkPrefix>> {
    // Some routers encode their tables for BMP otherwise than their sessions negotiated.
    match family {
        IPV4_UNICAST | IPV4_BOTH => read::<4>(list, add_path.ipv4).or_else(|| read::<4>(list, !add_path.ipv4)),
        IPV6_UNICAST | IPV6_BOTH => read::<16>(list, add_path.ipv6).or_else(|| read::<16>(list, !add_path.ipv6)),
        _ => Some(Vec::new()),
    }
}

fn read<const OCTETS: usize>(mut list: &[u8], add_path: bool) -> Option<Vec<NetworkPrefix>>
where
    IpAddr: From<[u8; OCTETS]>,
{
    let mut prefixes = Vec::new();
    while !list.is_empty() {
        let path_id = if add_path { Some(u32::from_be_bytes(take(&mut list)?)) } else { None };
        let [length] = take(&mut list)?;
        let given = list.split_off(..usize::from(length).div_ceil(8))?;
        let mut octets = [0; OCTETS];
        octets.get_mut(..given.len())?.copy_from_slice(given);
        prefixes.push(NetworkPrefix::new(IpNet::new(octets.into(), length).ok()?, path_id));
    }
    // The leading zeros of a path identifier, misread.
    let defaults = prefixes.iter().filter(|found| found.prefix.prefix_len() == 0).count();
    (add_path || defaults <= 1).then_some(prefixes)
}

fn take<const N: usize>(input: &mut &[u8]) -> Option<[u8; N]> {
    input.split_off(..N)?.try_into().ok()
}

/// A field after its length, which has two bytes if `wide` and else one.
fn sized<'a>(input: &mut &'a [u8], wide: bool) -> Option<&'a [u8]> {
    let length = if wide { u16::from_be_bytes(take(input)?) } else { u8::from_be_bytes(take(input)?).into() };
    input.split_off(..usize::from(length))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Announces `ipv4` in the plain list and `ipv6` in MP_REACH_NLRI.
    fn update(ipv4: &[u8], ipv6: &[u8]) -> Vec<u8> {
        let reach = [&IPV6_UNICAST[..], &[16], &[0; 17], ipv6].concat();
        let attributes = [&[0x40, 2, 6, 2, 1, 0, 0, 0, 7, 0x80, MP_REACH_NLRI, reach.len() as u8][..], &reach].concat();
        let body = [&[UPDATE, 0, 0, 0, attributes.len() as u8][..], &attributes, ipv4].concat();
        [&[0xff; 16][..], &[0, (BEFORE_TYPE + body.len()) as u8], &body].concat()
    }

    fn announced(message: &[u8], add_path: AddPath) -> Vec<String> {
        let update = parse_update(message, add_path, &AsnLength::Bits32).unwrap();
        update
            .announced_prefixes
            .iter()
            .map(|found| format!("{} {}", found.prefix, found.path_id.unwrap_or(0)))
            .collect()
    }

    #[test]
    fn a_leading_default_route_is_no_path_identifier() {
        let message = update(&[0, 16, 1, 2, 8, 9], &[]);
        assert_eq!(announced(&message, AddPath::default()), ["0.0.0.0/0 0", "1.2.0.0/16 0", "9.0.0.0/8 0"]);
    }

    #[test]
    fn add_path_is_per_family() {
        let message = update(&[24, 1, 2, 3, 24, 4, 5, 6], &[0, 0, 0, 5, 16, 0x20, 1]);
        assert_eq!(
            announced(&message, AddPath { ipv4: false, ipv6: true }),
            ["1.2.3.0/24 0", "4.5.6.0/24 0", "2001::/16 5"]
        );
    }

    #[test]
    fn path_identifiers_that_were_never_negotiated_are_still_read() {
        assert_eq!(announced(&update(&[0, 0, 0, 1, 8, 9], &[]), AddPath::default()), ["9.0.0.0/8 1"]);
    }

    #[test]
    fn a_message_cut_anywhere_is_an_error() {
        let message = update(&[8, 9], &[16, 0x20, 1]);
        assert!(
            (0..message.len())
                .all(|end| parse_update(&message[..end], AddPath::default(), &AsnLength::Bits32).is_err())
        );
    }
}
