//! Records of Endace's Extensible Record Format, as link type 197 holds them.

use super::link::{ETHERNET, Inner, Layer, SERIAL};
use super::{Parsed, after, byte};
use crate::counters::Counter;

const TYPE_AT: usize = 8;
const HEADER_BYTES: usize = 16;
const EXTENSION_BYTES: usize = 8;
/// In the record's type, and in the first byte of each extension header.
const EXTENSION_FOLLOWS: u8 = 0x80;
const ETHERNET_PADDING_BYTES: usize = 2;
const CHANNEL_HEADER_BYTES: usize = 4;

// Record types. The variants of one differ only in how the card uses the header's loss counter.
const ETHERNET_TYPES: [u8; 4] = [2, 11, 16, 20];
const HDLC_TYPES: [u8; 4] = [1, 10, 15, 19];
const MULTICHANNEL_HDLC_TYPES: [u8; 2] = [5, 17];
const IP_TYPES: [u8; 2] = [22, 23];
/// Counters, metadata and padding.
const TYPES_WITHOUT_PACKET: [u8; 4] = [13, 14, 27, 48];

pub(super) fn strip(record: &[u8]) -> Parsed<Inner<'_>> {
    let mut last_type = byte(record, TYPE_AT)?;
    let kind = last_type & !EXTENSION_FOLLOWS;
    let mut rest = after(record, HEADER_BYTES)?;
    while last_type & EXTENSION_FOLLOWS != 0 {
        last_type = byte(rest, 0)?;
        rest = after(rest, EXTENSION_BYTES)?;
    }

    if ETHERNET_TYPES.contains(&kind) {
        Ok((ETHERNET, after(rest, ETHERNET_PADDING_BYTES)?))
    } else if HDLC_TYPES.contains(&kind) {
        Ok((SERIAL, rest))
    } else if MULTICHANNEL_HDLC_TYPES.contains(&kind) {
        Ok((SERIAL, after(rest, CHANNEL_HEADER_BYTES)?))
    } else if IP_TYPES.contains(&kind) {
        Ok((Layer::Ip, rest))
    } else {
        Err(Counter::NotIp)
    }
}

/// The type of a record, if it holds traffic.
pub(super) fn traffic_type(record: &[u8]) -> Option<u8> {
    let kind = record.get(TYPE_AT)? & !EXTENSION_FOLLOWS;
    (!TYPES_WITHOUT_PACKET.contains(&kind)).then_some(kind)
}
