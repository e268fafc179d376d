//! The pipeline from timed DNS messages to rows.
//!
//! ```text
//! caller: messages ─► workers: match, encode rows ─► collector: flows, output ─► (batches go back to the caller)
//! ```
//!
//! Messages are dealt by client and name to a fixed number of lanes, each with its own matcher, and travel in rounds.
//! Neither depends on the number of workers, and the collector takes lanes in order, so the rows do not either.

mod batch;
mod collector;
mod geoip;
mod lanes;
mod observer;
mod outlets;
mod privacy;
mod settings;
mod sieve;
mod totals;
mod worker;

use std::thread::{Builder, Scope, ScopedJoinHandle};

use anyhow::{Context, Result};

use batch::{Batch, Job, Step};
pub(crate) use collector::{IntervalRows, Output, Round};
use crossbeam_channel::{Receiver, Sender, bounded};
use dnsvane_capture::{Event, Moment};
use lanes::{Dealer, LANES, Route};
pub(crate) use observer::{Observer, WorkerObserver};
pub(crate) use settings::Settings;
pub(crate) use totals::{describe_run, overflow_warnings};

use crate::ingest::MessageSink;
use crate::system::joined;

/// A worker that encodes a chunk holds up the others. So all do it in the same round, just before any must.
const ROWS_BEFORE_FLUSH: usize = dnsvane_tables::CHUNK_ROWS / 25 * 24;

/// The calling thread's end of the pipeline.
pub(crate) struct Meter<'scope, O: Output> {
    feed: Feed<O::Note>,
    collector: ScopedJoinHandle<'scope, Result<O>>,
}

struct Feed<N> {
    dealer: Dealer,
    batch: Batch,
    workers: Vec<Sender<Job>>,
    rounds: Sender<(Moment, Option<N>)>,
    recycled: Receiver<Batch>,
    /// The one used last is taken first, so that only a stall makes the others take memory.
    spares: Vec<Batch>,
    /// The collector has failed. `finish` says why.
    broken: bool,
}

impl<'scope, O: Output + 'scope> Meter<'scope, O> {
    pub(crate) fn start(
        scope: &'scope Scope<'scope, '_>,
        settings: &'scope Settings,
        output: O,
    ) -> Result<Self> {
        let spawn_failed = "cannot start a thread; try fewer --threads";
        let under_way = settings.rounds;
        let (mut workers, mut done) = (Vec::new(), Vec::new());
        for number in 0..settings.threads {
            let ((send_job, jobs), (send_done, receive_done)) =
                (bounded(under_way), bounded(under_way));
            let work = move || worker::run(settings, number, &jobs, &send_done);
            Builder::new()
                .name("match".into())
                .spawn_scoped(scope, work)
                .context(spawn_failed)?;
            workers.push(send_job);
            done.push(receive_done);
        }
        let ((rounds, receive_round), (recycle, recycled)) =
            (bounded(under_way), bounded(under_way));

        let collect = move || collector::run(settings, &receive_round, &done, &recycle, output);
        let collector = Builder::new()
            .name("collect".into())
            .spawn_scoped(scope, collect)
            .context(spawn_failed)?;
        let feed = Feed {
            dealer: Dealer::new(settings.decoder.timeout),
            batch: Batch::new(settings.threads),
            workers,
            rounds,
            recycled,
            spares: (1..under_way)
                .map(|_| Batch::new(settings.threads))
                .collect(),
            broken: false,
        };
        Ok(Self { feed, collector })
    }

    /// Has every closed row encoded, and hands the output a note.
    pub(crate) fn flush(&mut self, now: Moment, note: O::Note) {
        self.feed.send(now, Step::Flush, Some(note));
    }

    /// Whether the next round would have to wait for the workers.
    pub(crate) fn is_congested(&self) -> bool {
        self.feed.spares.is_empty() && self.feed.recycled.is_empty()
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.collector.is_finished()
    }

    /// Closes everything, and hands the output a last note.
    pub(crate) fn finish(mut self, now: Moment, note: O::Note) -> Result<O> {
        self.feed.send(now, Step::Finish, Some(note));
        drop(self.feed);
        joined(self.collector.join())
    }
}

impl<O: Output> MessageSink for Meter<'_, O> {
    #[inline(always)]
    fn handle_message(&mut self, message: &Event<'_>) {
        match self.feed.dealer.route(message) {
            Route::Lane(lane) => self.feed.batch.messages.push(lane, message),
            Route::Everywhere => self.feed.push_everywhere(message),
        }
    }

    #[inline(always)]
    fn handle_progress(&mut self, now: Moment) -> bool {
        if self.feed.batch.messages.is_full() {
            self.feed.send_full(now);
        }
        !self.feed.broken
    }
}

impl<N> Feed<N> {
    #[inline(never)]
    fn push_everywhere(&mut self, message: &Event<'_>) {
        (0..LANES).for_each(|lane| self.batch.messages.push(lane, message));
    }
    #[cold]
    fn send_full(&mut self, now: Moment) {
        let [queries, responses] = self.dealer.dealt;
        let flushes = queries.max(responses) >= ROWS_BEFORE_FLUSH * self.workers.len();
        self.send(
            now,
            if flushes { Step::Flush } else { Step::Continue },
            None,
        );
    }

    fn send(&mut self, now: Moment, step: Step, note: Option<N>) {
        if step == Step::Flush {
            self.dealer.dealt = [0; 2];
        }
        let mut jobs = self
            .batch
            .take_jobs(now, step, self.dealer.overflow)
            .into_iter()
            .zip(&self.workers);
        self.broken |= jobs.any(|(job, worker)| worker.send(job).is_err())
            || self.rounds.send((now, note)).is_err();
        drop(jobs);
        self.spares.extend(self.recycled.try_iter());
        let spare = self.spares.pop().or_else(|| self.recycled.recv().ok());
        self.batch = spare.unwrap_or_else(|| Batch::new(self.workers.len()));
    }
}
