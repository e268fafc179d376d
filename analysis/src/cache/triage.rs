//! Triage: a record is worth refreshing when its requests come closer together than a multiple of its TTL.

use serde::{Deserialize, Serialize};

use crate::Micros;

/// The weight of the newest gap in the running means.
const NEWEST: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spacing {
    Mean,
    Rms,
    /// The time between the requests that an unlimited cache would have missed.
    Burst,
}

/// One record's requests.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Demand {
    /// The last request that counted, in microseconds.
    last: Option<i64>,
    /// The running mean of the gaps, or of their squares.
    mean: Option<f32>,
}

impl Demand {
    fn power(spacing: Spacing) -> i32 {
        if spacing == Spacing::Rms { 2 } else { 1 }
    }

    pub(super) fn note(&mut self, spacing: Spacing, now: Micros, ttl: u32) {
        let gap = self.last.map(|last| now.seconds_since(Micros(last)));
        if spacing == Spacing::Burst && gap.is_some_and(|gap| gap < f64::from(ttl)) {
            return;
        }
        let sample = gap.map(|gap| gap.powi(Self::power(spacing)));
        self.mean = sample.map(|sample| {
            self.mean.map_or(sample, |mean| {
                f64::from(mean) + NEWEST * (sample - f64::from(mean))
            }) as f32
        });
        self.last = Some(now.0);
    }

    /// The gap that is still open counts too, so a record that nobody asks for any more soon drops out.
    pub(super) fn is_worth_refreshing(
        &self,
        spacing: Spacing,
        now: Micros,
        ttl: u32,
        factor: f64,
    ) -> bool {
        let Some((last, mean)) = self.last.zip(self.mean.map(f64::from)) else {
            return false;
        };
        let open = now.seconds_since(Micros(last)).powi(Self::power(spacing));
        mean + NEWEST * (open - mean).max(0.0)
            < (factor * f64::from(ttl)).powi(Self::power(spacing))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_burst_spacing_sees_through_a_rare_burst() {
        let is_worth = |spacing, idle: i64| {
            let mut demand = Demand::default();
            let seconds = (0..3).flat_map(|burst| (0..20).map(move |step| burst * 3600 + step));
            for second in seconds {
                demand.note(spacing, Micros(second * 1_000_000), 60);
            }
            demand.is_worth_refreshing(spacing, Micros((7219 + idle) * 1_000_000), 60, 2.0)
        };
        assert_eq!(
            [Spacing::Mean, Spacing::Rms, Spacing::Burst].map(|spacing| is_worth(spacing, 41)),
            [true, true, false]
        );
        assert_eq!(
            [Spacing::Mean, Spacing::Rms].map(|spacing| is_worth(spacing, 300)),
            [true, false]
        );
    }
}
