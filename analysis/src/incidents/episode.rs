//! A stretch of time in which one thing keeps going wrong.

use dnsvane_distributions::proportion::wilson;

use super::{SECOND, Time};
use crate::Text;

/// So many bad outcomes in a row are no chance: at a usual rate of 2%, that happens once in 300 million.
pub(super) const MIN_RUN: u64 = 5;
const MAX_NAMED: usize = 32;
/// It has ended after so many good outcomes, or after a few of them and some time.
const GOOD_TO_END: u64 = 20;
const FEW_GOOD: u64 = 3;
const QUIET_TO_END: Time = 30 * SECOND;
/// A resolver may leave a dead server alone for this long before it tries again.
const MAX_GAP: Time = 1000 * SECOND;

/// The first few distinct texts, with how often each came.
#[derive(Clone, Debug, Default)]
pub(super) struct Named {
    counts: Vec<(Text, u64)>,
    /// How often a text came that there was no room for.
    pub(super) others: u64,
}

impl Named {
    pub(super) fn add(&mut self, text: &str, times: u64) {
        match self.counts.iter().position(|(known, _)| **known == *text) {
            Some(at) => self.counts[at].1 += times,
            None if self.counts.len() < MAX_NAMED => self.counts.push((text.into(), times)),
            None => self.others += times,
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        other
            .counts
            .iter()
            .for_each(|(text, times)| self.add(text, *times));
        self.others += other.others;
    }

    pub(super) fn contains(&self, text: &str) -> bool {
        self.counts.iter().any(|(known, _)| **known == *text)
    }

    pub(super) fn len(&self) -> usize {
        self.counts.len()
    }

    /// Most frequent first, without those that came less than `share` as often as that one.
    pub(super) fn frequent(&self, share: f64) -> Vec<Text> {
        let mut counts = self.counts.clone();
        counts.sort_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
        let least = counts.first().map_or(0.0, |first| first.1 as f64 * share);
        counts
            .into_iter()
            .filter(|(_, times)| *times as f64 >= least)
            .map(|(text, _)| text)
            .collect()
    }

    pub(super) fn top(&self) -> Option<Text> {
        self.frequent(1.0).into_iter().next()
    }
}

/// Some bad outcomes.
#[derive(Clone, Debug, Default)]
pub(super) struct Evidence {
    pub(super) first: Time,
    pub(super) last: Time,
    pub(super) count: u64,
    pub(super) servers: Named,
    pub(super) senders: Named,
    /// Words that the sentence needs, such as response codes.
    pub(super) details: Named,
    /// The sums of some figure of each outcome, and of its usual value.
    pub(super) sum: f64,
    pub(super) usual_sum: f64,
}

/// One bad outcome.
#[derive(Clone, Copy, Default)]
pub(super) struct Bad<'a> {
    pub(super) time: Time,
    pub(super) server: &'a str,
    pub(super) sender: &'a str,
    pub(super) detail: &'a str,
    pub(super) value: f64,
    pub(super) usual: f64,
}

impl Evidence {
    pub(super) fn add(&mut self, bad: &Bad<'_>) {
        if self.count == 0 {
            self.first = bad.time;
        }
        self.last = bad.time;
        self.count += 1;
        self.servers.add(bad.server, 1);
        self.senders.add(bad.sender, 1);
        self.details.add(bad.detail, 1);
        self.sum += bad.value;
        self.usual_sum += bad.usual;
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.first = if self.count == 0 {
            other.first
        } else {
            self.first.min(other.first)
        };
        self.last = self.last.max(other.last);
        self.count += other.count;
        self.servers.merge(&other.servers);
        self.senders.merge(&other.senders);
        self.details.merge(&other.details);
        self.sum += other.sum;
        self.usual_sum += other.usual_sum;
    }

    pub(super) fn duration(&self) -> Time {
        self.last - self.first
    }

    pub(super) fn overlaps(&self, other: &Self, margin: Time) -> bool {
        self.first <= other.last + margin && other.first <= self.last + margin
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Episode {
    /// The bad outcomes in runs of at least [`MIN_RUN`], those in shorter runs, and those in the present run.
    long_runs: Evidence,
    strays: Evidence,
    run: Evidence,
    /// The good outcomes between the first bad one and the last, and those since.
    pub(super) good: u64,
    good_since: u64,
}

impl Episode {
    pub(super) fn add_bad(&mut self, bad: &Bad<'_>) {
        self.good += std::mem::take(&mut self.good_since);
        self.run.add(bad);
    }

    pub(super) fn add_good(&mut self) {
        if self.good_since == 0 {
            let run = std::mem::take(&mut self.run);
            if run.count >= MIN_RUN {
                &mut self.long_runs
            } else {
                &mut self.strays
            }
            .merge(&run);
        }
        self.good_since += 1;
    }

    pub(super) fn has_ended(&self, now: Time) -> bool {
        let quiet = now - self.run.last.max(self.strays.last).max(self.long_runs.last);
        self.good_since >= GOOD_TO_END
            || (self.good_since >= FEW_GOOD && quiet > QUIET_TO_END)
            || quiet > MAX_GAP
    }

    /// Whether the latest outcome was bad.
    pub(super) fn is_unbroken(&self) -> bool {
        self.good_since == 0
    }

    pub(super) fn involves(&self, server: &str) -> bool {
        [&self.run, &self.long_runs, &self.strays]
            .iter()
            .any(|evidence| evidence.servers.contains(server))
    }

    pub(super) fn all(&self) -> Evidence {
        let mut all = self.long_runs.clone();
        for part in [&self.strays, &self.run]
            .into_iter()
            .filter(|part| part.count > 0)
        {
            all.merge(part);
        }
        all
    }

    /// The long runs, if they are nearly all that went wrong and little went well between them.
    pub(super) fn outage(&self) -> Option<Evidence> {
        let mut runs = self.long_runs.clone();
        if self.run.count >= MIN_RUN {
            runs.merge(&self.run);
        }
        let bad = self.long_runs.count + self.strays.count + self.run.count;
        let is_solid = 5 * runs.count >= 4 * bad && self.good <= 2 * GOOD_TO_END + bad / 50;
        (runs.count > 0 && is_solid).then_some(runs)
    }

    /// All bad outcomes, if their share is clearly above `usual`.
    pub(super) fn above(&self, usual: f64) -> Option<Evidence> {
        let bad = self.long_runs.count + self.strays.count + self.run.count;
        let outcomes = (bad + self.good) as f64;
        (bad >= 3 * MIN_RUN && wilson(bad as f64 / outcomes, outcomes).0 > usual)
            .then(|| self.all())
    }
}
