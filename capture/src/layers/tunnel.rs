//! Tunnel headers: each gives the layer that it carries. The longer ones have files of their own.

use super::link::{ETHERNET, Inner, Layer, MPLS, WIFI};
use super::numbers::{ip_protocol, tunnel_port};
use super::{Parsed, after, byte, capwap, gre, guess, ip, l2tp, teredo};
use crate::counters::Counter;
use crate::dns::Message;
use crate::packet::{Path, be16};

/// The tunnel that an IP protocol other than UDP, TCP and ICMP carries.
pub(crate) fn in_ip(protocol: u8, data: &[u8]) -> Parsed<Inner<'_>> {
    match protocol {
        ip::IPV4 | ip::IPV6 => Ok((Layer::Ip, data)),
        ip::MPLS => Ok((MPLS, data)),
        ip::GRE => gre::strip(data),
        ip_protocol::L2TP => l2tp::in_ip(data).ok_or(Counter::OtherProtocol),
        _ => Err(Counter::OtherProtocol),
    }
}

/// The tunnel that is registered for a UDP port, if the bytes are its header.
pub(crate) fn in_udp<'a>(path: &Path, data: &'a [u8], vxlan_ports: &[u16]) -> Option<Inner<'a>> {
    let inner =
        to_port(path.to.port, data, vxlan_ports).or_else(|| from_port(path.from.port, data))?;

    // A DNS client can draw a tunnel's port by chance, and an ID that looks like the tunnel's header.
    let is_dns = Message::new(data)
        .is_some_and(|message| message.question_count() == 1 && message.is_exact());
    (!is_dns).then_some(inner)
}

fn to_port<'a>(port: u16, data: &'a [u8], vxlan_ports: &[u16]) -> Option<Inner<'a>> {
    match port {
        _ if vxlan_ports.contains(&port) => vxlan(data),
        tunnel_port::VXLAN | tunnel_port::VXLAN_LINUX => vxlan(data),
        tunnel_port::GENEVE => geneve(data),
        tunnel_port::GRE => gre::strip(data).ok(),
        tunnel_port::MPLS => Some((MPLS, data)),
        tunnel_port::TZSP => tzsp(data),
        _ => at_either_end(port, data),
    }
}

/// Any program can be given a tunnel's port as its source port, so an IP packet must follow the header.
fn from_port(port: u16, data: &[u8]) -> Option<Inner<'_>> {
    at_either_end(port, data).filter(|&inner| guess::leads_to_ip(inner))
}

/// The tunnels that also send from their port, to one that the peer or a NAT chose.
fn at_either_end(port: u16, data: &[u8]) -> Option<Inner<'_>> {
    match port {
        tunnel_port::L2TP => l2tp::in_udp(data),
        tunnel_port::GTP_U => gtp(data).ok().flatten(),
        tunnel_port::TEREDO => teredo::strip(data),
        tunnel_port::CAPWAP_DATA => capwap::strip(data),
        tunnel_port::HP_ERM => hp_erm(data),
        _ => None,
    }
}

/// HP's encapsulated remote mirroring. Its header has no published field to check, so the frame is checked.
fn hp_erm(data: &[u8]) -> Option<Inner<'_>> {
    const HEADER_BYTES: usize = 12;

    let frame = data.get(HEADER_BYTES..)?;
    guess::is_ethernet(frame).then_some((ETHERNET, frame))
}

pub(super) fn vxlan(data: &[u8]) -> Option<Inner<'_>> {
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
