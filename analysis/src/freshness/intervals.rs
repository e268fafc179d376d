//! Bounds on a record's age, rounded outward to a grid and merged.

use super::curve::AgeCurve;
use super::em::{Censored, Shape};
use crate::Map;

/// Grid steps in a typical gap between downloads. Coarser steps bias the estimate upwards.
const STEPS: f64 = 64.0;
/// Beyond this many steps, each is longer than the last by one part in this many.
const EVEN_STEPS: f64 = 128.0;
const OPEN: u32 = u32::MAX;
/// Where open-ended intervals end, as a multiple of the largest finite bound.
const FAR: f64 = 1e4;

/// Intervals that are each known to hold the time since a record's last update.
#[derive(Clone, Debug)]
pub struct AgeIntervals {
    step: f64,
    weights: Map<(u32, u32), f64>,
}

impl AgeIntervals {
    /// `typical_gap`, the usual time between downloads, sets the grid.
    pub fn new(typical_gap: f64) -> Self {
        Self {
            step: typical_gap.max(1e-6) / STEPS,
            weights: Map::default(),
        }
    }

    /// `upper` may be infinite.
    #[inline]
    pub fn add(&mut self, lower: f64, upper: f64, weight: f64) {
        // The margin keeps a bound that lies on the grid from being rounded a whole step outward.
        let lower = (self.position(lower) + 1e-9).min(1e6) as u32;
        let upper = if upper.is_finite() {
            (self.position(upper) + (1.0 - 1e-9)).min(1e6) as u32
        } else {
            OPEN
        };
        *self
            .weights
            .entry((lower, upper.max(lower + 1)))
            .or_default() += weight;
    }

    #[inline]
    fn position(&self, age: f64) -> f64 {
        let steps = age / self.step;
        if steps <= EVEN_STEPS {
            steps
        } else {
            EVEN_STEPS * (1.0 + (steps / EVEN_STEPS).ln())
        }
    }

    fn age(&self, position: u32) -> f64 {
        let position = f64::from(position);
        self.step
            * if position <= EVEN_STEPS {
                position
            } else {
                EVEN_STEPS * (position / EVEN_STEPS - 1.0).exp()
            }
    }

    /// The maximum-likelihood age distribution.
    pub fn fit(&self, shape: Shape) -> AgeCurve {
        self.censored().fit(shape)
    }

    /// The distinct bounds, and the intervals as ranges of the bins between them.
    #[doc(hidden)]
    pub fn censored(&self) -> Censored {
        let mut intervals: Vec<_> = self
            .weights
            .iter()
            .map(|(&(lower, upper), &weight)| (lower, upper, weight))
            .collect();
        intervals.retain(|interval| interval.2 > 0.0);
        intervals.sort_unstable_by_key(|&(lower, upper, _)| (lower, upper));
        let mut bounds: Vec<u32> = intervals
            .iter()
            .flat_map(|&(lower, upper, _)| [lower, upper])
            .chain([0])
            .collect();
        bounds.sort_unstable();
        bounds.dedup();
        let bin = |bound: u32| bounds.partition_point(|&other| other < bound) as u32;
        let far = FAR
            * self.age(
                bounds
                    .iter()
                    .copied()
                    .rfind(|&bound| bound != OPEN)
                    .unwrap_or(0)
                    .max(1),
            );
        Censored {
            bounds: bounds
                .iter()
                .map(|&bound| if bound == OPEN { far } else { self.age(bound) })
                .collect(),
            intervals: intervals
                .into_iter()
                .map(|(lower, upper, weight)| (bin(lower), bin(upper), weight))
                .collect(),
        }
    }
}
