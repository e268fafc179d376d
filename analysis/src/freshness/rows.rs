//! The rows of `downloads` and `freshness`, and what is kept of them for printing.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use serde::Serialize;

use super::Caveat;
use crate::{Micros, Text};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct DownloadRow {
    pub sensor: Option<Text>,
    pub cache: Text,
    pub name: Text,
    pub rtype: Text,
    pub client_subnet: Option<Text>,
    pub vantage: Text,
    pub time: Micros,
    pub ttl: i32,
    pub digest: i64,
    pub changed: bool,
    pub hits: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct FreshnessRow {
    pub sensor: Option<Text>,
    pub cache: Text,
    pub name: Text,
    pub rtype: Text,
    pub client_subnet: Option<Text>,
    pub vantage: Text,
    pub window_start: Micros,
    pub window_end: Micros,
    pub downloads: u64,
    pub changes: u64,
    pub client_queries: Option<u64>,
    pub hit_rate: Option<f64>,
    pub query_rate: Option<f64>,
    pub ttl_mean_s: f64,
    pub ttl_overhang_s: f64,
    pub update_interval_s: Option<f64>,
    pub p: Option<f64>,
    pub freshness: f64,
    pub freshness_low: f64,
    pub freshness_high: f64,
    pub freshness_em: f64,
    pub stale_replies: Option<f64>,
    pub target: f64,
    pub advised_ttl_s: Option<u64>,
    pub advised_hit_rate: Option<f64>,
    pub advised_upstream_rate: Option<f64>,
    pub age_s: Option<Vec<f64>>,
    pub age_cdf: Option<Vec<f64>>,
    pub caveats: Vec<Text>,
    /// `None` in a row that an older release stored.
    pub behaviour: Option<Text>,
    pub pool_size: Option<u64>,
    pub lagging_server: Option<Text>,
    pub lag_s: Option<f64>,
    pub lag_low_s: Option<f64>,
    pub lag_high_s: Option<f64>,
    pub advice: Option<Text>,
    pub advice_for: Option<Text>,
}

impl FreshnessRow {
    pub fn has(&self, caveat: Caveat) -> bool {
        self.caveats.iter().any(|name| **name == *caveat.name())
    }

    /// The stale replies at the safe end of the interval. Where the replies cannot be counted, each download stands
    /// for one.
    pub fn least_stale_replies(&self) -> f64 {
        let counted = self.stale_replies.filter(|_| self.freshness < 1.0);
        let replies = counted.map_or(self.downloads as f64, |stale| {
            stale / (1.0 - self.freshness)
        });
        replies * (1.0 - self.freshness_high)
    }

    /// Whether at least one reply was stale, even at the safe end of the interval.
    pub fn is_surely_stale(&self) -> bool {
        self.least_stale_replies() >= 1.0
    }
    pub fn title(&self) -> String {
        let subnet = self
            .client_subnet
            .as_ref()
            .map(|net| format!(" for {net}"))
            .unwrap_or_default();
        format!("{} {}{subnet}", self.name, self.rtype)
    }

    /// To two digits, and outward, so that the interval still holds.
    pub fn rounded_interval(&self) -> (f64, f64) {
        (
            (self.freshness_low * 100.0).floor() / 100.0,
            (self.freshness_high * 100.0).ceil() / 100.0,
        )
    }

    /// Most stale replies first, at the safe end of the interval and then as estimated. The rest of the key only makes the order the same on every run.
    pub fn by_staleness(&self, other: &Self) -> Ordering {
        let key = |row: &Self| (row.least_stale_replies(), row.stale_replies.unwrap_or(0.0));
        let (ours, theirs) = (key(self), key(other));
        (theirs
            .0
            .total_cmp(&ours.0)
            .then(theirs.1.total_cmp(&ours.1)))
        .then_with(|| self.identity().cmp(&other.identity()))
    }

    fn identity(&self) -> impl Ord {
        (
            &self.name,
            &self.rtype,
            &self.cache,
            &self.client_subnet,
            &self.vantage,
            self.window_start,
        )
    }

    /// Downloads a second, as observed.
    pub fn upstream_rate(&self) -> Option<f64> {
        let span = self.window_end.seconds_since(self.window_start);
        (span > 0.0).then(|| self.downloads as f64 / span)
    }
}

/// The rows that served the most stale replies.
#[derive(Clone, Debug, Default)]
pub struct Stalest(Vec<FreshnessRow>);

impl Stalest {
    pub fn offer(&mut self, row: &FreshnessRow, keep: usize) {
        if row.changes > 0 {
            self.0.push(row.clone());
        }
        if self.0.len() > keep.saturating_mul(2) {
            self.0 = std::mem::take(self).finish(keep);
        }
    }

    pub fn finish(mut self, keep: usize) -> Vec<FreshnessRow> {
        self.0.sort_by(FreshnessRow::by_staleness);
        self.0.truncate(keep);
        self.0
    }
}

/// The records that had too few downloads for an estimate.
#[derive(Clone, Debug, Default)]
pub struct Shortfall {
    pub records: u64,
    /// Of those downloaded more than once, how many would have had enough in a capture of up to 2ⁿ seconds.
    needed: BTreeMap<u32, u64>,
    /// The same from the TTL, for those downloaded once. They may need far longer.
    needed_at_least: BTreeMap<u32, u64>,
}

impl Shortfall {
    pub(super) fn add(&mut self, seconds: f64, is_measured: bool) {
        self.records += 1;
        let counts = if is_measured {
            &mut self.needed
        } else {
            &mut self.needed_at_least
        };
        *counts
            .entry((seconds as u64).max(1).next_power_of_two().ilog2())
            .or_default() += 1;
    }

    pub fn merge(&mut self, other: &Self) {
        self.records += other.records;
        for (ours, theirs) in [
            (&mut self.needed, &other.needed),
            (&mut self.needed_at_least, &other.needed_at_least),
        ] {
            theirs
                .iter()
                .for_each(|(&power, &count)| *ours.entry(power).or_default() += count);
        }
    }

    /// How many were downloaded more than once.
    pub fn repeated(&self) -> u64 {
        self.needed.values().sum()
    }

    /// A length of capture, in seconds, that would do for half of those downloaded more than once. If none was, a
    /// length that half of all need at the least.
    pub fn capture_needed(&self) -> Option<u64> {
        let (counts, halve) = if self.needed.is_empty() {
            (&self.needed_at_least, 1)
        } else {
            (&self.needed, 0)
        };
        let (total, mut seen) = (counts.values().sum::<u64>(), 0);
        counts
            .iter()
            .find(|&(_, count)| (seen += count, 2 * seen >= total).1)
            .map(|(power, _)| 1 << power >> halve)
    }
}
