//! What one estimation found, over all records.

use std::collections::BTreeMap;

use dnsvane_analysis::Text;
use dnsvane_analysis::freshness::{Caveat, FreshnessRow};
use serde::Serialize;

/// Further caches count only in the sum of expired replies.
const MAX_CACHES: usize = 100;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Totals {
    pub(crate) min_downloads: u32,
    pub(crate) downloads: u64,
    pub(crate) estimated: u64,
    /// Of those estimated: the records whose answers differed.
    pub(crate) changed: u64,
    /// Of those: the pools, and the ones that may or may not be pools.
    pub(crate) pools: u64,
    pub(crate) unclear: u64,
    /// The replies that held an estimated record, where they were seen.
    pub(crate) judged_replies: u64,
    /// How many of those are expected to have been stale, in thousandths so that the sum has no order.
    #[serde(skip)]
    pub(super) stale_thousandths: u64,
    pub(crate) too_few_downloads: u64,
    /// Of those with too few.
    pub(crate) downloaded_again: u64,
    pub(crate) capture_needed_s: Option<u64>,
    /// Replies from a copy whose TTL had run out.
    pub(crate) expired_replies: u64,
    pub(crate) expired_by_cache: BTreeMap<Text, u64>,
    /// Sightings beyond what one record may hold in memory.
    pub(crate) overflow_sightings: u64,
}

impl Totals {
    pub(super) fn add_row(&mut self, row: &FreshnessRow) {
        let is_unclear = row.has(Caveat::PoolOrChanging);
        self.estimated += 1;
        self.changed += u64::from(row.behaviour.as_deref() != Some("static"));
        self.pools += u64::from(row.pool_size.is_some() && !is_unclear);
        self.unclear += u64::from(is_unclear);
        if let Some((replies, stale)) = row
            .client_queries
            .zip(row.stale_replies)
            .filter(|_| !is_unclear)
        {
            self.judged_replies += replies;
            self.stale_thousandths += (stale * 1000.0) as u64;
        }
    }

    pub(crate) fn expected_stale_replies(&self) -> u64 {
        (self.stale_thousandths + 500) / 1000
    }

    #[inline]
    pub(super) fn add_expired(&mut self, cache: &Text, replies: u64) {
        if replies > 0 {
            self.expired_replies += replies;
            self.add_to_cache(cache, replies);
        }
    }

    fn add_to_cache(&mut self, cache: &Text, replies: u64) {
        *self.expired_by_cache.entry(cache.clone()).or_default() += replies;
        if self.expired_by_cache.len() > MAX_CACHES {
            self.expired_by_cache.pop_last();
        }
    }

    /// Adds what one thread counted.
    pub(super) fn merge(&mut self, other: &Self) {
        self.downloads += other.downloads;
        self.overflow_sightings += other.overflow_sightings;
        self.expired_replies += other.expired_replies;
        for (cache, &replies) in &other.expired_by_cache {
            self.add_to_cache(cache, replies);
        }
    }
}
