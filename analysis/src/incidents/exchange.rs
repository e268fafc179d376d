//! What the explainer needs of a transaction.

use serde::{Deserialize, Serialize};

use super::{MILLISECOND, Time};
use crate::Row;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Outcome {
    #[default]
    Answered,
    NoSuchName,
    ServerFailure,
    Refused,
    /// Any other response code.
    Rejected,
    Unanswered,
    /// A response whose query the tap missed.
    Orphan,
}

impl Outcome {
    #[inline]
    pub(super) fn is_failure(self) -> bool {
        matches!(self, Self::Unanswered | Self::ServerFailure)
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Exchange<'a> {
    pub time: Time,
    pub client: &'a str,
    pub client_port: u16,
    pub id: u16,
    pub server: &'a str,
    pub qname: &'a str,
    /// How many bytes at the end of `qname` are its registrable domain.
    pub domain_bytes: u16,
    pub qtype: &'a str,
    pub outcome: Outcome,
    /// From the first send, and from the last.
    pub wait: Time,
    pub last_wait: Time,
    pub is_tcp: bool,
    pub rd: bool,
    pub aa: bool,
    pub tc: bool,
    pub ra: bool,
    pub has_answers: bool,
    pub has_authority: bool,
    pub cache_ttl: u32,
    pub extended_error: &'a str,
    pub zone: &'a str,
    pub glue: &'a str,
    pub cname_chain: &'a str,
    pub signature_expiry: Option<Time>,
}

impl<'a> Exchange<'a> {
    /// The columns that [`from_row`](Self::from_row) reads.
    pub const COLUMNS: &'static [&'static str] = &[
        "sensor",
        "status",
        "client",
        "client_port",
        "id",
        "server",
        "transport",
        "opcode",
        "qname",
        "domain",
        "qtype",
        "rtt_ns",
        "rtt_last_ns",
        "rcode",
        "rd",
        "aa",
        "tc",
        "ra",
        "answer_count",
        "authority_count",
        "cache_ttl",
        "extended_error",
        "answer_name",
        "zone",
        "glue",
        "cname_chain",
        "signature_expiry",
    ];

    /// `None` for a row that says nothing of how a lookup went, such as an update, a probe or one that was cut off.
    #[inline]
    pub fn from_row(row: &Row<'a>) -> Option<Self> {
        let outcome = match (row.status, row.rcode) {
            ("answered", "NOERROR") => Outcome::Answered,
            ("answered", "NXDOMAIN") => Outcome::NoSuchName,
            ("answered", "SERVFAIL") => Outcome::ServerFailure,
            ("answered", "REFUSED") => Outcome::Refused,
            ("answered", "") => return None,
            ("answered", _) => Outcome::Rejected,
            ("unanswered", _) => Outcome::Unanswered,
            ("unrequested", _) => Outcome::Orphan,
            _ => return None,
        };
        let is_probe = !row.rd && row.ra && !row.aa && outcome == Outcome::Answered;
        if row.opcode != "QUERY" || row.qname.is_empty() || is_probe {
            return None;
        }
        Some(Self {
            time: row.time.0,
            client: row.client,
            client_port: row.client_port.unwrap_or(0) as u16,
            id: row.id.unwrap_or(0) as u16,
            server: row.server,
            qname: row.qname,
            domain_bytes: row.domain.len() as u16,
            qtype: row.qtype,
            outcome,
            wait: row.rtt_ns.unwrap_or(0).max(0) / 1000,
            last_wait: row.rtt_last_ns.unwrap_or(0).max(0) / 1000,
            is_tcp: matches!(row.transport, "tcp" | "dnscrypt-tcp"),
            rd: row.rd,
            aa: row.aa,
            tc: row.tc,
            ra: row.ra,
            has_answers: row.answer_count > Some(0),
            has_authority: row.authority_count > Some(0),
            cache_ttl: row.cache_ttl.unwrap_or(0).max(0) as u32,
            extended_error: row.extended_error,
            zone: row.zone,
            glue: row.glue,
            // Format 1 has only the chain's last name.
            cname_chain: if row.cname_chain.is_empty() {
                row.answer_name
            } else {
                row.cname_chain
            },
            signature_expiry: row.signature_expiry.map(|time| time.0),
        })
    }

    /// The registrable domain, or the whole name if it has none.
    #[inline]
    pub(super) fn domain(&self) -> &'a str {
        let start = self.qname.len().saturating_sub(self.domain_bytes.into());
        self.qname
            .get(start..)
            .filter(|domain| !domain.is_empty())
            .unwrap_or(self.qname)
    }

    #[inline]
    pub(super) fn has_failed(&self) -> bool {
        self.outcome.is_failure()
    }

    #[inline]
    pub(super) fn was_resent(&self) -> bool {
        self.wait - self.last_wait > 10 * MILLISECOND
    }

    pub(super) fn is_referral(&self) -> bool {
        self.outcome == Outcome::Answered
            && !self.aa
            && !self.ra
            && !self.tc
            && !self.has_answers
            && self.has_authority
    }
}
