//! The members of an answer, and the links that lead to it.
//!
//! A row keeps them much as they were on the wire. They become text only for a new entry of a dictionary.

use std::io::Write;

use dnsvane_capture::dns::{Record, Type, write_name};
use dnsvane_capture::write_address;
use smallvec::SmallVec;

/// Each member is kept as one of these tags, a length of two bytes, and then its bytes.
const IPV4: u8 = 4;
const IPV6: u8 = 6;
const TEXT: u8 = 0;

/// Keeps one member. With `hides`, only a hash of it is kept.
#[inline]
pub(super) fn keep(record: &Record<'_>, hides: bool, out: &mut Vec<u8>) {
    match (record.rtype, record.data.len(), hides) {
        (Type::A, 4, false) => out.extend([IPV4, 4, 0]),
        (Type::AAAA, 16, false) => out.extend([IPV6, 16, 0]),
        _ => return keep_as_text(record, hides, out),
    }
    out.extend_from_slice(record.data);
}

fn keep_as_text(record: &Record<'_>, hides: bool, out: &mut Vec<u8>) {
    out.extend([TEXT, 0, 0]);
    let start = out.len();
    if hides || write_target(record, out).is_none() {
        out.truncate(start);
        // Writing to memory cannot fail.
        let _ = write!(out, "#{:08x}", record.digest() as u32);
    }

    let length = (out.len() - start) as u16;
    out[start - 2..start].copy_from_slice(&length.to_le_bytes());
}

/// The name that a record points to, after any numbers that come with it.
fn write_target(record: &Record<'_>, out: &mut Vec<u8>) -> Option<()> {
    let numbers = match record.rtype {
        Type::NS | Type::CNAME | Type::PTR | Type::DNAME => 0,
        Type::MX => 1,
        Type::SRV => 3,
        _ => return None,
    };
    for number in record.data.as_chunks().0.get(..numbers)? {
        let _ = write!(out, "{},", u16::from_be_bytes(*number));
    }
    write_name(record.target_at(2 * numbers).ok()?.wire(), out);
    Some(())
}

/// The tag and the bytes of each kept member.
#[inline]
pub(super) fn members(mut kept: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[tag, low, high], rest) = kept.split_first_chunk()?;
        let bytes;
        (bytes, kept) = rest.split_at_checked(u16::from_le_bytes([low, high]).into())?;
        Some((tag, bytes))
    })
}

/// Writes kept members in order, with spaces between them.
pub(super) fn write_members(kept: &[u8], out: &mut Vec<u8>) {
    let mut members: SmallVec<[_; 8]> = members(kept).collect();
    members.sort_unstable();
    members.dedup();

    spaced(members, out, |(tag, bytes), out| {
        if let (IPV4, Ok(octets)) = (tag, <[u8; 4]>::try_from(bytes)) {
            write_address(octets.into(), out);
        } else if let (IPV6, Ok(octets)) = (tag, <[u8; 16]>::try_from(bytes)) {
            write_address(octets.into(), out);
        } else {
            out.extend_from_slice(bytes);
        }
    });
}

/// The names that stand one after another in wire form.
#[inline]
pub(super) fn names(mut wire: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let mut end = 0;
        while *wire.get(end)? != 0 {
            end += 1 + usize::from(wire[end]);
        }
        let name;
        (name, wire) = wire.split_at(end + 1);
        Some(name)
    })
}

pub(super) fn write_names(wire: &[u8], out: &mut Vec<u8>) {
    spaced(names(wire), out, write_name);
}

/// Writes TTLs of four bytes each.
pub(super) fn write_ttls(ttls: &[u8], out: &mut Vec<u8>) {
    spaced(ttls.as_chunks().0, out, |ttl, out| {
        let _ = write!(out, "{}", u32::from_le_bytes(*ttl));
    });
}

fn spaced<T>(
    items: impl IntoIterator<Item = T>,
    out: &mut Vec<u8>,
    write: impl Fn(T, &mut Vec<u8>),
) {
    for (index, item) in items.into_iter().enumerate() {
        out.extend((index > 0).then_some(b' '));
        write(item, out);
    }
}
