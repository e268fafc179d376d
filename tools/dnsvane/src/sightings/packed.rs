//! A sighting as a bucket holds it. The key beside it has its time, and a number for its record.
//!
//! It has these parts: a head of fixed size; four bytes for each member; the server, the cache, the type and the
//! subnet, each after its length; and the name. They become text only when text is needed.

use std::io::Write;
use std::net::IpAddr;

use dnsvane_analysis::Micros;
use dnsvane_analysis::freshness::{Kind, Sighted, Sighting, member_numbers};
use dnsvane_capture::dns::{Type, write_name};
use dnsvane_capture::{Address, write_address};
use dnsvane_tables::WireSighted;

/// The kind comes first, so that a download sorts before a reply of the same microsecond.
const KIND_AT: usize = 0;
const WAIT_AT: usize = 1;
const TTL_AT: usize = 5;
const DIGEST_AT: usize = 9;
const SENSOR_AT: usize = 17;
const IS_WIRE_AT: usize = 19;
const MEMBERS_AT: usize = 20;
const HEAD_BYTES: usize = 22;

#[inline(always)]
fn pack_start(
    sighting: &Sighting,
    is_wire: bool,
    members: impl Iterator<Item = u32>,
    out: &mut Vec<u8>,
) {
    let start = out.len();
    out.extend([0; HEAD_BYTES]);
    let mut count = 0_u16;
    for member in members.take(u16::MAX.into()) {
        out.extend(member.to_le_bytes());
        count += 1;
    }

    let head = &mut out[start..start + HEAD_BYTES];
    head[KIND_AT] = sighting.kind as u8;
    head[WAIT_AT..TTL_AT].copy_from_slice(&sighting.wait.to_le_bytes());
    head[TTL_AT..DIGEST_AT].copy_from_slice(&sighting.ttl.to_le_bytes());
    head[DIGEST_AT..SENSOR_AT].copy_from_slice(&sighting.digest.to_le_bytes());
    head[SENSOR_AT..IS_WIRE_AT].copy_from_slice(&sighting.sensor.to_le_bytes());
    head[IS_WIRE_AT] = is_wire.into();
    head[MEMBERS_AT..].copy_from_slice(&count.to_le_bytes());
}

/// No address, type or subnet that dnsvane writes is longer than a length of one byte allows.
#[inline(always)]
fn pack_part(bytes: &[u8], out: &mut Vec<u8>) {
    let length = u8::try_from(bytes.len()).unwrap_or(u8::MAX);
    out.push(length);
    if length > 0 {
        out.extend_from_slice(&bytes[..length.into()]);
    }
}

#[inline(always)]
fn pack_address(address: Option<Address>, out: &mut Vec<u8>) {
    match address.map(Address::ip) {
        None => pack_part(&[], out),
        Some(IpAddr::V4(address)) => pack_part(&address.octets(), out),
        Some(IpAddr::V6(address)) => pack_part(&address.octets(), out),
    }
}

#[inline(always)]
pub(super) fn pack_wire(
    sighted: &WireSighted<'_>,
    cache: Address,
    subnet: &str,
    out: &mut Vec<u8>,
) {
    pack_start(&sighted.sighting, true, sighted.member_numbers(), out);
    pack_address(sighted.server, out);
    pack_address(Some(cache), out);
    match sighted.rtype {
        Some(rtype) => pack_part(&rtype.0.to_le_bytes(), out),
        None => pack_part(&[], out),
    }
    pack_part(subnet.as_bytes(), out);
    out.extend_from_slice(sighted.name);
}

#[inline]
pub(super) fn pack_text(sighted: &Sighted<'_>, subnet: &str, out: &mut Vec<u8>) {
    pack_start(
        &sighted.sighting,
        false,
        member_numbers(sighted.members),
        out,
    );
    for part in [sighted.server, sighted.cache, sighted.rtype, subnet] {
        pack_part(part.as_bytes(), out);
    }
    out.extend_from_slice(sighted.name.as_bytes());
}

pub(crate) struct Packed<'a> {
    pub(crate) kind: Kind,
    head: &'a [u8; HEAD_BYTES],
    members: &'a [u8],
    parts: &'a [u8],
}

impl<'a> Packed<'a> {
    #[inline]
    pub(crate) fn new(bytes: &'a [u8]) -> Option<Self> {
        let (head, rest) = bytes.split_first_chunk::<HEAD_BYTES>()?;
        let count = u16::from_le_bytes([head[MEMBERS_AT], head[MEMBERS_AT + 1]]);
        let (members, parts) = rest.split_at_checked(4 * usize::from(count))?;
        let kind = *Kind::ALL.get(usize::from(head[KIND_AT]))?;
        Some(Self {
            kind,
            head,
            members,
            parts,
        })
    }

    #[inline(always)]
    fn field<const N: usize>(&self, at: usize) -> [u8; N] {
        std::array::from_fn(|byte| self.head[at + byte])
    }

    #[inline]
    pub(crate) fn sighting(&self, time: Micros, server: Option<u8>) -> Sighting {
        Sighting {
            time,
            wait: u32::from_le_bytes(self.field(WAIT_AT)),
            ttl: u32::from_le_bytes(self.field(TTL_AT)),
            digest: i64::from_le_bytes(self.field(DIGEST_AT)),
            kind: self.kind,
            sensor: u16::from_le_bytes(self.field(SENSOR_AT)),
            server,
        }
    }

    #[inline]
    pub(crate) fn members(&self) -> impl Iterator<Item = u32> {
        self.members
            .as_chunks()
            .0
            .iter()
            .map(|bytes| u32::from_le_bytes(*bytes))
    }

    /// All that follows the first `count` parts.
    #[inline]
    fn after(&self, count: usize) -> &'a [u8] {
        let skip = |rest: &'a [u8]| rest.get(1 + usize::from(*rest.first()?)..);
        (0..count)
            .try_fold(self.parts, |rest, _| skip(rest))
            .unwrap_or_default()
    }

    #[inline]
    fn part(&self, number: usize) -> Part<'a> {
        let rest = self.after(number);
        let bytes = rest
            .first()
            .and_then(|&length| rest.get(1..=usize::from(length)));
        Part {
            bytes: bytes.unwrap_or_default(),
            write: copy,
        }
    }

    /// The same, with the way to write it if it is as on the wire.
    #[inline]
    fn written(&self, part: Part<'a>, write: fn(&[u8], &mut Vec<u8>)) -> Part<'a> {
        if self.head[IS_WIRE_AT] == 1 {
            Part { write, ..part }
        } else {
            part
        }
    }

    pub(crate) fn server(&self) -> Part<'a> {
        self.written(self.part(0), address)
    }

    pub(crate) fn cache(&self) -> Part<'a> {
        self.written(self.part(1), address)
    }

    pub(crate) fn rtype(&self) -> Part<'a> {
        self.written(self.part(2), rtype)
    }

    pub(crate) fn subnet(&self) -> Part<'a> {
        self.part(3)
    }

    pub(crate) fn name(&self) -> Part<'a> {
        self.written(
            Part {
                bytes: self.after(4),
                write: copy,
            },
            write_name,
        )
    }
}

/// Among the same parts of one estimation's sightings, equal bytes mean equal text.
#[derive(Clone, Copy)]
pub(crate) struct Part<'a> {
    pub(crate) bytes: &'a [u8],
    write: fn(&[u8], &mut Vec<u8>),
}

impl Part<'_> {
    pub(crate) fn text(self, buffer: &mut Vec<u8>) -> &str {
        buffer.clear();
        (self.write)(self.bytes, buffer);
        str::from_utf8(buffer).unwrap_or_default()
    }
}

fn copy(text: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(text);
}

fn address(octets: &[u8], out: &mut Vec<u8>) {
    if let Ok(octets) = <[u8; 4]>::try_from(octets) {
        write_address(octets.into(), out);
    } else if let Ok(octets) = <[u8; 16]>::try_from(octets) {
        write_address(octets.into(), out);
    }
}

fn rtype(code: &[u8], out: &mut Vec<u8>) {
    if let Ok(code) = code.try_into() {
        // Writing to memory cannot fail.
        let _ = write!(out, "{}", Type(u16::from_le_bytes(code)));
    }
}
