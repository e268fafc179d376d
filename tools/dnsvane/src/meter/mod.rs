//! The pipeline from packets to rows.
//!
//! ```text
//! caller: decode ─► workers: match, encode rows ─► collector: flows, output ─► (batches go back to the caller)
//! ```
//!
//! Messages are dealt by client address to a fixed number of lanes, each with its own matcher, and travel in rounds.
//! Neither depends on the number of workers, and the collector takes lanes in order, so the rows do not either.

mod batch;
mod collector;
mod geoip;
mod privacy;
mod settings;
mod totals;
mod worker;

use std::thread::{Builder, Scope, ScopedJoinHandle};

use anyhow::{Context, Result};
pub(crate) use batch::LANES;
use batch::{Batch, Job, Step};
pub(crate) use collector::{IntervalRows, Output, Round};
use crossbeam_channel::{Receiver, Sender, bounded};
use dnsvane_capture::{Counters, Decoder, Moment, Nanos, Packet};
pub(crate) use settings::Settings;
pub(crate) use totals::{InputTotals, overflow_warnings};

use crate::system::joined;

/// Rounds that may be under way at once.
const ROUNDS: usize = 24;

/// The calling thread's end of the pipeline.
pub(crate) struct Meter<'scope, O: Output> {
    decoder: Decoder,
    feed: Feed<O::Note>,
    collector: ScopedJoinHandle<'scope, Result<O>>,
}

struct Feed<N> {
    batch: Batch,
    workers: Vec<Sender<Job>>,
    rounds: Sender<(Moment, Option<N>)>,
    spare: Receiver<Batch>,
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
        let (mut workers, mut done) = (Vec::new(), Vec::new());
        for _ in 0..settings.threads {
            let ((send_job, jobs), (send_done, receive_done)) = (bounded(ROUNDS), bounded(ROUNDS));
            let work = move || worker::run(settings, &jobs, &send_done);
            Builder::new()
                .name("match".into())
                .spawn_scoped(scope, work)
                .context(spawn_failed)?;
            workers.push(send_job);
            done.push(receive_done);
        }
        let ((rounds, receive_round), (recycle, spare)) = (bounded(ROUNDS), bounded(ROUNDS));
        (1..ROUNDS).for_each(|_| drop(recycle.send(Batch::new(settings.threads))));
        let collect = move || collector::run(settings, &receive_round, &done, &recycle, output);
        let collector = Builder::new()
            .name("collect".into())
            .spawn_scoped(scope, collect)
            .context(spawn_failed)?;
        let feed = Feed {
            batch: Batch::new(settings.threads),
            workers,
            rounds,
            spare,
            broken: false,
        };
        Ok(Self {
            decoder: Decoder::new(settings.decoder.clone()),
            feed,
            collector,
        })
    }

    /// Waits if the workers are behind. Returns `false` once the output has failed.
    #[inline(always)]
    pub(crate) fn handle_packet(&mut self, packet: &Packet<'_>) -> bool {
        self.decoder
            .handle_packet(packet, &mut |event| self.feed.batch.push(&event));
        if self.feed.batch.is_full() {
            self.feed.send(self.decoder.now(), Step::Continue, None);
        }
        !self.feed.broken
    }

    /// Lets time pass. Every packet stamped before `time` must have been handled.
    pub(crate) fn handle_idle(&mut self, time: Nanos) {
        self.decoder
            .handle_idle(time, &mut |event| self.feed.batch.push(&event));
    }

    /// Has every closed row encoded, and hands the output a note made from the decoder's totals.
    pub(crate) fn flush(&mut self, note: impl FnOnce(InputTotals) -> O::Note) {
        self.feed.send(
            self.decoder.now(),
            Step::Flush,
            Some(note(InputTotals::of(&self.decoder))),
        );
    }

    pub(crate) fn now(&self) -> Moment {
        self.decoder.now()
    }

    /// The counts of every packet handled so far.
    pub(crate) fn counters_so_far(&mut self) -> Counters {
        self.decoder
            .release(&mut |event| self.feed.batch.push(&event));
        self.decoder.counters()
    }

    /// Whether the next round would have to wait for the workers.
    pub(crate) fn is_congested(&self) -> bool {
        self.feed.spare.is_empty()
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.collector.is_finished()
    }

    /// Closes everything, and hands the output a last note made from the decoder's totals.
    pub(crate) fn finish(mut self, note: impl FnOnce(InputTotals) -> O::Note) -> Result<O> {
        self.decoder
            .finish(&mut |event| self.feed.batch.push(&event));
        self.feed.send(
            self.decoder.now(),
            Step::Finish,
            Some(note(InputTotals::of(&self.decoder))),
        );
        drop(self.feed);
        joined(self.collector.join())
    }
}

impl<N> Feed<N> {
    #[cold]
    fn send(&mut self, now: Moment, step: Step, note: Option<N>) {
        let mut jobs = self.batch.take_jobs(now, step).zip(&self.workers);
        self.broken |= jobs.any(|(job, worker)| worker.send(job).is_err())
            || self.rounds.send((now, note)).is_err();
        drop(jobs);
        self.batch = self
            .spare
            .recv()
            .unwrap_or_else(|_| Batch::new(self.workers.len()));
    }
}
