//! Everything slow that a live meter does, on a thread of its own: publishing, freshness, and removing old files.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Result, anyhow};
use crossbeam_channel::{Receiver, RecvTimeoutError};
use dnsvane_analysis::Micros;
use dnsvane_capture::{Nanos, SECOND};
use dnsvane_tables::{Dataset, Journal};

use super::LiveArgs;
use super::journal_writer::Finished;
use super::last_error::LastError;
use super::upkeep::{Estimator, Pruner};
use crate::options::WorkArgs;
use crate::terminal;

const TOO_LARGE: &str = "the newest rotation alone is larger than --max-size, and is kept; raise that, or shorten --rotate";

pub(super) struct Publisher<'a> {
    args: &'a LiveArgs,
    journal: &'a Journal,
    /// Segments to publish. Those that an earlier process left have no end time.
    waiting: VecDeque<(String, Option<Nanos>)>,
    published_until: Nanos,
    /// Where the next freshness window starts, unless the dataset shows a later one.
    estimated_until: Micros,
    estimator: Estimator<'a>,
    estimates: u64,
    pruner: Pruner,
    publishing: LastError,
    estimating: LastError,
    removing: LastError,
}

impl<'a> Publisher<'a> {
    pub(super) fn new(
        args: &'a LiveArgs,
        sensor: &'a str,
        dataset: &'a Dataset,
        journal: &'a Journal,
        start: Nanos,
    ) -> Result<Self> {
        let waiting: VecDeque<_> = journal
            .segments()?
            .into_iter()
            .map(|name| (name, None))
            .collect();
        // A process that died had not finished its last window.
        let unfinished = if waiting.is_empty() {
            start
        } else {
            start - start % args.freshness_every - args.freshness_every
        };
        // One thread, so that the capture keeps the others.
        let work = WorkArgs {
            threads: Some(1),
            ..args.meter.work
        };
        Ok(Self {
            args,
            journal,
            waiting,
            published_until: start,
            estimated_until: Micros::from_nanos(unfinished),
            estimator: Estimator {
                dataset,
                sensor,
                args: &args.meter,
                work,
            },
            estimates: 0,
            pruner: Pruner::new(dataset, sensor, args.keep, args.max_size, TOO_LARGE),
            publishing: LastError::default(),
            estimating: LastError::default(),
            removing: LastError::default(),
        })
    }

    /// Runs until the recorder hangs up. Also returns how many estimates of freshness it has stored.
    pub(super) fn run(mut self, finished: &Receiver<Finished>) -> (u64, Result<()>) {
        let mut is_last = false;
        loop {
            self.tidy(is_last);
            let failure = self
                .publishing
                .cause()
                .or(self.estimating.cause())
                .or(self.removing.cause());
            if is_last {
                let advise = |cause| {
                    Err(anyhow!(
                        "{cause}; the next start on this folder will try again"
                    ))
                };
                return (self.estimates, failure.map_or(Ok(()), advise));
            }
            match finished.recv_timeout(Duration::from_secs(if failure.is_some() { 2 } else { 30 }))
            {
                Ok((name, end)) => self.waiting.push_back((name, Some(end))),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => is_last = true,
            }
        }
    }

    fn tidy(&mut self, is_last: bool) {
        let published = self.publish();
        let is_current = self.publishing.check("publishing", published);
        let estimated = if is_current && !self.args.meter.no_freshness {
            self.estimate(is_last)
        } else {
            Ok(())
        };
        self.estimating.check("estimating freshness", estimated);
        let removed = self.remove_old();
        self.removing.check("removing old files", removed);
    }

    fn publish(&mut self) -> Result<()> {
        while let Some((name, end)) = self.waiting.front() {
            let transactions = self.journal.publish(name)?;
            match end {
                Some(end) => self.published_until = *end,
                None => terminal::note(format_args!(
                    "recovered {} that an earlier run left",
                    terminal::plural(transactions, "transaction")
                )),
            }
            self.waiting.pop_front();
        }
        Ok(())
    }

    /// Estimates freshness up to the last window's end that has been published, or at the end up to now.
    fn estimate(&mut self, is_last: bool) -> Result<()> {
        // A query at the window's end may be answered a timeout later.
        let settled = self.published_until - self.args.meter.timeout - SECOND;
        let to = Micros::from_nanos(if is_last {
            self.published_until
        } else {
            settled - settled % self.args.freshness_every
        });
        if to <= self.estimated_until {
            return Ok(());
        }
        let published = Micros::from_nanos(self.published_until);
        let from = self
            .estimated_until
            .max(self.estimator.stored_until(published)?);
        if from < to {
            self.estimates += self.estimator.estimate(from, to, self.args.rotate)?;
        }
        self.estimated_until = to;
        Ok(())
    }

    fn remove_old(&mut self) -> Result<()> {
        self.pruner.remove_old(self.journal.bytes()?)
    }
}
