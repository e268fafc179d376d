//! Smooth guesses at the age distribution, for ages below the shortest gap between downloads.
//!
//! The data say nothing of the curve's shape there, so it is taken from the laws of update times that fit the rest:
//! each law is scaled to the intervals, and they are averaged by likelihood.

use dnsvane_distributions::search::golden_maximum;
use std::collections::BTreeMap;
use std::sync::LazyLock;

/// Tables run over this range of log age, in steps of `1 / PER_UNIT`.
const LOWEST: f64 = -16.0;
const HIGHEST: f64 = 12.0;
const PER_UNIT: f64 = 32.0;
const SHAPES_PER_FAMILY: i32 = 10;
/// The prior weight of the exponential law, against one for any other.
const MEMORYLESS: f64 = 8.0;

struct Law {
    prior: f64,
    log_mean: f64,
    /// 1 − G on the grid of log ages.
    tail: Vec<f64>,
}

impl Law {
    /// From the logarithm of the density of U, up to a constant.
    fn new(prior: f64, log_density: impl Fn(f64) -> f64) -> Self {
        let grid: Vec<f64> = (0..=((HIGHEST - LOWEST) * PER_UNIT) as u32)
            .map(|step| (LOWEST + f64::from(step) / PER_UNIT).exp())
            .collect();
        // 1 − G(x) = E[max(U − x, 0)] / E[U], summed from the right.
        let mut mass = 0.0;
        let mut moment = 0.0;
        let mut tail = vec![0.0; grid.len()];
        for (excess, &time) in tail.iter_mut().zip(&grid).rev() {
            *excess = f64::max(moment - time * mass, 0.0);
            let atom = log_density(time).exp() * time;
            mass += atom;
            moment += atom * time;
        }
        for excess in &mut tail {
            *excess /= moment;
        }
        Self {
            prior,
            log_mean: (moment / mass).ln(),
            tail,
        }
    }

    #[inline]
    fn tail_at(&self, log_age: f64) -> f64 {
        let position = (log_age - LOWEST) * PER_UNIT;
        if position <= 0.0 {
            return 1.0;
        }
        match self.tail.get(position as usize..) {
            Some([left, right, ..]) => {
                left + (position - (position as usize) as f64) * (right - left)
            }
            _ => 0.0,
        }
    }

    fn log_age_at(&self, share: f64) -> f64 {
        LOWEST + self.tail.partition_point(|&tail| tail > 1.0 - share) as f64 / PER_UNIT
    }
}

static LAWS: LazyLock<Vec<Law>> = LazyLock::new(|| {
    let mut laws = vec![
        Law::new(MEMORYLESS, |x| -x),
        Law::new(1.0, |x| if x < 1.0 { 0.0 } else { f64::NEG_INFINITY }),
    ];
    for step in 0..SHAPES_PER_FAMILY {
        let between = |low: f64, high: f64| {
            low * (high / low).powf(f64::from(step) / f64::from(SHAPES_PER_FAMILY - 1))
        };
        let weibull = between(0.4, 3.5);
        let gamma = between(0.2, 8.0);
        let pareto = 1.0 + between(0.3, 12.0);
        let lognormal = 0.1 + 0.2 * f64::from(step);
        laws.push(Law::new(1.0, |x| {
            (weibull - 1.0) * x.ln() - x.powf(weibull)
        }));
        laws.push(Law::new(1.0, |x| (gamma - 1.0) * x.ln() - x));
        laws.push(Law::new(1.0, |x| {
            -x.ln() - (x.ln() / lognormal).powi(2) / 2.0
        }));
        laws.push(Law::new(1.0, |x| -(pareto + 1.0) * x.ln_1p()));
    }
    laws
});

#[derive(Default)]
struct CellSums {
    lower: f64,
    upper: f64,
    count: f64,
}

/// Age intervals merged into coarse cells, each of which keeps the mean of its bounds.
pub(super) struct Cells {
    typical_gap: f64,
    sums: BTreeMap<(i32, i32), CellSums>,
}

impl Cells {
    pub(super) fn new(typical_gap: f64) -> Self {
        Self {
            typical_gap,
            sums: BTreeMap::new(),
        }
    }

    pub(super) fn add(&mut self, lower: f64, upper: f64) {
        let cell = |span: f64| (6.0 * (span / self.typical_gap).ln_1p()).ceil() as i32;
        let sums = self
            .sums
            .entry((cell(lower), cell(upper - lower)))
            .or_default();
        sums.lower += lower;
        sums.upper += upper;
        sums.count += 1.0;
    }

    /// `changed` is the share of gaps that showed a change. `independence` is the number of independent observations
    /// per interval: the intervals between two changes all describe the same one.
    pub(super) fn fit(&self, changed: f64, independence: f64) -> Blend {
        let cells: Vec<_> = self
            .sums
            .values()
            .map(
                |&CellSums {
                     lower,
                     upper,
                     count,
                 }| ((lower / count).ln(), (upper / count).ln(), count),
            )
            .collect();
        let fit = |law: &'static Law| {
            let likelihood = |log_scale: f64| -> f64 {
                let mass = |lower: f64, upper: f64| {
                    law.tail_at(lower - log_scale) - law.tail_at(upper - log_scale)
                };
                cells
                    .iter()
                    .map(|&(lower, upper, count)| count * (mass(lower, upper) + 1e-12).ln())
                    .sum()
            };
            let guess = self.typical_gap.ln() - law.log_age_at(changed);
            let (log_scale, best) = golden_maximum((guess - 1.0, guess + 1.0), 11, likelihood);
            (law, log_scale, independence * best + law.prior.ln())
        };
        let mut parts: Vec<_> = LAWS.iter().map(fit).collect();
        let best = parts
            .iter()
            .map(|part| part.2)
            .fold(f64::NEG_INFINITY, f64::max);
        parts.retain(|part| part.2 > best - 8.0);
        let total: f64 = parts.iter().map(|part| (part.2 - best).exp()).sum();
        for part in &mut parts {
            part.2 = (part.2 - best).exp() / total;
        }
        Blend { parts }
    }
}

/// Laws, each with the logarithm of its scale and its weight.
pub(super) struct Blend {
    parts: Vec<(&'static Law, f64, f64)>,
}

impl Blend {
    pub(super) fn at(&self, age: f64) -> f64 {
        let log_age = age.ln();
        self.parts
            .iter()
            .map(|&(law, log_scale, weight)| weight * (1.0 - law.tail_at(log_age - log_scale)))
            .sum()
    }

    /// E\[U\].
    pub(super) fn update_interval(&self) -> f64 {
        self.parts
            .iter()
            .map(|&(law, log_scale, weight)| weight * (law.log_mean + log_scale))
            .sum::<f64>()
            .exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exponential_table_matches_its_formula() {
        assert!(LAWS[0].log_mean.abs() < 1e-3);
        for age in [0.01_f64, 0.5, 1.0, 4.0] {
            assert!((LAWS[0].tail_at(age.ln()) - (-age).exp()).abs() < 1e-3);
        }
    }
}
