//! Finds the modes of a sample without assuming their shape.
//!
//! A density with one mode has no valley: no stretch that is thinner than some stretch on each side of it. Stretches
//! of every scale are compared by likelihood ratio, the sample is cut at its most certain valley, and each part is
//! searched again. A skewed hump and a long tail have no valley, so they stay whole.

use std::ops::Range;

/// The sample is divided into this many cells of equal count, or one for each value.
const CELLS: usize = 128;
const STRETCHES: [usize; 13] = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96];
/// Twice the log-likelihood ratio that both sides of a valley must reach.
const CERTAINTY: f64 = 13.0;
/// A valley is at most this dense, beside its lower side.
const DEPTH: f64 = 0.6;
const MIN_VALUES: usize = 8;
/// Timers put a ripple on response times. So a valley is at least this many milliseconds wide, and this share of its
/// level, and a narrower peak counts as spread over that width.
const RESOLUTION: (f64, f64) = (1.0, 0.02);

/// The modes of values in rising order, each with at least `least_share` of them. Spread ties out first.
pub fn modes(sorted: &[f64], least_share: f64) -> Vec<Range<usize>> {
    let fewest = MIN_VALUES.max((least_share * sorted.len() as f64) as usize);
    let mut waiting = vec![Range {
        start: 0,
        end: sorted.len(),
    }];
    let mut found = Vec::new();
    while let Some(part) = waiting.pop() {
        match cut(&sorted[part.clone()], fewest) {
            Some(at) => waiting.extend([part.start + at..part.end, part.start..part.start + at]),
            None => found.push(part),
        }
    }
    found
}

/// A coarse clock gives many equal values with nothing between them. This spreads each run of them over its tick.
pub fn spread_ties(sorted: &[f64]) -> Vec<f64> {
    let divisor = |a: u64, b: u64| {
        std::iter::successors(Some((a, b)), |&(a, b)| (b > 0).then(|| (b, a % b)))
            .last()
            .map_or(a, |pair| pair.0)
    };
    let steps = sorted
        .windows(2)
        .map(|pair| ((pair[1] - pair[0]) * 1e6).round() as u64);
    // With only a few distinct values, their spacing says nothing of the clock.
    let tick = if sorted.chunk_by(f64::eq).count() > 4 {
        steps.fold(0, divisor) as f64 / 1e6
    } else {
        0.001
    };
    let spread = |run: &[f64]| {
        let value = run[0];
        let count = run.len();
        (0..count).map(move |index| value + tick * ((index as f64 + 0.5) / count as f64 - 0.5))
    };
    let mut spread: Vec<f64> = sorted.chunk_by(f64::eq).flat_map(spread).collect();
    spread.sort_by(f64::total_cmp);
    spread
}

/// Where the most certain valley divides the values, if there is one.
fn cut(sorted: &[f64], fewest: usize) -> Option<usize> {
    let cells = CELLS.min(
        sorted
            .len()
            .checked_sub(1)
            .filter(|_| sorted.len() >= 2 * fewest)?,
    );
    let rank = |edge: usize| edge * (sorted.len() - 1) / cells;
    let stretch = |from: usize, to: usize| {
        (
            (rank(to) - rank(from)) as f64,
            (sorted[rank(to)] - sorted[rank(from)]).max(1e-9),
        )
    };
    let resolution = |edge: usize| RESOLUTION.0.max(RESOLUTION.1 * sorted[rank(edge)]);
    let peak = |from: usize, to: usize| {
        (
            stretch(from, to).0,
            stretch(from, to).1.max(resolution(from)),
        )
    };
    let density = |(count, width): (f64, f64)| count / width;

    // For each length, the densest stretch that ends by each edge, and the densest that starts from it.
    let densest = |length: usize,
                   edges: &mut dyn Iterator<Item = Option<usize>>|
     -> Vec<Option<(f64, f64)>> {
        let step = |best: &mut Option<(f64, f64)>, from: Option<usize>| {
            let next = from
                .map(|from| peak(from, from + length))
                .filter(|next| next.0 >= 4.0);
            *best = best
                .iter()
                .copied()
                .chain(next)
                .max_by(|a, b| density(*a).total_cmp(&density(*b)));
            Some(*best)
        };
        edges.scan(None, step).collect()
    };
    let before = STRETCHES.map(|length| {
        densest(
            length,
            &mut (0..=cells).map(|edge| edge.checked_sub(length)),
        )
    });
    let after = STRETCHES.map(|length| {
        densest(
            length,
            &mut (0..=cells)
                .rev()
                .map(|edge| (edge + length <= cells).then_some(edge)),
        )
    });

    let mut best = (CERTAINTY, None);
    for (from, to) in (0..cells)
        .flat_map(|from| STRETCHES.map(|length| (from, from + length)))
        .filter(|&(from, to)| to <= cells && stretch(from, to).1 >= resolution(from))
    {
        let valley = stretch(from, to);
        let side = |peaks: &[Vec<Option<(f64, f64)>>], at: usize| {
            let peaks = peaks
                .iter()
                .filter_map(|peaks| peaks[at])
                .filter(|&peak| density(valley) <= DEPTH * density(peak));
            peaks.map(|peak| contrast(peak, valley)).fold(0.0, f64::max)
        };
        let certainty = side(&after, cells - to);
        let certainty = if certainty > best.0 {
            certainty.min(side(&before, from))
        } else {
            continue;
        };
        if certainty > best.0 {
            let thinnest = (from..to).min_by(|&a, &b| {
                density(stretch(a, a + 1)).total_cmp(&density(stretch(b, b + 1)))
            })?;
            let gap = |at: &usize| sorted[*at] - sorted[at - 1];
            let at = (rank(thinnest) + 1..=rank(thinnest + 1))
                .max_by(|a, b| gap(a).total_cmp(&gap(b)))?;
            if at.min(sorted.len() - at) >= fewest {
                best = (certainty, Some(at));
            }
        }
    }
    best.1
}

/// Twice the log-likelihood ratio of two densities against one, for two stretches of a count and a width.
fn contrast(a: (f64, f64), b: (f64, f64)) -> f64 {
    let pooled = (a.0 + b.0) / (a.1 + b.1);
    2.0 * [a, b]
        .iter()
        .map(|(count, width)| count * (count / width / pooled).ln())
        .sum::<f64>()
}
