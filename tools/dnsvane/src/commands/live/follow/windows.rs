//! The windows of freshness that have rows which are not yet estimated.

use std::collections::BTreeSet;

use anyhow::Result;
use dnsvane_analysis::Micros;
use dnsvane_analysis::summary::RunRow;
use dnsvane_capture::Nanos;

use super::upkeep::Estimator;
use crate::ingest::window;

pub(super) struct Windows {
    length: Nanos,
    /// Counted from the epoch.
    due: BTreeSet<i64>,
    longest_run: Nanos,
}

impl Windows {
    pub(super) fn new(length: Nanos) -> Self {
        Self {
            length,
            due: BTreeSet::new(),
            longest_run: 0,
        }
    }

    /// Makes the windows due that a run has rows in, from `since` on.
    pub(super) fn add(&mut self, run: &RunRow, since: Nanos) {
        let nanos = |time: Micros| time.0.saturating_mul(1000);
        let Some((first, last)) = run.first_time.map(nanos).zip(run.last_time.map(nanos)) else {
            return;
        };
        self.longest_run = self.longest_run.max(last - first);

        let last = last.min(window::of(run).end - 1);
        if since <= last {
            self.due
                .extend(first.max(since) / self.length..=last / self.length);
        }
    }

    /// Estimates those that end by `until`. One that gets more rows later is estimated again.
    pub(super) fn estimate(&mut self, estimator: &Estimator<'_>, until: Nanos) -> Result<()> {
        while let Some(&window) = self.due.first()
            && (window + 1) * self.length <= until
        {
            let [from, to] =
                [window, window + 1].map(|edge| Micros::from_nanos(edge * self.length));
            estimator.estimate(from, to, self.longest_run)?;
            self.due.pop_first();
        }
        Ok(())
    }
}
