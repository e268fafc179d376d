//! IEEE 802.11 data frames.

use super::{Parsed, after, byte};
use crate::counters::Counter;

// The first byte of the frame control field.
const TYPE_MASK: u8 = 0x0c;
const DATA: u8 = 0x08;
const NO_BODY: u8 = 0x40;
const QOS: u8 = 0x80;
// Its second byte.
const TO_AND_FROM_DS: u8 = 0x03;
const PROTECTED: u8 = 0x40;
const HT_CONTROL: u8 = 0x80;
// The first byte of the QoS field.
const AGGREGATE: u8 = 0x80;

const HEADER_BYTES: usize = 24;
const FOURTH_ADDRESS_BYTES: usize = 6;
const QOS_BYTES: usize = 2;
const HT_CONTROL_BYTES: usize = 4;
const SUBFRAME_HEADER_BYTES: usize = 14;
const SNAP_ADDRESSES: [u8; 2] = [0xaa, 0xaa];

/// Whether this is a data frame with an encrypted body.
pub(super) fn is_protected(frame: &[u8]) -> bool {
    matches!(frame, [kind, flags, ..] if kind & TYPE_MASK == DATA && flags & PROTECTED != 0)
}

/// The LLC header and what follows it. Protected frames cannot be read.
pub(super) fn strip(frame: &[u8]) -> Parsed<&[u8]> {
    body(frame, byte(frame, 0)?, byte(frame, 1)?)
}

/// The same for a frame in which the two bytes of the frame control field have changed places.
pub(super) fn strip_swapped(frame: &[u8]) -> Parsed<&[u8]> {
    body(frame, byte(frame, 1)?, byte(frame, 0)?)
}

fn body(frame: &[u8], kind: u8, flags: u8) -> Parsed<&[u8]> {
    if kind & TYPE_MASK != DATA || kind & NO_BODY != 0 || flags & PROTECTED != 0 {
        return Err(Counter::NotIp);
    }

    let mut length = HEADER_BYTES;
    if flags & TO_AND_FROM_DS == TO_AND_FROM_DS {
        length += FOURTH_ADDRESS_BYTES;
    }
    if kind & QOS != 0 {
        let is_aggregate = byte(frame, length)? & AGGREGATE != 0;
        length += QOS_BYTES;
        if flags & HT_CONTROL != 0 {
            length += HT_CONTROL_BYTES;
        }
        if is_aggregate {
            length += SUBFRAME_HEADER_BYTES;
        }
    }

    // Some drivers pad the header to a multiple of four bytes.
    let body = after(frame, length)?;
    if body.starts_with(&SNAP_ADDRESSES) {
        Ok(body)
    } else {
        after(frame, length.next_multiple_of(4))
    }
}
