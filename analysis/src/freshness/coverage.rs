//! When the meter was not looking. Downloads may have gone unseen then, so a series is split there.

use crate::{Map, Micros, quantile};

/// About two years of seconds.
const MAX_WORDS: usize = 1 << 20;

/// The seconds in which something was seen.
#[derive(Clone, Debug, Default)]
pub struct Activity {
    /// A bit for each second.
    words: Map<i64, u64>,
    last: i64,
    /// Times that were not noted because the table was full.
    pub overflow: u64,
}

impl Activity {
    #[inline]
    pub fn note(&mut self, time: Micros) {
        let second = time.0.div_euclid(1_000_000);
        if std::mem::replace(&mut self.last, second) != second {
            self.set(second >> 6, 1 << (second & 63));
        }
    }

    fn set(&mut self, word: i64, bits: u64) {
        if self.words.len() < MAX_WORDS || self.words.contains_key(&word) {
            *self.words.entry(word).or_default() |= bits;
        } else {
            self.overflow += 1;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.overflow += other.overflow;
        for (&word, &bits) in &other.words {
            self.set(word, bits);
        }
    }

    /// Each stretch of whole seconds in which nothing was seen, and the number of seconds in which something was.
    fn silences(&self) -> (Vec<(i64, i64)>, usize) {
        let mut words: Vec<_> = self
            .words
            .iter()
            .map(|(&word, &bits)| (word, bits))
            .collect();
        words.sort_unstable();
        let mut silences = Vec::new();
        let mut previous = None;
        let mut active = 0;
        for (word, bits) in words {
            for second in (0..64)
                .filter(|bit| bits >> bit & 1 == 1)
                .map(|bit| word << 6 | bit)
            {
                silences.extend(
                    previous
                        .replace(second)
                        .map(|last| (last + 1, second))
                        .filter(|(from, to)| from < to),
                );
                active += 1;
            }
        }
        (silences, active)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Coverage {
    /// A moment inside each gap, in order.
    gaps: Vec<Micros>,
    /// For how long the meter was looking.
    pub(super) seconds: f64,
}

impl Coverage {
    /// A gap is a pause between runs, or a silence far longer than is usual, as a missing file leaves.
    pub fn new(mut runs: Vec<(Micros, Micros)>, activity: &Activity) -> Self {
        let (silences, active) = activity.silences();
        let mut lengths: Vec<f64> = silences
            .iter()
            .map(|(from, to)| (to - from) as f64)
            .collect();
        // The pause that all but one in a hundred active seconds stay within.
        let share = 1.0 - 0.01 * active as f64 / lengths.len().max(1) as f64;
        let usual = quantile(&mut lengths, share)
            .filter(|_| share > 0.0)
            .unwrap_or(0.0);
        let is_gap = |(from, to): &&(i64, i64)| {
            activity.overflow == 0 && (to - from) as f64 > (10.0 * usual).max(60.0)
        };
        let mut gaps: Vec<_> = silences
            .iter()
            .filter(is_gap)
            .map(|(from, to)| Micros((from + to) * 500_000))
            .collect();

        let pauses = silences.iter().filter(|silence| !is_gap(silence));
        let seconds = active as f64 + pauses.map(|(from, to)| (to - from) as f64).sum::<f64>();

        runs.sort_unstable();
        let mut covered = None::<Micros>;
        for (first, last) in runs {
            if let Some(end) =
                covered.filter(|&end| first.seconds_since(end) > (2.0 * usual).max(5.0))
            {
                gaps.push(Micros(end.0.midpoint(first.0)));
            }
            covered = covered.max(Some(last));
        }
        gaps.sort_unstable();
        Self { gaps, seconds }
    }

    /// The number of gaps before `time`.
    #[inline]
    pub(super) fn stretch(&self, time: Micros) -> usize {
        self.gaps.partition_point(|&gap| gap < time)
    }

    /// Whether the meter was looking all the time from `earlier` to `later`.
    #[inline]
    pub(super) fn is_unbroken(&self, earlier: Micros, later: Micros) -> bool {
        self.gaps
            .get(self.gaps.partition_point(|&gap| gap <= earlier))
            .is_none_or(|&gap| gap >= later)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(second: i64) -> Micros {
        Micros(second * 1_000_000)
    }

    fn activity(seconds: impl Iterator<Item = i64>) -> Activity {
        let mut activity = Activity::default();
        for second in seconds {
            activity.note(at(second));
        }
        activity
    }

    #[test]
    fn an_unusual_silence_is_a_gap_and_a_usual_one_is_not() {
        let busy = Coverage::new(Vec::new(), &activity((1..1000).chain(1300..2000)));
        assert!(busy.is_unbroken(at(1), at(999)) && !busy.is_unbroken(at(999), at(1300)));
        let quiet = Coverage::new(Vec::new(), &activity((1..500).map(|step| step * 300)));
        assert!(quiet.is_unbroken(at(0), at(150_000)));
    }

    #[test]
    fn runs_that_touch_leave_no_gap() {
        let runs = vec![(at(0), at(300)), (at(301), at(600)), (at(620), at(900))];
        let coverage = Coverage::new(runs, &activity((1..600).chain(620..900)));
        assert!(coverage.is_unbroken(at(0), at(600)) && !coverage.is_unbroken(at(600), at(620)));
    }
}
