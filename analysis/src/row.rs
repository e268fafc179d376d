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
    pub server_port: Option<i32>,
    pub qclass: &'a str,
    pub sends: Option<i32>,
    pub responses: Option<i32>,
    pub lookup_start: Option<Micros>,
    pub retry_kind: &'a str,
    pub cd: bool,
    pub ad: bool,
    pub query_bytes: Option<i32>,
    pub response_bytes: Option<i64>,
    pub edns_size: Option<i32>,
    pub dnssec_ok: bool,
    pub damage: &'a str,
    pub icmp_error: &'a str,
    pub extended_errors: &'a str,
    pub client_country: &'a str,
    pub client_asn: Option<i64>,
    pub server_country: &'a str,
    pub server_asn: Option<i64>,
    /// The list of records, as JSON.
    pub answers: &'a str,
}

/// The value of one column in one row.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell<'a> {
    Null,
    Text(&'a str),
    Integer(i64),
    Flag(bool),
    Time(Micros),
    Json(&'a str),
}

/// Which of the columns that are stored only on request are meant.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Optional {
    pub places: bool,
    pub answers: bool,
}

impl<'a> Row<'a> {
    /// Whether no response came in time, or it had a code other than NOERROR and NXDOMAIN.
    #[doc(hidden)]
    #[inline]
    pub fn has_failed(&self) -> bool {
        self.status == "unanswered" || !matches!(self.rcode, "" | "NOERROR" | "NXDOMAIN")
    }

    /// Gives each column's name and value to `each`, in the order of the table.
    #[doc(hidden)]
    #[inline(always)]
    pub fn cells(&self, optional: Optional, mut each: impl FnMut(&'static str, Cell<'a>)) {
        fn integer(value: Option<impl Into<i64>>) -> Cell<'static> {
            value.map_or(Cell::Null, |value| Cell::Integer(value.into()))
        }
        let unless_empty = |text: &str, cell| if text.is_empty() { Cell::Null } else { cell };
        let text = |text: &'a str| unless_empty(text, Cell::Text(text));
        let json = |text: &'a str| unless_empty(text, Cell::Json(text));
        let time = |time: Option<Micros>| time.map_or(Cell::Null, Cell::Time);
        let (stamp, flag) = (Cell::Time, Cell::Flag);
        let response_flag = |flag| unless_empty(self.rcode, Cell::Flag(flag));
        let edns_flag = |flag| self.edns_size.map_or(Cell::Null, |_| Cell::Flag(flag));

        macro_rules! cells {
            ($($kind:ident: $($column:ident)*;)*) => {
                $($(each(stringify!($column), $kind(self.$column));)*)*
            };
        }
        cells! {
            stamp: time; text: sensor status client; integer: client_port; text: server; integer: server_port;
            text: transport; integer: id; text: opcode qname domain qtype qclass;
            integer: sends responses rtt_ns rtt_last_ns; time: lookup_start; integer: retry; text: retry_kind rcode;
            flag: rd cd; response_flag: aa tc ra ad;
            integer: query_bytes response_bytes answer_count authority_count edns_size; edns_flag: dnssec_ok;
            text: client_subnet; integer: client_subnet_scope; text: extended_error answer_name answer_type;
            integer: answer_ttl answer_digest cache_ttl; text: damage icmp_error; integer: cache_key;
            text: extended_errors cname_chain zone glue; time: signature_expiry; text: answer_data cname_ttls;
        }
        if optional.places {
            cells! { text: client_country; integer: client_asn; text: server_country; integer: server_asn; }
        }
        if optional.answers {
            cells! { json: answers; }
        }
    }

    /// The names of all the columns.
    #[doc(hidden)]
    pub fn columns(optional: Optional) -> Vec<&'static str> {
        let mut names = Vec::new();
        Self::default().cells(optional, |name, _| names.push(name));
        names
    }
}
