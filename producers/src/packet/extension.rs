//! MPLS label stacks in ICMP extensions (RFC 4884 and RFC 4950).

use bdrflow_schemas::MplsLabel;

use super::u16_at;

/// Where routers older than RFC 4884 put the extension, without saying so.
const LEGACY_OFFSET: usize = 128;

/// The labels in the `body` of an ICMP error, which says that its quote is `quote_length` bytes long.
pub(super) fn labels(body: &[u8], quote_length: usize) -> Vec<MplsLabel> {
    find_stack(body.get(quote_length.max(LEGACY_OFFSET)..).unwrap_or_default())
        .unwrap_or_default()
        .as_chunks()
        .0
        .iter()
        .map(|entry| {
            let entry = u32::from_be_bytes(*entry);
            MplsLabel {
                label: entry >> 12,
                traffic_class: (entry >> 9 & 7) as u8,
                bottom: entry >> 8 & 1 == 1,
                ttl: entry as u8,
            }
        })
        .collect()
}

fn find_stack(extension: &[u8]) -> Option<&[u8]> {
    let sum = u16_at(extension, 2)?;
    if extension[0] >> 4 != 2 || (sum != 0 && sum != pnet_packet::util::checksum(extension, 1)) {
        return None;
    }
    let mut objects = &extension[4..];
    loop {
        let (object, rest) = objects.split_at_checked(u16_at(objects, 0)?.into())?;
        if object.get(2..4)? == [1, 1] {
            return Some(&object[4..]);
        }
        objects = rest;
    }
}
