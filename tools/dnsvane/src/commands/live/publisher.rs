//! Everything slow that a live meter does, on a thread of its own: publishing, freshness, and removing old files.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Result, anyhow};
use crossbeam_channel::{Receiver, RecvTimeoutError};
use dnsvane_analysis::Micros;
use dnsvane_analysis::freshness::FreshnessRow;
use dnsvane_analysis::summary::RunRow;
use dnsvane_capture::{Nanos, SECOND};
use dnsvane_tables::{
    Dataset, Journal, Obsolete, Origin, Reach, Retention, Scope, Selection, Stage, TRANSACTIONS,
    Table, read_rows,
};

use super::LiveArgs;
use super::journal_writer::Finished;
use super::last_error::LastError;
use crate::freshness::{self, Estimation};
use crate::options::WorkArgs;
use crate::scan::Transactions;
use crate::{system, terminal};

pub(super) struct Publisher<'a> {
    args: &'a LiveArgs,
    dataset: &'a Dataset,
    journal: &'a Journal,
    /// Segments to publish. Those that an earlier process left have no end time.
    waiting: VecDeque<(String, Option<Nanos>)>,
    published_until: Nanos,
    /// Where the next freshness window starts, unless the dataset shows a later one.
    estimated_until: Micros,
    retention: Retention,
    warned_of_size: bool,
    publishing: LastError,
    estimating: LastError,
    removing: LastError,
}

impl<'a> Publisher<'a> {
    pub(super) fn new(
        args: &'a LiveArgs,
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
        Ok(Self {
            args,
            dataset,
            journal,
            waiting,
            published_until: start,
            estimated_until: Micros::from_nanos(unfinished),
            retention: Retention::new(dataset, &args.meter.sensor),
            warned_of_size: false,
            publishing: LastError::default(),
            estimating: LastError::default(),
            removing: LastError::default(),
        })
    }

    /// Runs until the recorder hangs up.
    pub(super) fn run(mut self, finished: &Receiver<Finished>) -> Result<()> {
        let mut is_last = false;
        loop {
            self.tidy(is_last);
            let failure = self
                .publishing
                .cause()
                .or(self.estimating.cause())
                .or(self.removing.cause());
            if is_last {
                return failure.map_or(Ok(()), |cause| {
                    Err(anyhow!(
                        "{cause}; the next start on this folder will try again"
                    ))
                });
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
        let from = self.estimated_until.max(self.stored_until()?);
        if from < to {
            self.estimate_window(from, to)?;
        }
        self.estimated_until = to;
        Ok(())
    }

    /// The end of the latest time that the dataset has estimates for, of all that has been published.
    fn stored_until(&self) -> Result<Micros> {
        let files = self.dataset.catalog()?.table(FreshnessRow::NAME)?;
        let ours = files
            .iter()
            .filter(|file| file.scope.involves(&self.args.meter.sensor));
        let ends = ours.filter_map(|file| Some(Micros(file.scope.span?.last.0.saturating_add(1))));
        let published = Micros::from_nanos(self.published_until);
        Ok(ends
            .filter(|&end| end <= published)
            .max()
            .unwrap_or(Micros::MIN))
    }

    fn estimate_window(&self, from: Micros, to: Micros) -> Result<()> {
        let sensor = &self.args.meter.sensor;
        let selection = Selection {
            from,
            to,
            sensor: Some(sensor.clone()),
            shard: None,
        };
        let obsolete = Obsolete::rows(self.dataset, &freshness::TABLES, &selection, Reach::Within)?;
        let recent = |table| -> Result<Vec<_>> {
            // A rotation that reaches into the window may have begun on the date before.
            let since = Micros(from.0 - self.args.rotate / 1000);
            let files = self.dataset.catalog()?.table_since(table, since)?;
            Ok(files
                .into_iter()
                .filter(|file| file.scope.involves(sensor))
                .map(|file| file.path)
                .collect())
        };
        let mut runs = Vec::new();
        for file in recent(RunRow::NAME)? {
            read_rows(&file, |run: RunRow| runs.push(run))?;
        }
        runs.retain(|run| run.last_time >= Some(from));

        let mut stage = Stage::new(
            self.dataset,
            Scope::new(&system::unique_name(sensor), Origin::Meter, [sensor]),
        )?;
        stage.set_span(Some(selection.span()));
        // One thread, so that the capture keeps the others.
        let work = WorkArgs {
            threads: Some(1),
            ..self.args.meter.work
        };
        let transactions = Transactions::new(
            self.dataset,
            recent(TRANSACTIONS)?,
            selection,
            stage.scratch(),
            work,
        );
        Estimation::new(&transactions, &runs, &self.args.meter.estimate)
            .run(Some(&mut stage), &mut |_| {})?;
        stage.replace(&obsolete)?;
        Ok(())
    }

    fn remove_old(&mut self) -> Result<()> {
        let (keep, most) = (self.args.keep, self.args.max_size);
        if keep.is_none() && most.is_none() {
            return Ok(());
        }
        let oldest = keep.map_or(Micros::MIN, |keep| Micros::from_nanos(system::now() - keep));
        let room = most
            .unwrap_or(u64::MAX)
            .saturating_sub(self.journal.bytes()?);
        let left = self
            .retention
            .apply(oldest, room, &system::unique_name(""))?;
        if left > room && !std::mem::replace(&mut self.warned_of_size, true) {
            terminal::warning(
                "the newest rotation alone is larger than --max-size, and is kept; raise that, or shorten --rotate",
            );
        }
        Ok(())
    }
}
