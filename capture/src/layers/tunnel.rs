//! Tunnel headers: each gives the layer that it carries.

use super::link::{ETHERNET, Layer, MPLS, WIFI};
use super::{Parsed, after, byte, field};
use crate::counters::Counter;
use crate::packet::be16;

type Inner<'a> = (Layer, &'a [u8]);

/// GRE, with PPTP's variant and ERSPAN I to III.
pub(crate) fn gre(data: &[u8]) -> Parsed<Inner<'_>> {
    let (flags, protocol) = (field(be16(data, 0))?, field(be16(data, 2))?);
    let has = |mask: u16| flags & mask != 0;
    let (routed, version, sequenced) = (has(0x4000), flags & 7, has(0x1000));
    if routed || version > 1 {
        return Err(Counter::OtherProtocol);
    }
    let optional = [
        has(0x8000),
        has(0x2000),
        sequenced,
        version == 1 && has(0x0080),
    ];
    let rest = after(
        data,
        4 + 4 * optional.into_iter().filter(|&present| present).count(),
    )?;
    match protocol {
        0x88be if sequenced => Ok((ETHERNET, after(rest, 8)?)),
        0x88be => Ok((ETHERNET, rest)),
        0x22eb => {
            let word = field(be16(rest, 10))?;
            let layer = if (word >> 10) & 0x1f == 2 {
                Layer::Ip
            } else {
                ETHERNET
            };
            Ok((layer, after(rest, if word & 1 == 0 { 12 } else { 20 })?))
        }
        _ => Ok((Layer::Ether(protocol), rest)),
    }
}

/// The tunnel that is registered for a UDP port, if the bytes are its header.
pub(crate) fn in_udp(port: u16, data: &[u8]) -> Option<Inner<'_>> {
    match port {
        4789 | 8472 if data.first()? & 0x08 != 0 => Some((ETHERNET, data.get(8..)?)),
        6081 if data.first()? >> 6 == 0 => Some((
            Layer::Ether(be16(data, 2)?),
            data.get(8 + 4 * usize::from(data[0])..)?,
        )),
        4754 => gre(data).ok(),
        6635 => Some((MPLS, data)),
        2152 => gtp(data).ok().flatten(),
        37008 => tzsp(data),
        _ => None,
    }
}

fn gtp(data: &[u8]) -> Parsed<Option<Inner<'_>>> {
    let flags = byte(data, 0)?;
    if flags >> 4 != 3 || byte(data, 1)? != 0xff {
        return Ok(None);
    }
    let mut length = if flags & 7 == 0 { 8 } else { 12 };
    // Each extension header ends with the type of the next.
    while flags & 4 != 0 && byte(data, length - 1)? != 0 {
        length += 4 * usize::from(byte(data, length)?.max(1));
    }
    Ok(Some((Layer::Ip, after(data, length)?)))
}

fn tzsp(data: &[u8]) -> Option<Inner<'_>> {
    let (layer, mut rest) = match data {
        [1, 0 | 1, 0, 1, rest @ ..] => (ETHERNET, rest),
        [1, 0 | 1, 0, 18, rest @ ..] => (WIFI, rest),
        _ => return None,
    };
    loop {
        rest = match rest {
            [0, rest @ ..] => rest,
            [1, rest @ ..] => return Some((layer, rest)),
            [_, length, rest @ ..] => rest.get(usize::from(*length)..)?,
            _ => return None,
        };
    }
}
