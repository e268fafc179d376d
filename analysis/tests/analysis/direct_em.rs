//! The EM step as the paper first writes it: every interval against every bin.

use dnsvane_analysis::freshness::{AgeIntervals, Shape};
use dnsvane_synth::cache::exponential;
use rand::RngExt;

/// Age bounds at downloads 1 to 20 s apart, of a record that changes every 20 s on average.
pub(crate) fn bounds(count: usize, seed: u64) -> impl Iterator<Item = (f64, f64)> {
    let (mut rng, mut lower, mut width) = (dnsvane_synth::rng(seed), 0.0, 10.0);
    std::iter::repeat_with(move || {
        let gap = rng.random_range(1.0..20.0);
        (lower, width) = if 20.0 * exponential(&mut rng) < gap {
            (0.0, gap)
        } else {
            (lower + gap, width)
        };
        (lower, lower + width)
    })
    .take(count)
}

pub(crate) fn gathered(bounds: impl Iterator<Item = (f64, f64)>) -> AgeIntervals {
    let mut intervals = AgeIntervals::new(10.0);
    bounds.for_each(|(lower, upper)| intervals.add(lower, upper, 1.0));
    intervals
}

/// `edges` start at zero, and bin `i` lies between edges `i` and `i + 1`.
pub(crate) fn step(
    shape: Shape,
    edges: &[f64],
    intervals: &[(f64, f64, f64)],
    weights: &[f64],
) -> Vec<f64> {
    let (bins, total) = (
        0..weights.len(),
        intervals.iter().map(|interval| interval.2).sum::<f64>(),
    );
    let width = |bin: usize| edges[bin + 1] - edges[bin];
    let mass = |bin: usize| match shape {
        Shape::Plain => weights[bin],
        Shape::Concave => {
            width(bin)
                * (bin..weights.len())
                    .map(|later| weights[later] / edges[later + 1])
                    .sum::<f64>()
        }
    };
    let masses: Vec<f64> = bins.clone().map(mass).collect();
    let mut pulls = vec![0.0; weights.len()];
    for &(lower, upper, weight) in intervals {
        let covered = || {
            bins.clone()
                .filter(|&bin| edges[bin + 1] > lower && edges[bin] < upper)
        };
        let pull = weight / covered().map(|bin| masses[bin]).sum::<f64>();
        covered().for_each(|bin| pulls[bin] += pull);
    }
    let gradient = |bin: usize| match shape {
        Shape::Plain => pulls[bin],
        Shape::Concave => {
            (0..=bin)
                .map(|earlier| width(earlier) * pulls[earlier])
                .sum::<f64>()
                / edges[bin + 1]
        }
    };
    bins.clone()
        .map(|bin| weights[bin] * gradient(bin) / total)
        .collect()
}
