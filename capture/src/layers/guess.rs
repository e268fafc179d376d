//! Judges what bytes are, where no header says so or a header cannot be trusted.

use super::ip::{FRAGMENT, GRE, ICMP, ICMPV6, IPV4, IPV6, TCP, UDP};
use super::link::{self, ETHERNET, Inner, Layer};
use super::numbers::ether_type;
use crate::packet::be16;

/// Room for padding, a frame check sequence and a MACsec check value.
const MAX_TRAILER_BYTES: usize = 64;
const COMMON_PROTOCOLS: [u8; 8] = [UDP, TCP, ICMP, ICMPV6, FRAGMENT, GRE, IPV4, IPV6];

/// Whether link headers, if there are any, are followed by what looks like an IP packet.
pub(super) fn leads_to_ip((layer, data): Inner<'_>) -> bool {
    link::to_ip(layer, data).is_ok_and(is_ip)
}

/// Whether this looks like an Ethernet frame with IP or ARP in it.
pub(super) fn is_ethernet(frame: &[u8]) -> bool {
    leads_to_ip((ETHERNET, frame))
        || matches!(
            link::last_layer(ETHERNET, frame),
            (Layer::Ether(ether_type::ARP), _)
        )
}

/// Whether this looks like an IP packet. One that was cut, or has a trailer, must have a common protocol.
pub(super) fn is_ip(data: &[u8]) -> bool {
    length_and_protocol(data).is_some_and(|(length, protocol)| {
        let could_fit = data.len() <= length + MAX_TRAILER_BYTES;
        length == data.len() || (could_fit && COMMON_PROTOCOLS.contains(&protocol))
    })
}

/// Whether this is an IP header that gives exactly the length of the bytes.
pub(super) fn is_whole_ip(data: &[u8]) -> bool {
    length_and_protocol(data).is_some_and(|(length, _)| length == data.len())
}

fn length_and_protocol(data: &[u8]) -> Option<(usize, u8)> {
    const V4_MIN_HEADER_BYTES: usize = 20;
    const V4_LENGTH_AT: usize = 2;
    const V4_FLAGS_AT: usize = 6;
    const V4_RESERVED_FLAG: u8 = 0x80;
    const V4_PROTOCOL_AT: usize = 9;
    const V6_HEADER_BYTES: usize = 40;
    const V6_LENGTH_AT: usize = 4;
    const V6_PROTOCOL_AT: usize = 6;

    let first = *data.first()?;
    match first >> 4 {
        4 => {
            let header_bytes = 4 * usize::from(first & 0x0f);
            let length = usize::from(be16(data, V4_LENGTH_AT)?);
            let is_valid = (V4_MIN_HEADER_BYTES..=length).contains(&header_bytes)
                && data.get(V4_FLAGS_AT)? & V4_RESERVED_FLAG == 0;
            is_valid.then_some((length, *data.get(V4_PROTOCOL_AT)?))
        }
        6 => {
            let length = V6_HEADER_BYTES + usize::from(be16(data, V6_LENGTH_AT)?);
            Some((length, *data.get(V6_PROTOCOL_AT)?))
        }
        _ => None,
    }
}
