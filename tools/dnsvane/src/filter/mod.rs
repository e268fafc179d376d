//! Which transactions a command is to keep. One filter serves the meter, `log` and the analyses.

mod caveats;
mod patterns;

use std::fmt::Display;
use std::net::IpAddr;

pub(crate) use caveats::{caveats, stored_in};
use dnsvane_analysis::Row;
use dnsvane_capture::{Address, Nanos};
use dnsvane_tables::{RowTest, TextTest};
pub(crate) use patterns::{NamePattern, Prefix};
use serde_json::{Map, Value};

/// The values of one flag. A row must match one of `wanted`, if there are any, and none of `unwanted`.
#[derive(Clone, Debug)]
pub(crate) struct Choice<T> {
    pub(crate) wanted: Vec<T>,
    pub(crate) unwanted: Vec<T>,
}

impl<T> Default for Choice<T> {
    fn default() -> Self {
        Self {
            wanted: Vec::new(),
            unwanted: Vec::new(),
        }
    }
}

impl<T> Choice<T> {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.wanted.is_empty() && self.unwanted.is_empty()
    }

    #[inline]
    pub(crate) fn accepts(&self, matches: impl Fn(&T) -> bool) -> bool {
        (self.wanted.is_empty() || self.wanted.iter().any(&matches))
            && !self.unwanted.iter().any(&matches)
    }

    /// The values as they could be typed, in an order that does not depend on how they were.
    fn spelled(&self, spell: impl Fn(&T) -> String) -> Vec<String> {
        let unwanted = self
            .unwanted
            .iter()
            .map(|value| format!("not:{}", spell(value)));
        let mut values: Vec<_> = self.wanted.iter().map(&spell).chain(unwanted).collect();
        values.sort_unstable();
        values.dedup();
        values
    }
}

impl Choice<String> {
    #[inline]
    fn accepts_word(&self, word: &str) -> bool {
        self.accepts(|value| value == word)
    }
}

impl Choice<Prefix> {
    #[inline]
    pub(crate) fn accepts_text(&self, address: &str) -> bool {
        self.is_empty() || {
            let address = address.parse::<IpAddr>().ok().map(Address::from);
            self.accepts(|prefix| address.is_some_and(|address| prefix.contains(address)))
        }
    }
}

/// A row passes if every flag accepts it. Words and names are spelled as the tables spell them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Filter {
    pub(crate) clients: Choice<Prefix>,
    pub(crate) servers: Choice<Prefix>,
    pub(crate) names: Choice<NamePattern>,
    pub(crate) types: Choice<String>,
    pub(crate) rcodes: Choice<String>,
    pub(crate) statuses: Choice<String>,
    pub(crate) transports: Choice<String>,
    pub(crate) failed: Option<bool>,
    pub(crate) slower_than: Choice<Nanos>,
}

impl Filter {
    pub(crate) fn is_empty(&self) -> bool {
        self.columns().is_empty()
    }

    /// Takes the name out of the filter, if just one was given and that is no glob or negation.
    pub(crate) fn take_only_name(&mut self) -> Option<String> {
        let name = match (&self.names.wanted[..], &self.names.unwanted[..]) {
            ([NamePattern::Exact(name) | NamePattern::Suffix(name)], []) => name.clone(),
            _ => return None,
        };
        self.names = Choice::default();
        Some(name)
    }

    /// For the meter, which knows the client's real address even where the row shows a disguise.
    #[inline]
    pub(crate) fn accepts_from(&self, client: Address, row: &Row<'_>) -> bool {
        self.clients.accepts(|prefix| prefix.contains(client)) && self.accepts_but_for_client(row)
    }

    #[inline]
    fn accepts_but_for_client(&self, row: &Row<'_>) -> bool {
        self.types.accepts_word(row.qtype)
            && self.rcodes.accepts_word(row.rcode)
            && self.statuses.accepts_word(row.status)
            && self.transports.accepts_word(row.transport)
            && self.failed.is_none_or(|failed| failed == row.has_failed())
            && self.slower_than.accepts(|&limit| row.rtt_ns > Some(limit))
            && self.names.accepts(|pattern| pattern.matches(row.qname))
            && self.servers.accepts_text(row.server)
    }

    /// For a run's settings: each flag that was given, with its values.
    pub(crate) fn to_stored(&self, hides_clients: bool) -> Map<String, Value> {
        fn plain(value: &impl Display) -> String {
            value.to_string()
        }
        let client = |prefix: &Prefix| {
            if hides_clients {
                "hidden".into()
            } else {
                plain(prefix)
            }
        };
        let time = |&nanos: &Nanos| {
            plain(&humantime::format_duration(
                std::time::Duration::from_nanos(nanos as u64),
            ))
            .replace(' ', "")
        };
        let lists = [
            ("client", self.clients.spelled(client)),
            ("server", self.servers.spelled(plain)),
            ("name", self.names.spelled(plain)),
            ("type", self.types.spelled(plain)),
            ("rcode", self.rcodes.spelled(plain)),
            ("status", self.statuses.spelled(plain)),
            ("transport", self.transports.spelled(plain)),
            ("slower_than", self.slower_than.spelled(time)),
        ];
        let given = lists.into_iter().filter(|(_, values)| !values.is_empty());
        let failed = self
            .failed
            .map(|failed| if failed { "failed" } else { "not_failed" });
        given
            .map(|(flag, values)| (flag.into(), values.into()))
            .chain(failed.map(|flag| (flag.into(), true.into())))
            .collect()
    }
}

impl RowTest for Filter {
    fn columns(&self) -> Vec<&'static str> {
        let is_unused = [
            ("client", self.clients.is_empty()),
            ("server", self.servers.is_empty()),
            ("qname", self.names.is_empty()),
            ("qtype", self.types.is_empty()),
            ("rcode", self.rcodes.is_empty() && self.failed.is_none()),
            ("status", self.statuses.is_empty() && self.failed.is_none()),
            ("transport", self.transports.is_empty()),
            ("rtt_ns", self.slower_than.is_empty()),
        ];
        is_unused
            .into_iter()
            .filter(|column| !column.1)
            .map(|column| column.0)
            .collect()
    }

    #[inline]
    fn accepts(&self, row: &Row<'_>) -> bool {
        self.accepts_but_for_client(row) && self.clients.accepts_text(row.client)
    }

    fn text_tests(&self) -> Vec<TextTest<'_>> {
        vec![
            (
                "server",
                Box::new(|server| self.servers.accepts_text(server)),
            ),
            ("rcode", Box::new(|rcode| self.rcodes.accepts_word(rcode))),
            ("qtype", Box::new(|qtype| self.types.accepts_word(qtype))),
            (
                "client",
                Box::new(|client| self.clients.accepts_text(client)),
            ),
            (
                "qname",
                Box::new(|name| self.names.accepts(|pattern| pattern.matches(name))),
            ),
        ]
    }
}
