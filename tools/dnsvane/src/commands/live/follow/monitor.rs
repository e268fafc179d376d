//! Keeps the metrics, and passes rows to the search for incidents, on the time of the packets.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crossbeam_channel::Sender;
use dnsvane_analysis::summary::RunRow;
use dnsvane_capture::{Nanos, SECOND};
use dnsvane_tables::TRANSACTIONS;

use super::plan::{Reason, Task};
use super::stats::LiveStats;
use super::watcher::Message;
use crate::meter::Round;

/// How often the search reports, in the time of the packets.
const STEP: Nanos = 5 * SECOND;
const MAX_STEPS: Nanos = 10_000;

pub(super) struct Monitor<'a> {
    stats: &'a Mutex<LiveStats>,
    /// Files can wait, so a search that is behind holds the meter up.
    watcher: Sender<Message>,
    /// The counters of the runs stored since the start.
    counters: BTreeMap<String, u64>,
    /// The window of a task that is not yet stored, and how many of its rounds have been counted.
    tried: Option<(Range<Nanos>, u64)>,
    round: u64,
    is_in_order: bool,
    /// The latest row of the rounds so far.
    latest: Nanos,
    watched_until: Option<Nanos>,
    watched_day: i32,
}

impl<'a> Monitor<'a> {
    pub(super) fn new(stats: &'a Mutex<LiveStats>, watcher: Sender<Message>) -> Self {
        Self {
            stats,
            watcher,
            counters: BTreeMap::new(),
            tried: None,
            round: 0,
            is_in_order: false,
            latest: Nanos::MIN,
            watched_until: None,
            watched_day: i32::MIN,
        }
    }

    fn stats(&self) -> MutexGuard<'a, LiveStats> {
        self.stats.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A task that is tried again keeps its window, and so gives the same rounds, which are counted once.
    pub(super) fn begin(&mut self, task: &mut Task) {
        match &self.tried {
            Some((window, _))
                if window.start == task.window.start && window.end <= task.window.end =>
            {
                if task.reason == Reason::Next {
                    task.window.end = window.end;
                }
            }
            _ => self.tried = Some((task.window.clone(), 0)),
        }
        (self.round, self.is_in_order) = (0, task.reason == Reason::Next);
    }

    pub(super) fn handle_round(&mut self, round: &Round<'_>) {
        self.round += 1;
        let Some((_, counted)) = self.tried.as_mut().filter(|tried| tried.1 < self.round) else {
            return;
        };
        *counted = self.round;

        let mut stats = self.stats();
        stats.add(round.samples());
        stats.correct(round.corrections());
        drop(stats);
        self.watch(round);
    }

    fn watch(&mut self, round: &Round<'_>) {
        let times = || {
            round
                .samples()
                .map(|sample| sample.time)
                .filter(|_| self.is_in_order)
        };
        let (earliest, latest) = (times().min(), times().max());
        self.watched_until = self.watched_until.or(earliest);

        let mut chunks: Vec<_> = round
            .chunks
            .iter()
            .filter(|chunk| chunk.table == TRANSACTIONS)
            .collect();
        chunks.sort_by_key(|chunk| chunk.day);
        for chunk in &chunks {
            // On a busy link, the last rows of a date come after many of the next.
            if self.is_in_order && chunk.day >= self.watched_day {
                self.watched_day = chunk.day;
                // If the search has failed, joining it says why.
                let _ = self.watcher.send(Message::Rows((*chunk).clone()));
            } else {
                self.stats().unwatched_rows += chunk.rows as u64;
            }
        }
        // Some of this round's rows may be left for the next chunk.
        if self.is_in_order && !chunks.is_empty() {
            self.pass_time(self.latest);
        }
        self.latest = self.latest.max(latest.unwrap_or(Nanos::MIN));
    }

    fn pass_time(&mut self, until: Nanos) {
        let Some(time) = self.watched_until.as_mut().filter(|time| **time < until) else {
            return;
        };
        let step = STEP.max((until - *time) / MAX_STEPS);
        while *time < until {
            *time = until.min(*time + step);
            let _ = self.watcher.send(Message::Time(*time));
        }
    }

    pub(super) fn handle_stored(&mut self, run: &RunRow, position: Nanos) {
        self.tried = None;
        for (name, count) in &run.counters {
            let sum = self.counters.entry(name.clone()).or_default();
            *sum = sum.saturating_add(*count);
        }
        self.pass_time(position);
        self.stats().tick(position.max(0), self.counters.clone());
    }

    pub(super) fn show(&mut self, files: &BTreeMap<&str, u64>, position: Nanos) {
        let by_fate = files
            .iter()
            .map(|(fate, count)| (format!("files_{fate}"), *count));
        self.counters.extend(by_fate);
        self.counters
            .insert("stored_until".into(), (position / SECOND).max(0) as u64);
        self.stats().counters.clone_from(&self.counters);
    }
}
