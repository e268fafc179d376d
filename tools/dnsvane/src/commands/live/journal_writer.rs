//! Takes a live meter's rows into the journal, and starts a new segment at each rotation.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use anyhow::{Result, anyhow};
use crossbeam_channel::Sender;
use dnsvane_analysis::Micros;
use dnsvane_analysis::flows::{CountRow, FlowRow, Flows, RetriesRow};
use dnsvane_analysis::summary::{RunRow, Summarizer, Summary};
use dnsvane_capture::{Nanos, SECOND};
use dnsvane_tables::{Chunk, Journal, RowWriter, Segment, TransactionWriter};

use super::last_error::LastError;
use super::screen::LiveScreen;
use super::stats::LiveStats;
use super::watcher::WatchFeed;
use crate::ingest::InputTotals;
use crate::meter::{IntervalRows, Output, Round, Settings, describe_run, overflow_warnings};
use crate::{system, terminal};

/// Saving the open flows may take this share of the time. With very many, it happens less often than every second.
const SAVING_SHARE: u32 = 20;
const MAX_WARNINGS: usize = 100;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stop {
    Second,
    Rotation,
    End,
}

pub(super) struct Note {
    pub(super) totals: InputTotals,
    /// Every packet before this has been handled.
    pub(super) time: Nanos,
    pub(super) stop: Stop,
    /// Since the start.
    pub(super) counters: [(&'static str, u64); 4],
    pub(super) warnings: Vec<String>,
}

/// A finished segment's name, and when it ended.
pub(super) type Finished = (String, Nanos);

pub(super) struct JournalWriter<'a> {
    settings: &'a Settings,
    journal: Option<(&'a Journal, Sender<Finished>)>,
    segment: Option<Segment>,
    /// This rotation's row. Its counters are the totals less `accounted`.
    run: RunRow,
    accounted: BTreeMap<String, u64>,
    stored_warnings: Vec<dnsvane_analysis::Text>,
    unwritten_rows: u64,
    unwritten_time: Nanos,
    last_note: Nanos,
    rotation_due: bool,
    next_save: Instant,
    last_error: LastError,
    summarizer: Summarizer,
    stats: &'a Mutex<LiveStats>,
    screen: LiveScreen,
    feed: WatchFeed,
}

impl<'a> JournalWriter<'a> {
    pub(super) fn new(
        settings: &'a Settings,
        journal: Option<(&'a Journal, Sender<Finished>)>,
        (stats, screen, feed): (&'a Mutex<LiveStats>, LiveScreen, WatchFeed),
        start: Nanos,
    ) -> Result<Self> {
        let mut recorder = Self {
            settings,
            journal,
            segment: None,
            run: RunRow {
                first_time: Some(Micros::from_nanos(start)),
                ..settings.run.clone()
            },
            accounted: BTreeMap::new(),
            stored_warnings: Vec::new(),
            unwritten_rows: 0,
            unwritten_time: 0,
            last_note: start,
            rotation_due: false,
            next_save: Instant::now(),
            last_error: LastError::default(),
            summarizer: Summarizer::default(),
            stats,
            screen,
            feed,
        };
        // Every table can be queried from the first rotation on, even on a silent link.
        let time = Micros::from_nanos(start);
        let transactions =
            TransactionWriter::new(settings.run.sensor.clone(), settings.extras.clone())
                .empty(time)?;
        recorder.append(&[
            transactions,
            RowWriter::<FlowRow>::empty(time)?,
            RowWriter::<RetriesRow>::empty(time)?,
            RowWriter::<CountRow>::empty(time)?,
        ]);
        Ok(recorder)
    }

    /// Also says whether the last rows could be written.
    pub(super) fn finish(self) -> (Summary, Result<()>) {
        drop(self.screen);
        let lost = |cause| {
            anyhow!(
                "{cause}; {} in all could not be written",
                terminal::plural(self.unwritten_rows, "row")
            )
        };
        (
            self.summarizer.finish(),
            self.last_error.cause().map(lost).map_or(Ok(()), Err),
        )
    }

    /// Works on the present segment, which is begun if need be.
    fn write(
        &mut self,
        write: impl FnOnce(&mut Segment) -> Result<(), dnsvane_tables::Error>,
    ) -> Result<()> {
        let Some((journal, _)) = self.journal else {
            return Ok(());
        };
        let segment = self
            .segment
            .take()
            .map_or_else(|| journal.begin(&self.run.run), Ok)?;
        Ok(write(self.segment.insert(segment))?)
    }

    /// Rows that cannot be written are dropped and counted, since they cannot all be held.
    fn append(&mut self, chunks: &[Chunk]) -> bool {
        let failure = self.write(|segment| segment.append(chunks)).err();
        let Some(error) = failure else { return true };
        self.unwritten_rows += chunks.iter().map(|chunk| chunk.rows as u64).sum::<u64>();
        self.last_error.check("writing", Err::<(), _>(error))
    }

    /// Brings this rotation's row up to date, and returns the counters since the start.
    fn account(&mut self, note: &Note, round: &Round<'_>) -> BTreeMap<String, u64> {
        let mut now = RunRow::default();
        describe_run(&note.totals, round.overflows, &mut now);
        now.counters
            .extend(note.counters.map(|(name, count)| (name.into(), count)));
        now.counters
            .insert("unwritten_rows".into(), self.unwritten_rows);
        *now.counters.entry("gap_seconds".into()).or_default() +=
            (self.unwritten_time as u64).div_ceil(SECOND as u64);
        let since = |(name, total): (&String, &u64)| {
            (
                name.clone(),
                total.saturating_sub(self.accounted.get(name).copied().unwrap_or(0)),
            )
        };
        self.run.counters = now.counters.iter().map(since).collect();
        (self.run.last_time, self.run.other_servers) =
            (Some(Micros::from_nanos(note.time)), now.other_servers);
        let failure = self.last_error.cause().map(Into::into);
        // These describe the counters since the start, so each is stored once.
        let mut link_warnings = now.warnings;
        link_warnings
            .retain(|warning| note.stop != Stop::Second && !self.stored_warnings.contains(warning));
        if !link_warnings.is_empty() {
            link_warnings.iter().for_each(terminal::warning);
            self.stored_warnings.extend(link_warnings.iter().cloned());
            self.stored_warnings
                .drain(..self.stored_warnings.len().saturating_sub(MAX_WARNINGS));
        }
        for warning in note
            .warnings
            .iter()
            .map(|text| text.as_str().into())
            .chain(failure)
            .chain(link_warnings)
        {
            if self.run.warnings.len() < MAX_WARNINGS && !self.run.warnings.contains(&warning) {
                self.run.warnings.push(warning);
            }
        }
        now.counters
    }

    /// Saves what a recovery would publish beside the log.
    fn save_open(&mut self, flows: &Flows) -> Result<()> {
        let started = Instant::now();
        let (mut open, mut run) = (IntervalRows::default(), self.run.clone());
        flows.snapshot(&mut open);
        run.warnings.push(
            "recovered after the meter stopped without warning; the counters may lag the rows"
                .into(),
        );
        let chunks = [open.encode()?, RowWriter::encode([run])?].concat();
        self.next_save = started + started.elapsed() * SAVING_SHARE;
        self.write(|segment| segment.save_state(&chunks))
    }

    /// Finishes the segment. If that fails it goes on, so that its counters are not lost.
    fn rotate(&mut self, time: Nanos) -> Result<()> {
        let chunks = RowWriter::encode([self.run.clone()])?;
        self.write(|segment| segment.save_state(&chunks))?;
        if let Some((_, finished)) = &self.journal {
            // If the publisher is gone, the next start publishes it.
            let _ = finished.send((self.run.run.to_string(), time));
        }
        self.run
            .counters
            .iter()
            .for_each(|(name, count)| *self.accounted.entry(name.clone()).or_default() += count);
        overflow_warnings(&self.run.counters)
            .iter()
            .for_each(terminal::warning);
        let (name, first_time) = (
            system::unique_name(&self.run.sensor).into(),
            self.run.last_time,
        );
        let counters = self
            .run
            .counters
            .keys()
            .map(|name| (name.clone(), 0))
            .collect();
        let next = RunRow {
            run: name,
            first_time,
            last_time: first_time,
            counters,
            ..self.settings.run.clone()
        };
        self.summarizer
            .add_run(&std::mem::replace(&mut self.run, next));
        (self.segment, self.rotation_due) = (None, false);
        Ok(())
    }
}

impl Output for JournalWriter<'_> {
    type Note = Note;

    fn handle_round(&mut self, mut round: Round<'_>, note: Option<Note>) -> Result<()> {
        let mut stats = self.stats.lock().unwrap_or_else(PoisonError::into_inner);
        stats.add(round.samples());
        stats.correct(round.corrections());
        stats.update_counts(&round.closed.counts, note.as_ref().map(|_| round.open));
        drop(stats);
        self.feed.add_rows(&round.chunks);
        self.screen.add_rows(&round.chunks);
        round.closed.summarize(&mut self.summarizer);
        let closed = std::mem::take(&mut round.closed).encode()?;
        let (has_closed, had_trouble) = (!closed.is_empty(), self.last_error.cause().is_some());
        let chunks = [std::mem::take(&mut round.chunks), closed].concat();
        let appended = chunks.is_empty() || self.append(&chunks);
        if has_closed {
            self.next_save = Instant::now();
        }
        let Some(note) = note else { return Ok(()) };

        let elapsed = note.time - std::mem::replace(&mut self.last_note, note.time);
        self.unwritten_time += if appended { 0 } else { elapsed.max(1) };
        let totals = self.account(&note, &round);
        self.rotation_due |= note.stop != Stop::Second;
        let (rotates, mut saved) = (self.rotation_due, Ok(()));
        if rotates {
            saved = self.rotate(note.time);
        }
        if note.stop != Stop::End
            && self.journal.is_some()
            && (rotates || had_trouble || Instant::now() >= self.next_save)
        {
            saved = saved.and_then(|()| self.save_open(round.open));
        }
        if let Some(segment) = &mut self.segment {
            saved = saved.and_then(|()| Ok(segment.sync()?));
        }
        if note.stop == Stop::End && saved.is_err() {
            self.summarizer.add_run(&self.run);
        }
        // A small write may find room where the rows do not, so it alone does not end the trouble.
        if saved.is_err() || (appended && (!chunks.is_empty() || note.stop == Stop::End)) {
            self.last_error.check("writing", saved);
        }
        let mut stats = self.stats.lock().unwrap_or_else(PoisonError::into_inner);
        stats.tick(note.time, totals);
        if stats.unwatched_rows == 0 && self.feed.skipped_rows > 0 {
            terminal::warning(
                "the search for incidents cannot keep up, so run `dnsvane explain` on the dataset",
            );
        }
        stats.unwatched_rows = self.feed.skipped_rows;
        self.feed.add_time(note.time);
        let line = self.screen.tick(&mut stats, note.time);
        // Printing may block, and the metrics must not wait for it.
        drop(stats);
        if let Some(line) = line {
            terminal::message(&self.screen.label, line);
        }
        Ok(())
    }
}
