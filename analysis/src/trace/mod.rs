//! Turns a resolver's transactions into a trace that model caches can replay: who asked for what and when, how long
//! the answer could be kept, and what a miss would have cost.
//!
//! It takes two passes over each resolver's transactions in order of time. The first fills the [`Catalog`] and learns
//! what a hit looks like. The second writes the [`Query`]s and judges what the real cache did.

mod catalog;
mod observer;

pub use catalog::{Catalog, NameInfo, RecordInfo};
pub use observer::{Observed, Observer};

use crate::{Micros, Row};

/// A reply to a client, or an answer that the resolver got from upstream.
#[derive(Clone, Copy, Debug, Default)]
pub struct Seen<'a> {
    /// When the query was sent.
    pub time: Micros,
    pub rtt_us: u32,
    pub is_download: bool,
    /// A hash of the address.
    pub client: u32,
    pub name: &'a str,
    pub qtype: &'a str,
    pub domain: &'a str,
    /// The name at the end of the CNAME chain.
    pub answer_name: &'a str,
    /// Zero if it cannot be cached.
    pub ttl: u32,
    pub is_nxdomain: bool,
}

impl<'a> Seen<'a> {
    /// The columns that [`from_row`](Self::from_row) reads.
    pub const COLUMNS: &'static [&'static str] = &[
        "client",
        "server",
        "opcode",
        "qname",
        "domain",
        "qtype",
        "rtt_ns",
        "rcode",
        "rd",
        "aa",
        "tc",
        "ra",
        "answer_name",
        "cache_ttl",
        "cache_key",
    ];

    /// Also returns the resolver's address. A truncated reply is skipped, since the client asks again.
    pub fn from_row(row: &Row<'a>) -> Option<(&'a str, Self)> {
        let is_download = row.aa && !(row.rd && row.ra);
        if row.tc
            || row.qname.is_empty()
            || row.opcode != "QUERY"
            || !(is_download || (row.rd && row.ra && !row.aa))
        {
            return None;
        }
        let seen = Self {
            time: row.time,
            rtt_us: (row.rtt_ns? / 1000).clamp(0, u32::MAX.into()) as u32,
            is_download,
            client: xxhash_rust::xxh3::xxh3_64(row.client.as_bytes()) as u32,
            name: row.qname,
            qtype: row.qtype,
            domain: row.domain,
            answer_name: row.answer_name,
            ttl: row.cache_ttl.unwrap_or(0).max(0) as u32,
            is_nxdomain: row.rcode == "NXDOMAIN",
        };
        Some((if is_download { row.client } else { row.server }, seen))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Query {
    pub time: Micros,
    pub record: u32,
    pub client: u32,
    /// The TTL that a download would bring.
    pub ttl: u32,
    /// How long a miss would take.
    pub miss_us: u32,
    /// Seconds left of a copy that the real cache held before the capture began. The models start with it too.
    pub inherited: u32,
}

impl Query {
    pub const BYTES: usize = 28;

    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.time.0.to_le_bytes());
        out.extend_from_slice(
            [
                self.record,
                self.client,
                self.ttl,
                self.miss_us,
                self.inherited,
            ]
            .map(u32::to_le_bytes)
            .as_flattened(),
        );
    }

    #[inline]
    pub fn read(bytes: &[u8; Self::BYTES]) -> Self {
        let word =
            |index: usize| u32::from_le_bytes(std::array::from_fn(|at| bytes[4 * index + at]));
        let time = Micros(i64::from(word(1)) << 32 | i64::from(word(0)));
        Self {
            time,
            record: word(2),
            client: word(3),
            ttl: word(4),
            miss_us: word(5),
            inherited: word(6),
        }
    }
}
