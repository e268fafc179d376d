//! Which transactions say something about a cached record, and what.

use serde::{Deserialize, Serialize};

use crate::{Micros, Row};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// An authoritative answer to the cache.
    Download,
    /// The cache's answer to a client.
    Reply,
    /// The same, marked as stale by an extended error.
    StaleReply,
    /// The cache's answer to a query with RD clear.
    ProbeHit,
    ProbeMiss,
}

impl Kind {
    pub fn is_probe(self) -> bool {
        matches!(self, Self::ProbeHit | Self::ProbeMiss)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sighting {
    /// When the answer passed.
    pub time: Micros,
    /// How many microseconds before that it was asked for.
    pub wait: u32,
    pub ttl: u32,
    pub digest: i64,
    pub kind: Kind,
    /// Who saw it: a place in the list of sensors.
    pub sensor: u16,
}

/// A sighting, and the record that it is of.
#[derive(Clone, Copy, Debug)]
pub struct Sighted<'a> {
    pub cache: &'a str,
    pub name: &'a str,
    pub rtype: &'a str,
    /// Empty unless the answer is for one client subnet.
    pub subnet: &'a str,
    pub sighting: Sighting,
}

impl<'a> Sighted<'a> {
    /// The columns that [`from_row`](Self::from_row) reads.
    pub const COLUMNS: &'static [&'static str] = &[
        "time",
        "status",
        "client",
        "server",
        "qname",
        "qtype",
        "rtt_ns",
        "rcode",
        "rd",
        "aa",
        "tc",
        "ra",
        "client_subnet",
        "client_subnet_scope",
        "extended_error",
        "answer_name",
        "answer_type",
        "answer_ttl",
        "answer_digest",
        "cache_key",
    ];

    /// Referrals, errors, negative answers and truncated replies are not sightings, except as a probe's miss.
    #[inline]
    pub fn from_row(row: &Row<'a>) -> Option<Self> {
        if !matches!(row.status, "answered" | "unrequested") || row.tc || row.qname.is_empty() {
            return None;
        }
        let answer = row
            .answer_ttl
            .zip(row.answer_digest)
            .filter(|_| row.rcode == "NOERROR");
        let (kind, cache) = match (row.aa, row.rd, row.ra) {
            // A resolver that answers from a zone of its own is neither caching nor being downloaded from.
            (true, true, true) | (false, _, false) => return None,
            (true, ..) => (answer.map(|_| Kind::Download)?, row.client),
            (false, true, true) if row.extended_error == "STALE_ANSWER" => {
                (answer.map(|_| Kind::StaleReply)?, row.server)
            }
            (false, true, true) => (answer.map(|_| Kind::Reply)?, row.server),
            (false, false, true) => (
                answer.map_or(Kind::ProbeMiss, |_| Kind::ProbeHit),
                row.server,
            ),
        };
        // A miss names no record, so probes go by their question.
        let (name, rtype) = match (kind.is_probe(), row.answer_name) {
            (true, _) => (row.qname, row.qtype),
            (false, "") => (row.qname, row.answer_type),
            (false, name) => (name, row.answer_type),
        };
        let subnet = if row.client_subnet_scope.is_some_and(|scope| scope > 0) {
            row.client_subnet
        } else {
            ""
        };
        let wait = (row.rtt_ns.unwrap_or(0) / 1000).clamp(0, u32::MAX.into());
        let (ttl, digest) = answer.unwrap_or_default();
        let time = Micros(row.time.0.saturating_add(wait));
        Some(Self {
            cache,
            name,
            rtype,
            subnet,
            sighting: Sighting {
                time,
                wait: wait as u32,
                ttl: ttl.max(0) as u32,
                digest,
                kind,
                sensor: 0,
            },
        })
    }
}
