//! The pipeline from timed DNS messages to rows.
//!
//! ```text
//! caller: messages ─► dispatcher: lanes ─► workers: match, encode rows ─► collector: flows, output
//! ```
//!
//! Messages are dealt by client and name to a fixed number of lanes, each with its own matcher, and travel in rounds.
//! Neither depends on the number of workers, and the collector takes lanes in order, so the rows do not either.

mod batch;
mod collector;
mod dispatch;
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

use batch::{Messages, Step};
pub(crate) use collector::{IntervalRows, Output, Round};
use crossbeam_channel::bounded;
use dispatch::{Dispatch, Dispatcher, Undealt};
use dnsvane_capture::{Event, Moment};
pub(crate) use observer::{Observer, WorkerObserver};
pub(crate) use settings::Settings;
pub(crate) use totals::{describe_run, overflow_warnings};

use crate::ingest::MessageSink;
use crate::system::{NO_THREAD, joined};

/// The calling thread's end of the pipeline.
pub(crate) struct Meter<'scope, O: Output> {
    messages: Messages,
    dispatch: Dispatch<O::Note>,
    /// The collector has failed. `finish` says why.
    broken: bool,
    collector: ScopedJoinHandle<'scope, Result<O>>,
}

impl<'scope, O: Output + 'scope> Meter<'scope, O> {
    pub(crate) fn start(
        scope: &'scope Scope<'scope, '_>,
        settings: &'scope Settings,
        output: O,
    ) -> Result<Self> {
        let under_way = settings.rounds;
        let (mut workers, mut done) = (Vec::new(), Vec::new());
        for number in 0..settings.threads {
            let ((send_job, jobs), (send_done, receive_done)) =
                (bounded(under_way), bounded(under_way));
            let work = move || worker::run(settings, number, &jobs, &send_done);
            Builder::new()
                .name("match".into())
                .spawn_scoped(scope, work)
                .context(NO_THREAD)?;
            workers.push(send_job);
            done.push(receive_done);
        }
        let ((rounds, receive_round), (recycle, recycled)) =
            (bounded(under_way), bounded(under_way));

        let collect = move || collector::run(settings, &receive_round, &done, &recycle, output);
        let collector = Builder::new()
            .name("collect".into())
            .spawn_scoped(scope, collect)
            .context(NO_THREAD)?;
        let dispatcher = Dispatcher::new(settings, workers, rounds, recycled);
        let dispatch = if settings.has_many_cores() {
            Dispatch::apart(scope, dispatcher).context(NO_THREAD)?
        } else {
            Dispatch::Here(dispatcher.into())
        };
        Ok(Self {
            messages: Messages::default(),
            dispatch,
            broken: false,
            collector,
        })
    }

    /// Has every closed row encoded, and hands the output a note.
    pub(crate) fn flush(&mut self, now: Moment, note: O::Note) {
        self.send(now, Step::Flush, Some(note));
    }

    /// Whether the next round would have to wait for the workers.
    pub(crate) fn is_congested(&self) -> bool {
        self.dispatch.is_congested()
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.collector.is_finished()
    }

    /// Closes everything, and hands the output a last note.
    pub(crate) fn finish(mut self, now: Moment, note: O::Note) -> Result<O> {
        self.send(now, Step::Finish, Some(note));
        drop(self.dispatch);
        joined(self.collector.join())
    }

    #[cold]
    fn send(&mut self, now: Moment, step: Step, note: Option<O::Note>) {
        let messages = std::mem::take(&mut self.messages);
        let next = self.dispatch.send(Undealt {
            messages,
            now,
            step,
            note,
        });
        self.broken |= next.is_none();
        self.messages = next.unwrap_or_default();
    }
}

impl<'scope, O: Output + 'scope> MessageSink for Meter<'scope, O> {
    #[inline(always)]
    fn handle_message(&mut self, message: &Event<'_>) {
        self.messages.push(message);
    }

    #[inline(always)]
    fn handle_progress(&mut self, now: Moment) -> bool {
        if self.messages.is_full() {
            self.send(now, Step::Continue, None);
        }
        !self.broken
    }
}
