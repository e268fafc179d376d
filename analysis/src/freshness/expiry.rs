//! How long the cache really keeps a copy, judged by when it downloads the next.

use super::Caveat;
use super::series::{Download, Series};
use crate::{mean, quantile};

/// A download this many seconds before expiry is not explained by rounding to whole seconds.
const EARLY_SECONDS: f64 = 1.05;
/// Knot Resolver prefetches in a copy's last five seconds, and BIND in its last two. Rounding adds one.
const LONGEST_LEAD_SECONDS: f64 = 6.05;
/// The cache reads its clock a little after, or before, the tap does.
const JITTER_SECONDS: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum ExpiryRule {
    /// For its TTL, counted from the start of the second of its download plus this many seconds.
    /// Unbound adds one; BIND none.
    Rounded(f64),
    /// For exactly its TTL.
    Exact,
    /// A query after this share of the TTL starts the next download.
    Prefetch(f64),
    /// A query in the last so many seconds starts the next download.
    PrefetchInLast(f64),
    /// For at most this many seconds.
    Capped(f64),
    /// Downloads come early in no pattern.
    Erratic,
}

impl ExpiryRule {
    pub(super) fn infer(series: &Series) -> Self {
        let count = series.gaps().count();
        let early: Vec<_> = series
            .gaps()
            .filter(|(copy, gap)| *gap < f64::from(copy.ttl) - EARLY_SECONDS)
            .collect();
        if early.len() >= 3.max(count / 10) {
            let mut shares: Vec<f64> = early
                .iter()
                .map(|(copy, gap)| gap / f64::from(copy.ttl))
                .collect();
            let mut gaps: Vec<f64> = early.iter().map(|(_, gap)| *gap).collect();
            let mut leads: Vec<f64> = early
                .iter()
                .map(|(copy, gap)| f64::from(copy.ttl) - gap)
                .collect();
            let share = quantile(&mut shares, 0.02).unwrap_or(0.0);
            let lead = quantile(&mut leads, 0.98).unwrap_or(0.0);
            let shortest = quantile(&mut gaps, 0.02).unwrap_or(0.0);
            let median = quantile(&mut gaps, 0.5).unwrap_or(0.0);

            // No client waits for a prefetch.
            let may_prefetch = 2 * awaited_early(series) < early.len();
            return match may_prefetch {
                true if share >= 0.8 => Self::Prefetch(share),
                true if lead <= LONGEST_LEAD_SECONDS => Self::PrefetchInLast(lead),
                _ if shortest >= 0.6 * median => Self::Capped(shortest),
                _ => Self::Erratic,
            };
        }
        // The longest rule that hardly any download contradicts.
        let fits = |rule: &Self| {
            let broken = series
                .gaps()
                .filter(|(copy, gap)| *gap < rule.until_due(copy) - JITTER_SECONDS)
                .count();
            broken - early.len() <= count / 50
        };
        [Self::Rounded(1.0), Self::Exact]
            .into_iter()
            .find(fits)
            .unwrap_or(Self::Rounded(0.0))
    }

    /// Seconds from a download until a query would cause the next.
    pub(super) fn until_due(self, copy: &Download) -> f64 {
        let ttl = f64::from(copy.ttl);
        match self {
            Self::Rounded(_) if copy.ttl == 0 => 0.0,
            Self::Rounded(extra) => ttl + extra - copy.time.0.rem_euclid(1_000_000) as f64 / 1e6,
            Self::Exact | Self::Erratic => ttl,
            Self::Prefetch(share) => share * ttl,
            Self::PrefetchInLast(lead) => (ttl - lead).max(0.0),
            Self::Capped(cap) => ttl.min(cap),
        }
    }

    pub(super) fn prefetches(self) -> bool {
        matches!(self, Self::Prefetch(_) | Self::PrefetchInLast(_))
    }

    /// Seconds from a download until the copy can no longer be served.
    pub(super) fn lifetime(self, copy: &Download) -> f64 {
        if self.prefetches() {
            f64::from(copy.ttl)
        } else {
            self.until_due(copy)
        }
    }

    /// Records on the series what this kind of expiry means.
    pub(super) fn apply(self, series: &mut Series) {
        match self {
            Self::Rounded(_) | Self::Exact => {
                let beyond = series
                    .downloads
                    .iter()
                    .map(|copy| self.lifetime(copy) - f64::from(copy.ttl));
                series.overhang = mean(beyond).unwrap_or(0.0);
            }
            Self::Prefetch(_) | Self::PrefetchInLast(_) => series.caveats.push(Caveat::Prefetch),
            Self::Capped(_) => series.caveats.push(Caveat::CappedTtl),
            Self::Erratic => series.caveats.push(Caveat::EarlyDownloads),
        }
    }
}

/// The downloads that came early, and that a client waited for.
fn awaited_early(series: &Series) -> usize {
    let is_early = |pair: &&[Download]| {
        pair[1].time.seconds_since(pair[0].time) < f64::from(pair[0].ttl) - EARLY_SECONDS
    };
    let early = series.downloads.windows(2).filter(is_early);
    early.filter(|pair| pair[1].was_awaited).count()
}
