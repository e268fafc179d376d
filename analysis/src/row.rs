//! What the analyses read, and the value types that their results share.

use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer};

/// Text that many rows share.
pub type Text = Arc<str>;

/// Microseconds since the Unix epoch. Prints as RFC 3339, in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Micros(pub i64);

impl Micros {
    pub const MIN: Self = Self(i64::MIN);
    pub const MAX: Self = Self(i64::MAX);

    #[inline]
    pub fn from_nanos(nanos: i64) -> Self {
        Self(nanos.div_euclid(1000))
    }

    #[inline]
    pub fn seconds_since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 / 1e6
    }

    #[inline]
    pub fn plus_seconds(self, seconds: f64) -> Self {
        Self(self.0.saturating_add((seconds * 1e6) as i64))
    }

    /// Days since the epoch.
    #[inline]
    pub fn day(self) -> i32 {
        self.0.div_euclid(86_400_000_000) as i32
    }

    /// The time in a `strftime` format.
    pub fn format(self, format: &str) -> String {
        self.timestamp().strftime(format).to_string()
    }

    fn timestamp(self) -> jiff::Timestamp {
        jiff::Timestamp::from_microsecond(self.0).unwrap_or_default()
    }
}

impl fmt::Display for Micros {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.timestamp().fmt(f)
    }
}

impl Serialize for Micros {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A row of `transactions`. A column that is null, or was not asked for, reads as empty, false or `None`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Row<'a> {
    pub time: Micros,
    pub sensor: &'a str,
    pub status: &'a str,
    pub client: &'a str,
    pub server: &'a str,
    pub opcode: &'a str,
    pub qname: &'a str,
    pub domain: &'a str,
    pub qtype: &'a str,
    pub rtt_ns: Option<i64>,
    pub rtt_last_ns: Option<i64>,
    pub retry: Option<i32>,
    pub rcode: &'a str,
    pub rd: bool,
    pub aa: bool,
    pub tc: bool,
    pub ra: bool,
    pub client_subnet: &'a str,
    pub client_subnet_scope: Option<i32>,
    pub extended_error: &'a str,
    pub answer_name: &'a str,
    pub answer_type: &'a str,
    pub answer_ttl: Option<i32>,
    pub answer_digest: Option<i64>,
    pub cache_ttl: Option<i32>,
    pub cache_key: Option<i64>,
    pub client_port: Option<i32>,
    pub id: Option<i32>,
    pub transport: &'a str,
    pub answer_count: Option<i32>,
    pub authority_count: Option<i32>,
    pub zone: &'a str,
    pub glue: &'a str,
    pub cname_chain: &'a str,
    pub cname_ttls: &'a str,
    pub answer_data: &'a str,
    pub signature_expiry: Option<Micros>,
}
