//! GRE, with PPTP's variant, ERSPAN I to III and Aruba's protocol types.

use super::link::{ETHERNET, Inner, Layer, WIFI};
use super::numbers::ether_type;
use super::{Parsed, after, field, guess};
use crate::counters::Counter;
use crate::packet::be16;

pub(super) fn strip(data: &[u8]) -> Parsed<Inner<'_>> {
    const CHECKSUM: u16 = 0x8000;
    const ROUTING: u16 = 0x4000;
    const KEY: u16 = 0x2000;
    const SEQUENCE: u16 = 0x1000;
    const ACKNOWLEDGMENT: u16 = 0x0080;
    const VERSION_MASK: u16 = 0x0007;
    const PPTP_VERSION: u16 = 1;
    const HEADER_BYTES: usize = 4;
    const OPTION_BYTES: usize = 4;
    const ERSPAN_2_HEADER_BYTES: usize = 8;

    let flags = field(be16(data, 0))?;
    let protocol = field(be16(data, 2))?;
    let has = |flag: u16| flags & flag != 0;
    let version = flags & VERSION_MASK;
    if has(ROUTING) || version > PPTP_VERSION {
        return Err(Counter::OtherProtocol);
    }

    let optional = [
        has(CHECKSUM),
        has(KEY),
        has(SEQUENCE),
        version == PPTP_VERSION && has(ACKNOWLEDGMENT),
    ];
    let options = optional.into_iter().filter(|&present| present).count();
    let rest = after(data, HEADER_BYTES + OPTION_BYTES * options)?;

    match protocol {
        ether_type::ERSPAN_1_OR_2 if has(SEQUENCE) => {
            Ok((ETHERNET, after(rest, ERSPAN_2_HEADER_BYTES)?))
        }
        ether_type::ERSPAN_1_OR_2 => Ok((ETHERNET, rest)),
        ether_type::ERSPAN_3 => erspan_3(rest),
        _ if is_aruba(protocol) => Ok((aruba_layer(rest), rest)),
        _ => Ok((Layer::Ether(protocol), rest)),
    }
}

fn erspan_3(data: &[u8]) -> Parsed<Inner<'_>> {
    const FLAGS_AT: usize = 10;
    const HEADER_BYTES: usize = 12;
    const SUBHEADER_BYTES: usize = 8;
    const IP_FRAME: u16 = 2;

    let flags = field(be16(data, FLAGS_AT))?;
    let frame_type = (flags >> 10) & 0x1f;
    let has_subheader = flags & 1 != 0;

    let layer = if frame_type == IP_FRAME {
        Layer::Ip
    } else {
        ETHERNET
    };
    let length = HEADER_BYTES + SUBHEADER_BYTES * usize::from(has_subheader);
    Ok((layer, after(data, length)?))
}

/// An Aruba access point has a protocol type for each of its wireless networks, and one for itself.
fn is_aruba(protocol: u16) -> bool {
    const FIRST: u16 = 0x8200;
    const LAST: u16 = 0x8370;
    const STEP: u16 = 0x10;
    const ACCESS_POINT: u16 = 0x9000;

    protocol == ACCESS_POINT || ((FIRST..=LAST).contains(&protocol) && protocol & (STEP - 1) == 0)
}

/// Whether the frames are 802.11 or Ethernet depends on the access point's forwarding mode.
fn aruba_layer(frame: &[u8]) -> Layer {
    if !guess::leads_to_ip((WIFI, frame)) && guess::is_ethernet(frame) {
        ETHERNET
    } else {
        WIFI
    }
}
