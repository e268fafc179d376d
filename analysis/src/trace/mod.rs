//! Turns a resolver's transactions into a trace that model caches can replay: who asked for what and when, how long
//! the answer could be kept, and what a miss would have cost.
//!
//! It takes two passes over each resolver's transactions in order of time. The [`Survey`] fills the [`Catalog`] and
//! learns what a hit looks like. The [`Observer`] writes the [`Query`]s and judges what the real cache did.

mod catalog;
mod copies;
mod habits;
mod observer;
mod survey;

pub use catalog::{Catalog, NameInfo, RecordInfo};
pub use observer::{Observed, Observer, Unseen};
use serde::{Deserialize, Serialize};
pub use survey::{Clock, Profile, Survey};

use crate::{Micros, Row};

/// The TTL that RFC 8767 recommends for a reply with an expired record. Some resolvers give 0 or 1.
const EXPIRED_TTL: u32 = 30;

/// A reply to a client, or an answer that the resolver got from upstream.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Seen<'a> {
    /// When the query was sent. A sorter has it in its key.
    #[serde(skip)]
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
    /// It has no record to carry a TTL. dnsmasq gives a negative answer from its cache in this way.
    pub lacks_ttl: bool,
    /// The TTL at the end of the CNAME chain is that of an expired record, whatever the links have left.
    pub ends_in_expired_ttl: bool,
    pub is_nxdomain: bool,
    pub has_failed: bool,
    /// An extended error says that the record has expired.
    pub is_marked_stale: bool,
    /// Whether the client waited for an upstream query, where the resolver's two sides are linked.
    pub waited: Option<bool>,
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
        "answer_ttl",
        "cache_ttl",
        "answer_count",
        "cache_key",
        "sensor",
        "extended_error",
    ];

    /// Also returns the resolver's address. A truncated reply is skipped, since the client asks again.
    pub fn from_row(row: &Row<'a>) -> Option<(&'a str, Self)> {
        let is_download = row.aa && !(row.rd && row.ra);
        if row.tc
            || row.qname.is_empty()
            || row.opcode != "QUERY"
            || row.answer_count.is_none()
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
            has_failed: !matches!(row.rcode, "NOERROR" | "NXDOMAIN"),
            is_marked_stale: row.extended_error.starts_with("STALE"),
            waited: None,
            lacks_ttl: row.cache_ttl.is_none(),
            ends_in_expired_ttl: row.answer_ttl == Some(EXPIRED_TTL as i32),
        };
        Some((if is_download { row.client } else { row.server }, seen))
    }

    fn replied(&self) -> Micros {
        Micros(self.time.0.saturating_add(self.rtt_us.into()))
    }

    fn expiry(&self) -> Micros {
        self.replied().plus_seconds(self.ttl.into())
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
    /// The TTL of the real reply, and how long that took.
    pub reply_ttl: u32,
    pub wait_us: u32,
}

impl Query {
    pub const BYTES: usize = 32;

    /// As good as a random number, to deal the query to one of the caches behind an address.
    #[inline]
    pub fn lot(&self) -> u32 {
        xxhash_rust::xxh3::xxh3_64_with_seed(&self.time.0.to_le_bytes(), self.record.into()) as u32
    }

    /// What a cache between the client and the resolver would meet: its misses get the real reply.
    #[inline]
    pub fn in_front(&self) -> Self {
        Self {
            ttl: self.reply_ttl,
            miss_us: self.wait_us,
            ..*self
        }
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.time.0.to_le_bytes());
        out.extend_from_slice(
            [
                self.record,
                self.client,
                self.ttl,
                self.miss_us,
                self.reply_ttl,
                self.wait_us,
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
            reply_ttl: word(6),
            wait_us: word(7),
        }
    }
}
