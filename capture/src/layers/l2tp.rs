//! Data messages of L2TP, versions 2 (RFC 2661) and 3 (RFC 3931).

use super::guess;
use super::link::{ETHERNET, Inner, Layer, SERIAL};
use crate::packet::{be16, be32};

// The first word over UDP. A control message sets a further bit.
const HAS_LENGTH: u16 = 0x4000;
const HAS_SEQUENCE: u16 = 0x0800;
const HAS_OFFSET: u16 = 0x0200;
const PRIORITY: u16 = 0x0100;
const OPTIONS: u16 = HAS_LENGTH | HAS_SEQUENCE | HAS_OFFSET | PRIORITY;

pub(super) fn in_udp(data: &[u8]) -> Option<Inner<'_>> {
    const V3_SESSION_AT: usize = 4;

    let flags = be16(data, 0)?;
    match flags & !OPTIONS {
        2 => version_2(flags, data),
        3 => in_ip(data.get(V3_SESSION_AT..)?),
        _ => None,
    }
}

fn version_2(flags: u16, data: &[u8]) -> Option<Inner<'_>> {
    const MIN_HEADER_BYTES: usize = 6;
    const LENGTH_BYTES: usize = 2;
    const SEQUENCE_BYTES: usize = 4;
    const OFFSET_BYTES: usize = 2;

    let mut length = MIN_HEADER_BYTES;
    if flags & HAS_LENGTH != 0 {
        length += LENGTH_BYTES;
    }
    if flags & HAS_SEQUENCE != 0 {
        length += SEQUENCE_BYTES;
    }
    if flags & HAS_OFFSET != 0 {
        length += OFFSET_BYTES + usize::from(be16(data, length)?);
    }
    Some((Layer::Ppp, data.get(length..)?))
}

/// Version 3, from its session ID on. The peers agreed beforehand on the kind of frame and on what comes before
/// it, so this takes the first reading that leads to an IP packet.
pub(super) fn in_ip(data: &[u8]) -> Option<Inner<'_>> {
    const CONTROL_SESSION: u32 = 0;
    /// The session ID, a cookie of 0, 4 or 8 bytes, and a sublayer of 0 or 4.
    const HEADER_LENGTHS: [usize; 4] = [4, 8, 12, 16];
    /// Those that are hardest to mistake come first.
    const LAYERS: [Layer; 3] = [ETHERNET, SERIAL, Layer::Ip];

    if be32(data, 0)? == CONTROL_SESSION {
        return None;
    }
    for layer in LAYERS {
        for length in HEADER_LENGTHS {
            let inner = (layer, data.get(length..)?);
            if guess::leads_to_ip(inner) {
                return Some(inner);
            }
        }
    }
    None
}
