//! Headers between the start of a frame and its DNS payload. Nothing here keeps state, and no input makes it panic.
//!
//! A parser that cannot go on returns the [`Counter`] in which the packet belongs.

mod capwap;
mod cooked;
mod erf;
mod gre;
mod guess;
pub(crate) mod icmp;
pub(crate) mod ip;
mod l2tp;
pub(crate) mod link;
pub(crate) mod numbers;
pub(crate) mod search;
mod teredo;
pub(crate) mod transport;
pub(crate) mod tunnel;
pub(crate) mod unopened;
mod wifi;

use crate::counters::Counter;

pub(crate) type Parsed<T> = Result<T, Counter>;

/// The value of a header field, or [`Counter::Cut`] if the frame ends before it.
#[inline]
fn field<T>(value: Option<T>) -> Parsed<T> {
    value.ok_or(Counter::Cut)
}

/// What follows a header of `length` bytes.
#[inline]
fn after(data: &[u8], length: usize) -> Parsed<&[u8]> {
    field(data.get(length..))
}

fn byte(data: &[u8], at: usize) -> Parsed<u8> {
    field(data.get(at).copied())
}

fn le16(data: &[u8], at: usize) -> Parsed<u16> {
    field(crate::packet::be16(data, at)).map(u16::swap_bytes)
}

fn le32(data: &[u8], at: usize) -> Parsed<u32> {
    field(crate::packet::be32(data, at)).map(u32::swap_bytes)
}
