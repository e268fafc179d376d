//! Maximum-likelihood fits. For a given location the other parameters are easy, so only the location is searched.

use statrs::function::gamma::digamma;

use crate::law::{Family, Law};
use crate::moments::Moments;
use crate::search::golden_maximum;

/// Of a large sample, this many values at each end are used singly, and the rest in this many groups.
const ENDS: usize = 200;
const GROUPS: usize = 1000;
/// The location is sought from e⁻⁹ to e⁴ standard deviations below the smallest value.
const LOG_OFFSETS: std::ops::RangeInclusive<i32> = -9..=4;

#[derive(Clone, Copy, Debug)]
pub struct Fit {
    pub law: Law,
    pub aic: f64,
    /// The Kolmogorov-Smirnov distance.
    pub ks: f64,
}

/// A fit for each family, to values in rising order. There are none if the values are all the same.
pub fn fit(sorted: &[f64]) -> Vec<Fit> {
    let moments: Moments = sorted.iter().copied().collect();
    let Some((mean, deviation)) = moments
        .mean()
        .zip(moments.deviation())
        .filter(|(_, deviation)| *deviation > 1e-9)
    else {
        return Vec::new();
    };
    let sample = Sample::new(sorted);
    let fit = |family| {
        let scale = deviation * (1.0 - 1.0 / sample.count).sqrt();
        let normal = Law {
            family,
            shape: 0.0,
            location: mean,
            scale,
        };
        let (law, parameters) = if family == Family::Normal {
            (normal, 2.0)
        } else {
            (sample.fit_located(family, deviation), 3.0)
        };
        let aic = 2.0 * parameters - 2.0 * sample.likelihood(&law);
        aic.is_finite().then(|| Fit {
            law,
            aic,
            ks: sample.distance(&law),
        })
    };
    Family::ALL.into_iter().filter_map(fit).collect()
}

/// The fit with the least AIC among those that come close enough: within chance at the 5% level, or within 0.02,
/// since no formula matches a very large sample exactly.
pub fn best(fits: &[Fit], count: usize) -> Option<&Fit> {
    let allowed = (1.36 / (count as f64).sqrt()).max(0.02);
    fits.iter()
        .filter(|fit| fit.ks <= allowed)
        .min_by(|a, b| a.aic.total_cmp(&b.aic))
}

struct Sample<'a> {
    sorted: &'a [f64],
    count: f64,
    /// Values, or the means of groups, with their weights.
    points: Vec<(f64, f64)>,
}

impl<'a> Sample<'a> {
    fn new(sorted: &'a [f64]) -> Self {
        let ends = ENDS.min(sorted.len() / 2);
        let low = &sorted[..ends];
        let middle = &sorted[ends..sorted.len() - ends];
        let high = &sorted[sorted.len() - ends..];
        let groups = low
            .chunks(1)
            .chain(middle.chunks(middle.len().div_ceil(GROUPS).max(1)))
            .chain(high.chunks(1));
        let points = groups
            .map(|group| {
                (
                    group.iter().sum::<f64>() / group.len() as f64,
                    group.len() as f64,
                )
            })
            .collect();
        Self {
            sorted,
            count: sorted.len() as f64,
            points,
        }
    }

    fn mean(&self, of: impl Fn(f64) -> f64) -> f64 {
        self.points
            .iter()
            .map(|&(value, weight)| weight * of(value))
            .sum::<f64>()
            / self.count
    }

    fn likelihood(&self, law: &Law) -> f64 {
        // All that does not depend on the value is worked out once, at one scale above the location.
        let constant = law.log_density(law.location + law.scale);
        let z = |value: f64| (value - law.location) / law.scale;
        self.count
            * match law.family {
                Family::Gamma => {
                    constant + self.mean(|value| (law.shape - 1.0) * z(value).ln() - z(value) + 1.0)
                }
                _ => self.mean(|value| law.log_density(value)),
            }
    }

    fn distance(&self, law: &Law) -> f64 {
        let ranks = (0..self.sorted.len()).step_by(self.sorted.len().div_ceil(5 * GROUPS));
        let gap = |rank: usize| {
            (law.share(self.sorted[rank]) - (rank as f64 + 0.5) / self.count).abs()
                + 0.5 / self.count
        };
        ranks.map(gap).fold(0.0, f64::max)
    }

    fn fit_located(&self, family: Family, deviation: f64) -> Law {
        let at =
            |log_offset: f64| self.fit_at(family, self.sorted[0] - deviation * log_offset.exp());
        // With a shape under 1 the likelihood grows without bound as the location nears the smallest value.
        let is_bounded = |law: &Law| family == Family::Lognormal || law.shape >= 1.0;
        let value = |log_offset: f64| {
            Some(at(log_offset))
                .filter(is_bounded)
                .map_or(f64::NEG_INFINITY, |law| self.likelihood(&law))
        };
        let coarse = LOG_OFFSETS
            .map(f64::from)
            .map(|offset| (offset, value(offset)))
            .max_by(|a, b| a.1.total_cmp(&b.1));
        let start = coarse.map_or(0.0, |best| best.0);
        let regular = at(golden_maximum((start - 1.0, start + 1.0), 12, value).0);

        // In that case the location is put one typical spacing below the smallest value, and stays there.
        let next = self.sorted.len().min(6) - 1;
        let spacing = ((self.sorted[next] - self.sorted[0]) / next as f64).max(deviation * 1e-6);
        let steep = self.fit_at(family, self.sorted[0] - spacing);
        if !is_bounded(&steep) && self.likelihood(&steep) > self.likelihood(&regular) {
            steep
        } else {
            regular
        }
    }

    fn fit_at(&self, family: Family, location: f64) -> Law {
        let logs: Vec<(f64, f64)> = self
            .points
            .iter()
            .map(|&(value, weight)| ((value - location).ln(), weight / self.count))
            .collect();
        let mean_log: f64 = logs.iter().map(|(log, weight)| log * weight).sum();
        let spread = logs
            .iter()
            .map(|(log, weight)| weight * (log - mean_log).powi(2))
            .sum::<f64>()
            .sqrt();
        let (shape, scale) = match family {
            Family::Gamma => {
                let mean = self.mean(|value| value - location);
                let excess = (mean.ln() - mean_log).max(1e-12);
                // The left side, ln k − ψ(k), is nearly proportional to 1/k, so rescaling converges at once.
                let shape = (0..8).fold(0.5 / excess, |shape: f64, _| {
                    shape * (shape.ln() - digamma(shape)) / excess
                });
                (shape, mean / shape)
            }
            Family::Weibull => weibull(&logs, mean_log, 1.28 / spread),
            Family::Lognormal | Family::Normal => (spread, mean_log.exp()),
        };
        Law {
            family,
            shape,
            location,
            scale,
        }
    }
}

/// Shape and scale, by Newton's method from a guess at the shape.
fn weibull(logs: &[(f64, f64)], mean_log: f64, mut shape: f64) -> (f64, f64) {
    let top = logs.last().map_or(0.0, |last| last.0);
    let sums = |shape: f64| {
        let mut total = 0.0;
        let mut first = 0.0;
        let mut second = 0.0;
        for &(log, weight) in logs {
            let power = weight * (shape * (log - top)).exp();
            let centred = log - mean_log;
            total += power;
            first += power * centred;
            second += power * centred * centred;
        }
        (total, first, second)
    };
    for _ in 0..30 {
        let (total, first, second) = sums(shape);
        let step = (first / total - 1.0 / shape)
            / (second / total - (first / total).powi(2) + shape.powi(-2));
        shape = (shape - step).max(shape / 4.0);
        if step.abs() < 1e-4 * shape {
            break;
        }
    }

    let (total, ..) = sums(shape);
    (shape, (top + total.ln() / shape).exp())
}
