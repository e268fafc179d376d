//! Tunnel headers: each gives the layer that it carries.

use super::link::{ETHERNET, Layer, MPLS, WIFI};
use super::numbers::{ether_type, tunnel_port};
use super::{Parsed, after, byte, field, ip};
use crate::counters::Counter;
use crate::packet::{Path, be16};

type Inner<'a> = (Layer, &'a [u8]);

/// GRE, with PPTP's variant and ERSPAN I to III.
pub(crate) fn gre(data: &[u8]) -> Parsed<Inner<'_>> {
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

/// The tunnel that an IP protocol other than UDP, TCP and ICMP carries.
pub(crate) fn in_ip(protocol: u8, data: &[u8]) -> Parsed<Inner<'_>> {
    match protocol {
        ip::IPV4 | ip::IPV6 => Ok((Layer::Ip, data)),
        ip::MPLS => Ok((MPLS, data)),
        ip::GRE => gre(data),
        _ => Err(Counter::OtherProtocol),
    }
}

/// The tunnel that is registered for a UDP port, if the bytes are its header.
pub(crate) fn in_udp<'a>(path: &Path, data: &'a [u8], vxlan_ports: &[u16]) -> Option<Inner<'a>> {
    match path.to.port {
        port if vxlan_ports.contains(&port) => vxlan(data),
        tunnel_port::VXLAN | tunnel_port::VXLAN_LINUX => vxlan(data),
        tunnel_port::GENEVE => geneve(data),
        tunnel_port::GRE => gre(data).ok(),
        tunnel_port::MPLS => Some((MPLS, data)),
        tunnel_port::GTP_U => gtp(data).ok().flatten(),
        tunnel_port::TZSP => tzsp(data),
        _ => None,
    }
}

fn vxlan(data: &[u8]) -> Option<Inner<'_>> {
    const HAS_NETWORK_ID: u8 = 0x08;
    const HEADER_BYTES: usize = 8;

    if data.first()? & HAS_NETWORK_ID == 0 {
        return None;
    }
    Some((ETHERNET, data.get(HEADER_BYTES..)?))
}

fn geneve(data: &[u8]) -> Option<Inner<'_>> {
    const PROTOCOL_AT: usize = 2;
    const HEADER_BYTES: usize = 8;

    let version = data.first()? >> 6;
    if version != 0 {
        return None;
    }

    let option_bytes = 4 * usize::from(data[0]);
    let layer = Layer::Ether(be16(data, PROTOCOL_AT)?);
    Some((layer, data.get(HEADER_BYTES + option_bytes..)?))
}

fn gtp(data: &[u8]) -> Parsed<Option<Inner<'_>>> {
    const GTP_VERSION_1: u8 = 3;
    const USER_DATA: u8 = 0xff;
    const HAS_OPTIONS: u8 = 0x07;
    const HAS_EXTENSION: u8 = 0x04;
    const SHORT_HEADER_BYTES: usize = 8;
    const LONG_HEADER_BYTES: usize = 12;

    let flags = byte(data, 0)?;
    if flags >> 4 != GTP_VERSION_1 || byte(data, 1)? != USER_DATA {
        return Ok(None);
    }

    let mut length = if flags & HAS_OPTIONS == 0 {
        SHORT_HEADER_BYTES
    } else {
        LONG_HEADER_BYTES
    };
    // Each extension header ends with the type of the next.
    while flags & HAS_EXTENSION != 0 && byte(data, length - 1)? != 0 {
        length += 4 * usize::from(byte(data, length)?.max(1));
    }
    Ok(Some((Layer::Ip, after(data, length)?)))
}

fn tzsp(data: &[u8]) -> Option<Inner<'_>> {
    const VERSION: u8 = 1;
    const RECEIVED: u8 = 0;
    const TO_TRANSMIT: u8 = 1;
    const OF_ETHERNET: u8 = 1;
    const OF_WIFI: u8 = 18;
    const TAG_PADDING: u8 = 0;
    const TAG_END: u8 = 1;

    let (layer, mut rest) = match data {
        [VERSION, RECEIVED | TO_TRANSMIT, 0, OF_ETHERNET, rest @ ..] => (ETHERNET, rest),
        [VERSION, RECEIVED | TO_TRANSMIT, 0, OF_WIFI, rest @ ..] => (WIFI, rest),
        _ => return None,
    };
    loop {
        rest = match rest {
            [TAG_PADDING, rest @ ..] => rest,
            [TAG_END, rest @ ..] => return Some((layer, rest)),
            [_, length, rest @ ..] => rest.get(usize::from(*length)..)?,
            _ => return None,
        };
    }
}
