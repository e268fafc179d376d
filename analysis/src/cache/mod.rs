//! "What would this setting buy me?": replays a trace through model caches.
//!
//! One-time names are after Hao and Wang; triage and prediction after Kochanski and Andrews.

mod eviction;
pub mod one_time;
mod policy;
mod predictor;
mod prefetcher;
mod replay;
mod tree;
mod triage;
pub mod warmer;

pub use policy::{Admission, Eviction, Policy, Prefetch};
pub use predictor::Thresholds;
pub use prefetcher::Tuning;
pub use replay::{Replay, Setting};
use serde::Serialize;
pub use triage::Spacing;

use crate::Text;

/// No record with a shorter TTL is prefetched.
const MIN_PREFETCHED_TTL: u32 = 5;
/// Nor is any, for this many seconds after the cache has had to evict a live record.
const EVICTION_PAUSE_SECONDS: f64 = 10.0;
/// How long after its expiry a record may still be served.
pub(crate) const MAX_STALE_SECONDS: f64 = 86_400.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct CacheStats {
    pub queries: u64,
    pub hits: u64,
    pub latency_us: u64,
    pub upstream: u64,
    pub prefetches: u64,
    pub used_prefetches: u64,
    /// Replies with an expired record, and the sum of the seconds since those had expired.
    pub expired: u64,
    pub overdue_seconds: f64,
    /// Queries for records whose freshness is known, and how many of those are expected to get a stale reply.
    pub judged: u64,
    pub stale: f64,
    /// Records and clients that prediction forgot, to make room.
    pub overflow: u64,
}

impl CacheStats {
    #[inline]
    pub(crate) fn add(&mut self, is_hit: bool, latency_us: u32, stale_chance: Option<f64>) {
        self.queries += 1;
        self.hits += u64::from(is_hit);
        self.latency_us += u64::from(latency_us);
        self.judged += u64::from(stale_chance.is_some());
        self.stale += stale_chance.unwrap_or(0.0);
    }

    pub fn merge(&mut self, other: &Self) {
        self.queries += other.queries;
        self.hits += other.hits;
        self.latency_us += other.latency_us;
        self.upstream += other.upstream;
        self.prefetches += other.prefetches;
        self.used_prefetches += other.used_prefetches;
        self.expired += other.expired;
        self.overdue_seconds += other.overdue_seconds;
        self.judged += other.judged;
        self.stale += other.stale;
        self.overflow += other.overflow;
    }

    pub fn hit_rate(&self) -> f64 {
        self.hits as f64 / self.queries.max(1) as f64
    }

    pub fn mean_latency_ms(&self) -> f64 {
        self.latency_us as f64 / 1000.0 / self.queries.max(1) as f64
    }

    pub fn freshness(&self) -> Option<f64> {
        (self.judged > 0).then(|| 1.0 - self.stale / self.judged as f64)
    }
}

/// A row of `cache_plans`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct PlanRow {
    pub window_start: crate::Micros,
    pub policy: Text,
    pub capacity: Option<u64>,
    pub queries: u64,
    pub hit_rate: f64,
    pub mean_latency_ms: f64,
    pub upstream_queries: u64,
    pub prefetches: Option<u64>,
    pub wasted_prefetches: Option<u64>,
    pub freshness: Option<f64>,
    pub freshness_queries: u64,
    /// In words: what the real cache did, or a change that is worth making.
    pub finding: Option<Text>,
}

impl PlanRow {
    pub const OBSERVED: &str = "observed";

    /// Whether it stands for all the resolvers. Other rows are for some of them, or for a local cache.
    pub fn is_in_grid(&self) -> bool {
        &*self.policy == Self::OBSERVED || self.policy.parse::<Policy>().is_ok()
    }

    /// With no policy, the row is what the real cache did.
    pub fn new(
        window_start: crate::Micros,
        policy: Option<Policy>,
        capacity: Option<u64>,
        tally: &CacheStats,
    ) -> Self {
        Self {
            window_start,
            policy: policy.map_or(Self::OBSERVED.into(), |policy| policy.to_string().into()),
            capacity,
            queries: tally.queries,
            hit_rate: tally.hit_rate(),
            mean_latency_ms: tally.mean_latency_ms(),
            upstream_queries: tally.upstream,
            prefetches: policy.map(|_| tally.prefetches),
            wasted_prefetches: policy.map(|_| tally.prefetches - tally.used_prefetches),
            freshness: tally.freshness(),
            finding: None,
            freshness_queries: tally.judged,
        }
    }
}
