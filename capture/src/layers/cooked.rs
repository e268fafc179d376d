//! Linux cooked captures (SLL and SLL2), which the `any` interface gives.
//!
//! The kernel takes a frame's outer VLAN tag off, and libpcap puts it back. Between them they can repeat a tag,
//! leave one that the protocol field does not announce, or announce one that is gone. So the bytes decide.

use super::link::{Inner, Layer};
use super::numbers::ether_type::{self, is_vlan};
use super::{Parsed, after, field, guess};
use crate::packet::be16;

const TAG_BYTES: usize = 4;
const TAG_ETHER_TYPE_AT: usize = 2;
const SLL_PROTOCOL_AT: usize = 14;
const SLL_HEADER_BYTES: usize = 16;
const SLL2_PROTOCOL_AT: usize = 0;
const SLL2_HEADER_BYTES: usize = 20;

pub(super) fn strip_sll(data: &[u8]) -> Parsed<Inner<'_>> {
    let announced = field(be16(data, SLL_PROTOCOL_AT))?;
    strip_tag(announced, after(data, SLL_HEADER_BYTES)?)
}

pub(super) fn strip_sll2(data: &[u8]) -> Parsed<Inner<'_>> {
    let announced = field(be16(data, SLL2_PROTOCOL_AT))?;
    let payload = after(data, SLL2_HEADER_BYTES)?;

    // Some versions of libpcap put the tag where SLL has it. In SLL2 that is inside the sender's address, and it
    // pushes the end of the header into the payload.
    if be16(data, SLL_PROTOCOL_AT).is_some_and(is_vlan)
        && !guess::is_whole_ip(payload)
        && let Some(rest) = payload.get(TAG_BYTES..)
        && guess::leads_to_ip((Layer::Cooked(announced), rest))
    {
        return strip_tag(announced, rest);
    }
    strip_tag(announced, payload)
}

/// Strips one VLAN tag if there is one, whatever was announced.
#[inline]
pub(super) fn strip_tag(announced: u16, data: &[u8]) -> Parsed<Inner<'_>> {
    if !starts_with_tag(data) {
        if !is_vlan(announced) {
            return Ok((Layer::Ether(announced), data));
        }
        if guess::is_ip(data) {
            return Ok((Layer::Ip, data));
        }
    }
    let next = field(be16(data, TAG_ETHER_TYPE_AT))?;
    Ok((Layer::Cooked(next), after(data, TAG_BYTES)?))
}

#[inline]
fn starts_with_tag(data: &[u8]) -> bool {
    let could_follow_tag =
        |next| matches!(next, ether_type::IPV4 | ether_type::IPV6) || is_vlan(next);

    be16(data, TAG_ETHER_TYPE_AT).is_some_and(could_follow_tag)
        && !guess::is_whole_ip(data)
        && guess::leads_to_ip((Layer::Ether(ether_type::VLAN), data))
}
