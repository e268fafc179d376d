//! The data channel of CAPWAP (RFC 5415), between a wireless access point and its controller.

use super::guess;
use super::link::{ETHERNET, Inner, Layer, WIFI};
use crate::packet::{be16, be32};

// The first byte.
const PLAIN: u8 = 0;
const DTLS: u8 = 1;

// The rest of the first word.
const LENGTH_SHIFT: u32 = 19;
const BINDING_SHIFT: u32 = 9;
const FIELD_MASK: u32 = 0x1f;
const NATIVE_FRAME: u32 = 0x100;
const FRAGMENT: u32 = 0x80;
const KEEP_ALIVE: u32 = 0x08;

const WIFI_BINDING: u32 = 1;
const FRAGMENT_OFFSET_AT: usize = 6;
const FRAGMENT_OFFSET_MASK: u16 = 0xfff8;
const MIN_HEADER_BYTES: usize = 8;

/// The frame inside. Fragments are not joined, so only the first gives one.
pub(super) fn strip(data: &[u8]) -> Option<Inner<'_>> {
    let word = be32(data, 0)?;
    let has = |flag: u32| word & flag != 0;
    // The length covers the optional fields.
    let length = 4 * ((word >> LENGTH_SHIFT) & FIELD_MASK) as usize;
    let binding = (word >> BINDING_SHIFT) & FIELD_MASK;
    if data[0] != PLAIN || length < MIN_HEADER_BYTES || binding > WIFI_BINDING || has(KEEP_ALIVE) {
        return None;
    }
    if has(FRAGMENT) && be16(data, FRAGMENT_OFFSET_AT)? & FRAGMENT_OFFSET_MASK != 0 {
        return None;
    }

    let frame = data.get(length..)?;
    let layer = if has(NATIVE_FRAME) {
        wifi_layer(frame)
    } else {
        ETHERNET
    };
    Some((layer, frame))
}

/// Cisco's equipment swaps the first two bytes of an 802.11 frame, and no flag says so.
fn wifi_layer(frame: &[u8]) -> Layer {
    if !guess::leads_to_ip((WIFI, frame)) && guess::leads_to_ip((Layer::SwappedWifi, frame)) {
        Layer::SwappedWifi
    } else {
        WIFI
    }
}

/// Whether a DTLS record follows the preamble.
pub(super) fn is_encrypted(data: &[u8]) -> bool {
    const DTLS_MAJOR_VERSION: u8 = 0xfe;

    matches!(data, [DTLS, _, _, _, _content_type, DTLS_MAJOR_VERSION, ..])
}
