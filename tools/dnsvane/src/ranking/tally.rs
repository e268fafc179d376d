//! What is counted for each group, and the orders in which groups can stand.

use std::cmp::Ordering;

use clap::ValueEnum;
use dnsvane_analysis::Row;
use dnsvane_distributions::Sketch;
use dnsvane_matcher::Transaction;
use serde::Serialize;

use crate::terminal::{count, milliseconds, or_dash, percent};

const ANSWERED: u8 = 1;
const UNANSWERED: u8 = 2;
const FAILED: u8 = 4;
const TIMED: u8 = 8;

/// How one transaction ended.
#[derive(Clone, Copy, Default)]
pub(crate) struct Outcome {
    marks: u8,
    /// Counts only if it is marked as timed.
    rtt: u64,
}

impl Outcome {
    pub(crate) const COLUMNS: [&str; 4] = ["status", "rcode", "rtt_ns", "rtt_last_ns"];

    #[inline]
    pub(crate) fn of(row: &Row<'_>) -> Self {
        let mark = |bit: u8, holds: bool| if holds { bit } else { 0 };
        let rtts = row
            .rtt_ns
            .zip(row.rtt_last_ns)
            .filter(|(_, last)| *last >= 0);
        let rtt = rtts.and_then(|(first, last)| Transaction::unambiguous(first, last));
        Self {
            marks: mark(ANSWERED, row.status == "answered")
                | mark(UNANSWERED, row.status == "unanswered")
                | mark(FAILED, row.has_failed())
                | mark(TIMED, rtt.is_some()),
            rtt: rtt.unwrap_or(0) as u64,
        }
    }

    #[inline]
    pub(crate) fn write(self, out: &mut Vec<u8>) {
        out.push(self.marks);
        out.extend_from_slice(&self.rtt.to_le_bytes());
    }

    /// Also returns what follows it.
    #[inline]
    pub(crate) fn read(record: &[u8]) -> (Self, &[u8]) {
        match record.split_first_chunk::<9>() {
            Some((&[marks, ref rtt @ ..], rest)) => (
                Self {
                    marks,
                    rtt: u64::from_le_bytes(*rtt),
                },
                rest,
            ),
            None => Default::default(),
        }
    }
}

#[derive(Default)]
pub(super) struct Tally {
    pub(super) count: u64,
    failed: u64,
    answered: u64,
    unanswered: u64,
    pub(super) rtts: Sketch,
}

impl Tally {
    #[inline]
    pub(super) fn add(&mut self, outcome: Outcome) {
        let has = |bit: u8| outcome.marks & bit != 0;
        self.count += 1;
        self.failed += u64::from(has(FAILED));
        self.answered += u64::from(has(ANSWERED));
        self.unanswered += u64::from(has(UNANSWERED));
        if has(TIMED) {
            self.rtts.record(outcome.rtt);
        }
    }

    fn loss(&self) -> Option<f64> {
        let decided = self.answered + self.unanswered;
        (decided > 0).then(|| self.unanswered as f64 / decided as f64)
    }

    pub(super) fn figures(&self) -> Figures {
        let quantiles = self.rtts.quantiles([0.5, 0.95, 0.99]);
        let [p50_ms, p95_ms, p99_ms] = quantiles.map_or([None; 3], |all| all.map(Some));
        Figures {
            count: self.count,
            failed: self.failed,
            unanswered: self.unanswered,
            loss: self.loss(),
            p50_ms,
            p95_ms,
            p99_ms,
        }
    }

    /// The higher, the nearer to the top. A figure that is not known is the lowest.
    pub(super) fn score(&self, sort: Sort) -> f64 {
        let quantile = |share| self.rtts.quantiles([share]).map(|[time]| time);
        let score = match sort {
            Sort::Count => Some(self.count as f64),
            Sort::Failed => Some(self.failed as f64),
            Sort::Loss => self.loss(),
            Sort::P50 => quantile(0.5),
            Sort::P95 => quantile(0.95),
            Sort::P99 => quantile(0.99),
            Sort::Key => None,
        };
        score.unwrap_or(-1.0)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Figures {
    pub(crate) count: u64,
    pub(crate) failed: u64,
    unanswered: u64,
    loss: Option<f64>,
    p50_ms: Option<f64>,
    p95_ms: Option<f64>,
    p99_ms: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Sort {
    #[default]
    Count,
    #[value(alias = "failures")]
    Failed,
    Loss,
    P50,
    P95,
    P99,
    Key,
}

impl Sort {
    /// Those that are columns of figures.
    pub(crate) const FIGURES: [Self; 6] = [
        Self::Count,
        Self::Failed,
        Self::Loss,
        Self::P50,
        Self::P95,
        Self::P99,
    ];

    pub(crate) fn heading(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::Failed => "failed",
            Self::Loss => "loss",
            Self::P50 => "p50 ms",
            Self::P95 => "p95 ms",
            Self::P99 => "p99 ms",
            Self::Key => "key",
        }
    }

    /// The figure under that heading.
    pub(crate) fn cell(self, figures: &Figures) -> String {
        match self {
            Self::Count => count(figures.count),
            Self::Failed => count(figures.failed),
            Self::Loss => or_dash(figures.loss, percent),
            Self::P50 => or_dash(figures.p50_ms, milliseconds),
            Self::P95 => or_dash(figures.p95_ms, milliseconds),
            Self::P99 => or_dash(figures.p99_ms, milliseconds),
            Self::Key => String::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Order {
    pub(crate) sort: Sort,
    /// Groups with fewer transactions are not listed.
    pub(crate) min_count: u64,
}

/// Where a group stands. The least is the first.
pub(super) struct Standing<'a> {
    pub(super) score: f64,
    pub(super) count: u64,
    pub(super) group: &'a [u8],
}

impl Standing<'_> {
    pub(super) fn compare(&self, other: &Self) -> Ordering {
        let by_score = other.score.total_cmp(&self.score);
        by_score
            .then(other.count.cmp(&self.count))
            .then_with(|| self.group.cmp(other.group))
    }
}
