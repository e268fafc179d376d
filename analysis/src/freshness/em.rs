//! Chameleon's EM for interval-censored ages. A step costs O(bins + distinct intervals).
//!
//! Both shapes are mixtures. The plain one mixes single bins. The concave one mixes uniform distributions from zero
//! to each bound, so its density can only fall. A step multiplies each weight by the likelihood's gradient, and at
//! the optimum no gradient exceeds one.

use super::curve::AgeCurve;

/// How far the largest gradient may exceed one. This bounds the log-likelihood still to gain, per observation.
const TOLERANCE: f64 = 1e-4;
const MAX_CYCLES: usize = 2000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Any distribution (Turnbull's estimator).
    Plain,
    /// A falling density, as every age distribution has.
    Concave,
}

#[doc(hidden)]
pub struct Censored {
    /// From zero. Bin `i` lies between bounds `i` and `i + 1`.
    pub bounds: Vec<f64>,
    /// First bin, end bin and weight.
    pub intervals: Vec<(u32, u32, f64)>,
}

impl Censored {
    fn bins(&self) -> usize {
        self.bounds.len() - 1
    }

    /// The distribution function at each bound.
    pub fn cumulative(&self, shape: Shape, weights: &[f64], cumulative: &mut [f64]) {
        cumulative[0] = 0.0;
        let mut density = 0.0;
        for bin in (0..self.bins()).rev() {
            density += weights[bin] / self.bounds[bin + 1];
            cumulative[bin + 1] = match shape {
                Shape::Plain => weights[bin],
                Shape::Concave => density * (self.bounds[bin + 1] - self.bounds[bin]),
            };
        }
        for bound in 1..cumulative.len() {
            cumulative[bound] += cumulative[bound - 1];
        }
    }

    /// One EM step, in place. Returns the largest gradient before it.
    pub fn step(&self, shape: Shape, weights: &mut [f64], scratch: &mut [Vec<f64>; 2]) -> f64 {
        let [cumulative, changes] = scratch;
        cumulative.resize(self.bounds.len(), 0.0);
        self.cumulative(shape, weights, cumulative);
        changes.clear();
        changes.resize(self.bounds.len(), 0.0);
        let mut total = 0.0;
        for &(first, end, weight) in &self.intervals {
            let pull = weight / (cumulative[end as usize] - cumulative[first as usize]).max(1e-14);
            changes[first as usize] += pull;
            changes[end as usize] -= pull;
            total += weight;
        }
        let mut pull = 0.0;
        let mut area = 0.0;
        let mut largest = 0.0_f64;
        for (bin, weight) in weights.iter_mut().enumerate() {
            pull += changes[bin];
            area += pull * (self.bounds[bin + 1] - self.bounds[bin]);
            let gradient = match shape {
                Shape::Plain => pull,
                Shape::Concave => area / self.bounds[bin + 1],
            } / total;
            largest = largest.max(gradient);
            // The floor lets a weight come back, and keeps clear of slow subnormal numbers.
            *weight = (*weight * gradient).max(1e-30);
        }
        largest
    }

    fn log_likelihood(&self, shape: Shape, weights: &[f64], cumulative: &mut [f64]) -> f64 {
        self.cumulative(shape, weights, cumulative);
        let mass = |first: u32, end: u32| {
            (cumulative[end as usize] - cumulative[first as usize]).max(1e-300)
        };
        self.intervals
            .iter()
            .map(|&(first, end, weight)| weight * mass(first, end).ln())
            .sum()
    }

    /// Runs to the optimum, accelerated by SQUAREM (Varadhan and Roland).
    pub fn fit(&self, shape: Shape) -> AgeCurve {
        // The paper starts from a uniform density, which is a fixed point of the concave step.
        let mut weights = vec![1.0 / self.bins() as f64; self.bins()];
        let mut scratch = [vec![0.0; self.bounds.len()], Vec::new()];
        let mut once = weights.clone();
        let mut twice = weights.clone();
        let mut reached = f64::NEG_INFINITY;
        let mut longest = 4.0_f64;
        for _ in 0..MAX_CYCLES {
            once.copy_from_slice(&weights);
            if self.step(shape, &mut once, &mut scratch) <= 1.0 + TOLERANCE {
                break;
            }
            twice.copy_from_slice(&once);
            self.step(shape, &mut twice, &mut scratch);
            let stride = extrapolate(&mut weights, &once, &twice, longest);
            self.step(shape, &mut weights, &mut scratch);
            let likelihood = self.log_likelihood(shape, &weights, &mut scratch[0]);
            if likelihood >= reached {
                reached = likelihood;
                longest *= if stride == longest { 2.0 } else { 1.0 };
            } else {
                weights.copy_from_slice(&twice);
                longest = (stride / 2.0).max(1.0);
            }
        }
        let [mut shares, _] = scratch;
        self.cumulative(shape, &weights, &mut shares);
        AgeCurve {
            ages: self.bounds.clone(),
            shares,
        }
    }
}

/// Moves `start` along the parabola through its next two steps, keeping it a distribution. Returns the stride.
fn extrapolate(start: &mut [f64], once: &[f64], twice: &[f64], longest: f64) -> f64 {
    let differences =
        |start: f64, once: f64, twice: f64| (once - start, twice - 2.0 * once + start);
    let (speed, bend) =
        start
            .iter()
            .zip(once)
            .zip(twice)
            .fold((0.0, 0.0), |sums, ((&start, &once), &twice)| {
                let (first, second) = differences(start, once, twice);
                (sums.0 + first * first, sums.1 + second * second)
            });
    let stride = if bend > 0.0 {
        (speed / bend).sqrt().clamp(1.0, longest)
    } else {
        1.0
    };
    for ((weight, &once), &twice) in start.iter_mut().zip(once).zip(twice) {
        let (first, second) = differences(*weight, once, twice);
        *weight = (*weight + 2.0 * stride * first + stride * stride * second).max(twice / 8.0);
    }
    let total: f64 = start.iter().sum();
    for weight in start.iter_mut() {
        *weight /= total;
    }
    stride
}
