//! IEEE 802.11 data frames.

use super::{Parsed, after, byte};
use crate::counters::Counter;

/// The LLC header and what follows it. Protected frames cannot be read.
pub(super) fn strip(frame: &[u8]) -> Parsed<&[u8]> {
    let (kind, flags) = (byte(frame, 0)?, byte(frame, 1)?);
    let (is_data, is_empty, has_qos) = (kind & 0x0c == 0x08, kind & 0x40 != 0, kind & 0x80 != 0);
    if !is_data || is_empty || flags & 0x40 != 0 {
        return Err(Counter::NotIp);
    }
    let mut length = if flags & 3 == 3 { 30 } else { 24 };
    if has_qos {
        let is_aggregate = byte(frame, length)? & 0x80 != 0;
        let has_ht_control = flags & 0x80 != 0;
        length += 2 + 4 * usize::from(has_ht_control) + 14 * usize::from(is_aggregate);
    }
    // Some drivers pad the header to a multiple of four bytes.
    let body = after(frame, length)?;
    if body.starts_with(&[0xaa, 0xaa]) {
        Ok(body)
    } else {
        after(frame, length.next_multiple_of(4))
    }
}
