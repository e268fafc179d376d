//! What another TTL would do to a record's freshness and hit rate, for Poisson clients.

use serde::Serialize;

use super::{AgeCurve, Caveat, FreshnessRow};

const MAX_TTL: u32 = 7 * 86_400;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Tradeoff {
    pub ttl_s: u32,
    pub freshness: f64,
    pub hit_rate: f64,
    /// Downloads a second.
    pub upstream_rate: f64,
}

impl FreshnessRow {
    /// Whether other clients fill the cache, so that its hit rate does not follow from the queries that were seen.
    pub fn is_cache_shared(&self) -> bool {
        let signs = [
            Caveat::SeveralCaches,
            Caveat::SharedCache,
            Caveat::EarlyDownloads,
        ];
        &*self.vantage == "client" && signs.into_iter().any(|caveat| self.has(caveat))
    }

    /// The outcome of a fixed TTL. There is none if the query rate or the time between updates is unknown.
    pub fn with_ttl(&self, ttl_s: u32) -> Option<Tradeoff> {
        let serves_expired = self.has(Caveat::ServeStale);
        let modelled = self.modelled(ttl_s.into(), serves_expired)?;
        // Where the record is staler today than the model has it, it is taken to stay so.
        let today = self.modelled(self.ttl_mean_s, serves_expired)?;
        let worse = ((1.0 - self.freshness) / (1.0 - today.freshness).max(1e-9)).max(1.0);
        Some(Tradeoff {
            freshness: (1.0 - worse * (1.0 - modelled.freshness)).max(0.0),
            ..modelled
        })
    }

    pub(super) fn modelled(&self, ttl_s: f64, serves_expired: bool) -> Option<Tradeoff> {
        let rate = self
            .query_rate
            .filter(|_| self.update_interval_s.is_some())?;
        let curve = AgeCurve::from_knots(self.age_s.as_ref()?, self.age_cdf.as_ref()?);
        let kept = if ttl_s == 0.0 {
            0.0
        } else {
            (ttl_s + self.ttl_overhang_s).max(0.0)
        };
        // A cache that others fill is taken to hold a copy always, which is the least flattering choice.
        let live_share = if self.is_cache_shared() {
            1.0
        } else {
            rate * kept / (1.0 + rate * kept)
        };

        let mut stale = live_share * curve.mean_until(kept);
        if serves_expired {
            stale += (1.0 - live_share) * curve.at(kept + 1.0 / rate);
        }
        Some(Tradeoff {
            ttl_s: ttl_s as u32,
            freshness: 1.0 - stale,
            hit_rate: if serves_expired { 1.0 } else { live_share },
            upstream_rate: rate / (1.0 + rate * kept),
        })
    }

    /// The longest TTL that reaches the target, from one second up to the ages that were observed.
    pub(super) fn longest_fresh_ttl(&self) -> Option<u32> {
        let mut reaches = 0;
        let mut fails = (*self.age_s.as_ref()?.last()? as u32).min(MAX_TTL) + 1;
        while fails - reaches > 1 {
            let ttl = reaches.midpoint(fails);
            match self.with_ttl(ttl)?.freshness >= self.target {
                true => reaches = ttl,
                false => fails = ttl,
            }
        }
        (reaches > 0).then_some(reaches)
    }

    /// Freshness against hit rate, for TTLs from far below the present one to well above it.
    pub fn tradeoffs(&self) -> Vec<Tradeoff> {
        let mut ttls: Vec<u32> = (-10..=4)
            .map(|step| (self.ttl_mean_s * 1.5_f64.powi(step)).round().max(1.0) as u32)
            .collect();
        ttls.dedup();
        ttls.into_iter()
            .filter_map(|ttl| self.with_ttl(ttl))
            .collect()
    }
}
