//! What another TTL would do to a record's freshness and hit rate, for Poisson clients.

use serde::Serialize;

use super::{AgeCurve, FreshnessRow};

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
    /// The outcome of a fixed TTL. There is none if the query rate or the time between updates is unknown.
    pub fn with_ttl(&self, ttl_s: u32) -> Option<Tradeoff> {
        let rate = self
            .query_rate
            .filter(|_| self.update_interval_s.is_some())?;
        let curve = AgeCurve::from_knots(self.age_s.as_ref()?, self.age_cdf.as_ref()?);
        let kept = if ttl_s == 0 {
            0.0
        } else {
            (f64::from(ttl_s) + self.ttl_overhang_s).max(0.0)
        };
        let hit_rate = rate * kept / (1.0 + rate * kept);
        let freshness = 1.0 - hit_rate * curve.mean_until(kept);
        Some(Tradeoff {
            ttl_s,
            freshness,
            hit_rate,
            upstream_rate: rate * (1.0 - hit_rate),
        })
    }

    /// The longest TTL that reaches `target`, among those no longer than the ages that were observed.
    pub fn advise(&self, target: f64) -> Option<Tradeoff> {
        let mut reaches = 0;
        let mut fails = (*self.age_s.as_ref()?.last()? as u32).min(MAX_TTL) + 1;
        while fails - reaches > 1 {
            let ttl = reaches.midpoint(fails);
            *if self.with_ttl(ttl)?.freshness >= target {
                &mut reaches
            } else {
                &mut fails
            } = ttl;
        }
        self.with_ttl(reaches)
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
