//! Cuts a series into stretches of different level, by the ranks of its values, so that outliers weigh little.

use std::ops::Range;

const MAX_BLOCKS: usize = 2048;
const SMALLEST_BLOCK: usize = 4;

/// The quartiles of a stretch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Level(pub [f64; 3]);

impl Level {
    /// `values` must not be empty.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.into_iter().collect();
        let count = values.len();
        Self([1, 2, 3].map(|quarter| {
            *values
                .select_nth_unstable_by(quarter * count / 4, f64::total_cmp)
                .1
        }))
    }

    pub fn median(self) -> f64 {
        self.0[1]
    }

    fn lower_quartile(self) -> f64 {
        self.0[0]
    }

    fn upper_quartile(self) -> f64 {
        self.0[2]
    }

    /// Whether the difference would matter to an operator. All three quartiles must move the same way, which they
    /// do not when only the shares of two modes change.
    pub fn differs_from(self, other: Self) -> bool {
        let (low, high) = if self.median() < other.median() {
            (self, other)
        } else {
            (other, self)
        };
        let all_rise = |share: f64, milliseconds: f64| {
            low.0
                .iter()
                .zip(high.0)
                .all(|(low, high)| high - low >= (share * low).max(milliseconds))
        };
        all_rise(0.2, 1.0)
            || all_rise(0.8, 0.2)
            || (all_rise(0.05, 1.0) && high.lower_quartile() > low.upper_quartile())
    }
}

/// Sums of ranks, scaled to a mean of 0 and a variance of 1.
pub struct Ranks(Vec<f64>);

impl Ranks {
    pub fn of(values: &[f64]) -> Self {
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_unstable_by(|&a, &b| values[a].total_cmp(&values[b]));
        let mut sums = vec![0.0; values.len() + 1];
        let mut below = 0;
        for tied in order.chunk_by(|&a, &b| values[a] == values[b]) {
            let rank = ((below as f64 + tied.len() as f64 / 2.0) / values.len() as f64 - 0.5)
                * 12_f64.sqrt();
            for &index in tied {
                sums[index + 1] = rank;
            }
            below += tied.len();
        }
        for index in 1..sums.len() {
            sums[index] += sums[index - 1];
        }
        Self(sums)
    }

    /// How many standard errors higher `middle..end` ranks than `start..middle`.
    pub fn rise(&self, start: usize, middle: usize, end: usize) -> f64 {
        let before = (middle - start) as f64;
        let after = (end - middle) as f64;
        let difference =
            (self.0[end] - self.0[middle]) / after - (self.0[middle] - self.0[start]) / before;
        difference * (before * after / (before + after)).sqrt()
    }
}

/// Stretches, in order, each of which differs from the next both beyond chance and by enough to matter.
pub fn stretches(values: &[f64]) -> Vec<Range<usize>> {
    let ranks = Ranks::of(values);
    let block = values.len().div_ceil(MAX_BLOCKS).max(SMALLEST_BLOCK);
    let mut edges: Vec<usize> = (0..values.len())
        .step_by(block)
        .chain([values.len()])
        .collect();
    let certain = (2.0 * (values.len() as f64).ln() + 8.0).sqrt();
    // Neighbours that are most alike merge first.
    let contrast =
        |edges: &[usize], at: usize| ranks.rise(edges[at - 1], edges[at], edges[at + 1]).abs();
    let mut contrasts: Vec<f64> = (1..edges.len() - 1)
        .map(|at| contrast(&edges, at))
        .collect();
    while let Some(weakest) = (0..contrasts.len())
        .min_by(|&a, &b| contrasts[a].total_cmp(&contrasts[b]))
        .filter(|&at| contrasts[at] < certain)
    {
        edges.remove(weakest + 1);
        contrasts.remove(weakest);
        for at in weakest.max(1) - 1..contrasts.len().min(weakest + 1) {
            contrasts[at] = contrast(&edges, at + 1);
        }
    }

    let level = |from: usize, to: usize| Level::of(values[from..to].iter().copied());
    let mut kept = vec![0];
    for pair in edges.windows(2).skip(1) {
        let start = kept[kept.len() - 1];
        let before = level(start, pair[0]);
        let after = level(pair[0], pair[1]);
        if before.differs_from(after) {
            kept.push(start + best_edge(&values[start..pair[1]], before, after));
        }
    }
    kept.push(values.len());
    kept.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

/// The place that leaves the fewest values on the wrong side of the point halfway between two levels.
fn best_edge(values: &[f64], before: Level, after: Level) -> usize {
    let rises = after.median() > before.median();
    let halfway = if rises {
        before.upper_quartile().midpoint(after.lower_quartile())
    } else {
        before.lower_quartile().midpoint(after.upper_quartile())
    };
    let like_after = |value: &f64| f64::from((*value > halfway) == rises);
    let total = values.iter().map(like_after).sum::<f64>();
    let count = values.len() as f64;
    let mut so_far = 0.0;
    let separation = |(index, value): (usize, &f64)| {
        so_far += like_after(value);
        let left = (index + 1) as f64;
        (
            index + 1,
            (total * left / count - so_far) / (left * (count - left)).sqrt(),
        )
    };
    values[..values.len() - 1]
        .iter()
        .enumerate()
        .map(separation)
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .map_or(1, |best| best.0)
}
