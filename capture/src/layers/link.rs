//! Link layers, down to the IP packet.

use super::{Parsed, after, byte, field, le16, le32, wifi};
use crate::counters::Counter;
use crate::packet::{be16, be32};

/// What a run of bytes starts with.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Layer {
    /// A header of this `LINKTYPE_` number.
    Link(u16),
    /// The payload that this EtherType announces.
    Ether(u16),
    Llc,
    Ppp,
    Ip,
}

pub(crate) const ETHERNET: Layer = Layer::Link(1);
pub(crate) const WIFI: Layer = Layer::Link(105);
pub(crate) const MPLS: Layer = Layer::Ether(0x8847);

/// The most tags, labels and link headers in front of one IP packet.
const MAX_HEADERS: usize = 32;

/// Strips link headers until an IP packet is left.
#[inline(always)]
pub(crate) fn to_ip(layer: Layer, data: &[u8]) -> Parsed<&[u8]> {
    if let (Layer::Link(1), Some(0x0800 | 0x86dd)) = (layer, be16(data, 12)) {
        return Ok(&data[14..]);
    }
    strip_all(layer, data)
}

fn strip_all(mut layer: Layer, mut data: &[u8]) -> Parsed<&[u8]> {
    for _ in 0..MAX_HEADERS {
        (layer, data) = match layer {
            Layer::Ip => return Ok(data),
            Layer::Link(link) => strip_link(link, data)?,
            Layer::Ether(ether_type) => strip_ether(ether_type, data)?,
            Layer::Llc => strip_llc(data)?,
            Layer::Ppp => strip_ppp(data)?,
        };
    }
    Err(Counter::TooDeep)
}

/// A header of `length` bytes with an EtherType at `at`.
fn typed(data: &[u8], at: usize, length: usize) -> Parsed<(Layer, &[u8])> {
    Ok((Layer::Ether(field(be16(data, at))?), after(data, length)?))
}

fn strip_link(link: u16, data: &[u8]) -> Parsed<(Layer, &[u8])> {
    match link {
        1 => typed(data, 12, 14),
        // Loopback: an address family in either byte order. IPv6 has another number on each system.
        0 | 108 => match field(be32(data, 0)).map(|family| family.min(family.swap_bytes()))? {
            2 | 10 | 23 | 24 | 28 | 30 => Ok((Layer::Ip, &data[4..])),
            _ => Err(Counter::NotIp),
        },
        7 => strip_arcnet(after(data, 2)?),
        129 => strip_arcnet(after(data, 4)?),
        9 | 50 => Ok((Layer::Ppp, data)),
        10 => Ok((Layer::Llc, after(data, 13)?)),
        12 | 14 | 101 | 228 | 229 => Ok((Layer::Ip, data)),
        51 => Ok((Layer::Ether(0x8864), data)),
        104 => typed(data, 2, 4),
        105 => Ok((Layer::Llc, wifi::strip(data)?)),
        113 => typed(data, 14, 16),
        276 => typed(data, 0, 20),
        127 => Ok((WIFI, after(data, usize::from(le16(data, 2)?))?)),
        192 => Ok((
            Layer::Link(le16(data, 4)?),
            after(data, usize::from(le16(data, 2)?))?,
        )),
        239 => Ok((Layer::Ip, nflog_payload(data)?)),
        149 | 258 => Ok((
            Layer::Link(le16(data, 8)?),
            after(data, le32(data, 0)? as usize)?,
        )),
        _ => Err(Counter::UnknownLink),
    }
}

fn strip_ether(ether_type: u16, data: &[u8]) -> Parsed<(Layer, &[u8])> {
    match ether_type {
        0x0800 | 0x86dd => Ok((Layer::Ip, data)),
        0x8100 | 0x88a8 | 0x9100 | 0x9200 => typed(data, 2, 4),
        0x6558 => Ok((ETHERNET, data)),
        0x8864 => Ok((Layer::Ppp, after(data, 6)?)),
        0x880b => Ok((Layer::Ppp, data)),
        0x8847 | 0x8848 if byte(data, 2)? & 1 == 0 => Ok((MPLS, after(data, 4)?)),
        // Nothing names what follows the last label: IP, or Ethernet with or without a control word.
        0x8847 | 0x8848 => match byte(data, 4)? >> 4 {
            4 | 6 => Ok((Layer::Ip, &data[4..])),
            0 if be16(data, 4) == Some(0) => Ok((ETHERNET, after(data, 8)?)),
            _ => Ok((ETHERNET, &data[4..])),
        },
        ..=1500 => Ok((Layer::Llc, data)),
        _ => Err(Counter::NotIp),
    }
}

fn strip_llc(data: &[u8]) -> Parsed<(Layer, &[u8])> {
    if data.starts_with(&[0xaa, 0xaa, 3, 0, 0]) {
        typed(data, 6, 8)
    } else {
        Err(Counter::NotIp)
    }
}

fn strip_ppp(data: &[u8]) -> Parsed<(Layer, &[u8])> {
    match data.strip_prefix(&[0xff, 3]).unwrap_or(data) {
        [0, 0x21 | 0x57, rest @ ..] | [0x21 | 0x57, rest @ ..] => Ok((Layer::Ip, rest)),
        [2, 0x81, rest @ ..] => Ok((MPLS, rest)),
        _ => Err(Counter::NotIp),
    }
}

fn strip_arcnet(data: &[u8]) -> Parsed<(Layer, &[u8])> {
    match data {
        [0xf0, rest @ ..] | [0xd4 | 0xc4, 0, _, _, rest @ ..] => Ok((Layer::Ip, rest)),
        [0xd4 | 0xc4, 0xff, _, _, _, 0, _, _, rest @ ..] => Ok((Layer::Ip, rest)),
        _ => Err(Counter::NotIp),
    }
}

/// NFLOG is a list of attributes in the capturing host's byte order, one of which is the packet.
fn nflog_payload(data: &[u8]) -> Parsed<&[u8]> {
    const PAYLOAD: u16 = 9;
    let mut rest = after(data, 4)?;
    while !rest.is_empty() {
        let (mut length, mut kind) = (le16(rest, 0)?, le16(rest, 2)?);
        if kind & 0x3f == 0 {
            (length, kind) = (length.swap_bytes(), kind.swap_bytes());
        }
        if kind == PAYLOAD {
            return Ok(&rest[4..]);
        }
        rest = after(rest, usize::from(length).max(4).next_multiple_of(4))?;
    }
    Err(Counter::NotIp)
}

/// A link type's number, with its name if it is one that people often capture by mistake.
pub fn link_name(link: u16) -> String {
    let name = match link {
        6 => "IEEE802_5",
        8 => "SLIP",
        107 => "FRELAY",
        117 => "PFLOG",
        119 => "IEEE802_11_PRISM",
        147..=162 => "USER",
        163 => "IEEE802_11_AVS",
        187 | 201 => "BLUETOOTH_HCI_H4",
        189 | 220 => "USB_LINUX",
        195 | 215 | 230 => "IEEE802_15_4",
        197 => "ERF",
        227 => "CAN_SOCKETCAN",
        231 => "DBUS",
        249 => "USBPCAP",
        252 => "WIRESHARK_UPPER_PDU",
        253 => "NETLINK",
        _ => return link.to_string(),
    };
    format!("{link} ({name})")
}
