//! What to do about a stale record, and who can do it.
//!
//! A TTL is always advised for the record at its source. A cap in the cache would shorten every other record too.

use super::{Caveat, FreshnessRow};
use crate::words::duration;

const ZONE_OWNER: &str = "zone_owner";
const RESOLVER_OPERATOR: &str = "resolver_operator";

impl FreshnessRow {
    pub(super) fn add_advice(&mut self) {
        let outcome = self.safe_ttl().and_then(|ttl| self.with_ttl(ttl));
        self.advised_ttl_s = outcome.map(|outcome| outcome.ttl_s.into());
        if let Some(outcome) = outcome.filter(|_| !self.is_cache_shared()) {
            self.advised_hit_rate = Some(outcome.hit_rate);
            self.advised_upstream_rate = Some(outcome.upstream_rate);
        }
        if let Some((who, what)) = self.action() {
            (self.advice_for, self.advice) = (Some(who.into()), Some(what.into()));
        }
    }

    /// It is shorter than today's for a stale record, and longer only for one that is surely fresh.
    fn safe_ttl(&self) -> Option<u32> {
        // No TTL makes up for a source that is itself behind.
        let is_source_behind =
            self.has(Caveat::Flapping) || self.lag_s > Some(self.ttl_mean_s / 4.0);
        let longest = self.longest_fresh_ttl().filter(|_| !is_source_behind)?;
        let today = self.ttl_mean_s.round() as u32;
        if self.freshness < self.target {
            Some(longest.min(today.saturating_sub(1))).filter(|&ttl| ttl > 0)
        } else if self.freshness_low < self.target {
            Some(today)
        } else {
            Some(longest.max(today))
        }
    }

    fn action(&self) -> Option<(&'static str, String)> {
        let lower_ttl = self.advised_ttl_s.filter(|_| self.freshness < self.target);
        if let Some(lag) = self.lag_sentence().filter(|_| lower_ttl.is_none()) {
            return Some((
                ZONE_OWNER,
                format!("{lag} Check that it gets NOTIFY messages and can transfer the zone."),
            ));
        }
        if self.freshness >= self.target || self.has(Caveat::PoolOrChanging) {
            return None;
        }

        let without_expired = self
            .modelled(self.ttl_mean_s, false)
            .filter(|_| self.has(Caveat::ServeStale));
        if without_expired.is_some_and(|outcome| outcome.freshness >= self.target) {
            let text = "Have the resolver try for a fresh answer before it serves an expired one, as with \
                        `serve-expired-client-timeout: 1800` in Unbound. Its misses will then be slower.";
            return Some((RESOLVER_OPERATOR, text.into()));
        }
        if self.pool_size.is_some() {
            let text = format!(
                "Keep a member of the pool in service for {} after it is withdrawn.",
                duration(self.ttl_mean_s)
            );
            return (self.freshness_high < self.target).then_some((ZONE_OWNER, text));
        }
        let text = format!(
            "Lower this record's TTL from {:.0} s to {} s.",
            self.ttl_mean_s, lower_ttl?
        );
        Some((ZONE_OWNER, text))
    }

    /// Which server lags, and by how much.
    pub fn lag_sentence(&self) -> Option<String> {
        let (server, low, high) = (
            self.lagging_server.as_ref()?,
            self.lag_low_s?,
            self.lag_high_s?,
        );
        // A server that has not caught up yet shows only how far behind it is at the least.
        let lag = match high > 4.0 * low {
            true => format!("at least {}", duration(low)),
            false => format!(
                "about {} ({} to {})",
                duration(self.lag_s?),
                duration(low),
                duration(high)
            ),
        };
        Some(format!(
            "The server {server} is {lag} behind another of the zone's servers."
        ))
    }

    /// The advice, led by who can follow it.
    pub fn addressed_advice(&self) -> Option<String> {
        let who = match self.advice_for.as_deref()? {
            ZONE_OWNER => "the zone's owner",
            _ => "the resolver's operator",
        };
        Some(format!("For {who}: {}", self.advice.as_ref()?))
    }
}
