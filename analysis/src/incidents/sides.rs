//! A resolver's two sides, kept apart: what its clients got, and what it got from upstream.

use dnsvane_distributions::Sketch;
use serde::Serialize;

use super::exchange::{Exchange, Outcome};
use super::{Time, key};
use crate::words::{count, milliseconds, percent, plural};
use crate::{Map, Text};

const MAX_RESOLVERS: usize = 1000;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Side {
    pub queries: u64,
    pub unanswered: u64,
    pub servfail: u64,
    pub refused: u64,
    pub nxdomain: u64,
    /// The median, and the 95th and 99th percentile, of the time from the first send to the response.
    pub waits_ms: Option<[f64; 3]>,
    #[serde(skip)]
    waits: Sketch,
}

impl Side {
    #[inline]
    pub(super) fn add(&mut self, exchange: &Exchange<'_>) {
        self.queries += 1;
        match exchange.outcome {
            Outcome::Unanswered => return self.unanswered += 1,
            Outcome::ServerFailure => self.servfail += 1,
            Outcome::Refused => self.refused += 1,
            Outcome::NoSuchName => self.nxdomain += 1,
            _ => {}
        }
        self.waits.record(exchange.wait as u64 * 1000);
    }

    fn merge(&mut self, other: &Self) {
        self.queries += other.queries;
        self.unanswered += other.unanswered;
        self.servfail += other.servfail;
        self.refused += other.refused;
        self.nxdomain += other.nxdomain;
        self.waits.merge(&other.waits);
        self.waits_ms = self.waits.quantiles([0.5, 0.95, 0.99]);
    }

    /// Its failures and waits.
    fn outcomes(&self) -> String {
        let shares = [
            (self.unanswered, "unanswered"),
            (self.servfail, "SERVFAIL"),
            (self.refused, "REFUSED"),
            (self.nxdomain, "NXDOMAIN"),
        ];
        let present = shares.into_iter().filter(|share| share.0 > 0);
        let mut parts: Vec<_> = present
            .map(|(part, what)| {
                format!(
                    "{} {what} ({})",
                    count(part),
                    percent(part as f64 / self.queries as f64)
                )
            })
            .collect();
        if let Some([median, p95, p99]) = self.waits_ms.map(|waits| waits.map(milliseconds)) {
            parts.push(format!("p50 {median} ms, p95 {p95} ms, p99 {p99} ms"));
        }
        parts.join(", ")
    }
}

/// A resolver whose two sides are both seen.
#[derive(Clone, Debug, Default, Serialize)]
pub struct ResolverView {
    pub address: Text,
    /// The addresses from which it asks upstream.
    pub outgoing: Vec<Text>,
    /// Lookups that it answered with no upstream query to wait for, and the others that it answered.
    pub hits: u64,
    pub misses: u64,
    pub hit_median_ms: Option<f64>,
    pub miss_median_ms: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Sides {
    /// Recursive queries from clients.
    pub clients: Side,
    /// Queries from resolvers, to name servers or to other resolvers.
    pub upstream: Side,
    pub resolvers: Vec<ResolverView>,
}

impl Sides {
    pub fn merge(&mut self, other: &Self) {
        self.clients.merge(&other.clients);
        self.upstream.merge(&other.upstream);
        self.resolvers.extend_from_slice(&other.resolvers);
    }

    pub fn hit_rate(&self) -> Option<f64> {
        let hits: u64 = self.resolvers.iter().map(|resolver| resolver.hits).sum();
        let misses: u64 = self.resolvers.iter().map(|resolver| resolver.misses).sum();
        (hits + misses > 0).then(|| hits as f64 / (hits + misses) as f64)
    }

    pub fn clients_sentence(&self) -> Option<String> {
        let hits = self
            .hit_rate()
            .map(|rate| format!("{} from the cache, ", percent(rate)))
            .unwrap_or_default();
        (self.clients.queries > 0).then(|| {
            format!(
                "{}: {hits}{}",
                plural(self.clients.queries, "lookup"),
                self.clients.outcomes()
            )
        })
    }

    pub fn upstream_sentence(&self) -> Option<String> {
        (self.upstream.queries > 0).then(|| {
            format!(
                "{}: {}",
                plural(self.upstream.queries, "query"),
                self.upstream.outcomes()
            )
        })
    }
}

/// The waits of each resolver's hits and misses.
#[derive(Default)]
pub(super) struct CacheWaits(Map<u64, (Text, Sketch, Sketch)>);

impl CacheWaits {
    #[inline]
    pub(super) fn add(&mut self, resolver: &str, wait: Time, is_hit: bool) {
        let resolver_key = key(resolver);
        // The same limit is counted where resolvers are watched.
        if self.0.len() < MAX_RESOLVERS || self.0.contains_key(&resolver_key) {
            let (_, hits, misses) = self
                .0
                .entry(resolver_key)
                .or_insert_with(|| (resolver.into(), Sketch::default(), Sketch::default()));
            if is_hit { hits } else { misses }.record(wait as u64 * 1000);
        }
    }

    pub(super) fn has_misses(&self, resolver: &str) -> bool {
        self.0
            .get(&key(resolver))
            .is_some_and(|(_, _, misses)| misses.count() > 0)
    }

    pub(super) fn views(&self, outgoing: impl Fn(&str) -> Vec<Text>) -> Vec<ResolverView> {
        let median = |waits: &Sketch| waits.quantiles([0.5]).map(|[median]| median);
        let view = |(address, hits, misses): &(Text, Sketch, Sketch)| ResolverView {
            address: address.clone(),
            outgoing: outgoing(address),
            hits: hits.count(),
            misses: misses.count(),
            hit_median_ms: median(hits),
            miss_median_ms: median(misses),
        };
        let mut views: Vec<_> = self
            .0
            .values()
            .map(view)
            .filter(|view| !view.outgoing.is_empty())
            .collect();
        views.sort_by(|a, b| a.address.cmp(&b.address));
        views
    }
}
