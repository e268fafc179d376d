//! Looks at the folders, stores what is complete, tends the dataset, and waits.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use dnsvane_analysis::Micros;
use dnsvane_analysis::summary::RunRow;
use dnsvane_capture::Nanos;
use dnsvane_tables::Dataset;
use serde::Serialize;

use super::folder::{File, Folder};
use super::last_error::LastError;
use super::ledger::{Ledger, Mark};
use super::monitor::Monitor;
use super::plan::Planner;
use super::task::{Job, Stored};
use super::upkeep::{Estimator, Pruner};
use super::windows::Windows;
use crate::ingest::window;
use crate::meter::overflow_warnings;
use crate::options::FollowArgs;
use crate::recording::Captures;
use crate::system::Interrupt;
use crate::terminal::{self, Printable, plural};

/// The pause between looks is this many times the length of one, within the limits below.
const PAUSE_FACTOR: u32 = 20;
const SHORTEST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
const PRUNE_EVERY: Duration = Duration::from_secs(30);
const TOO_LARGE: &str = "the newest run alone is larger than --max-size, and is kept; raise that, or rotate the captures more often";

/// What this process has done.
#[derive(Default, Serialize)]
pub(super) struct Totals {
    runs: u64,
    transactions: u64,
    /// By fate.
    pub(super) files: BTreeMap<&'static str, u64>,
    stored_until: Option<Micros>,
}

impl Printable for Totals {
    fn lines(&self) -> Vec<String> {
        let (transactions, files) = (
            plural(self.transactions, "transaction"),
            plural(self.files["metered"], "file"),
        );
        let mut text = format!("Stored {transactions}, and finished {files}.");
        if let Some(time) = self.stored_until {
            text += &format!(" The next start goes on from {} UTC.", time.format("%F %T"));
        }
        terminal::paragraph(&text)
    }
}

pub(super) struct Follower<'a> {
    captures: &'a Captures<'a>,
    dataset: &'a Dataset,
    folder: Folder<'a>,
    ledger: Ledger,
    planner: Planner,
    monitor: Monitor<'a>,
    estimator: Estimator<'a>,
    windows: Windows,
    pruner: Pruner,
    next_prune: Instant,
    totals: Totals,
    following: LastError,
    estimating: LastError,
    removing: LastError,
}

impl<'a> Follower<'a> {
    pub(super) fn new(
        captures: &'a Captures<'a>,
        args: &FollowArgs,
        dataset: &'a Dataset,
        monitor: Monitor<'a>,
    ) -> Self {
        let meter = captures.args;
        let fates = ["metered", "damaged", "skipped", "expired", "removed"];
        Self {
            captures,
            dataset,
            folder: Folder::new(captures.paths, Duration::from_nanos(args.idle as u64)),
            ledger: Ledger::new(),
            planner: Planner {
                edge: captures.edge,
                interval: meter.interval,
                expired: 0,
                skipped: 0,
            },
            monitor,
            estimator: Estimator {
                dataset,
                sensor: &captures.args.sensor,
                args: meter,
                work: meter.work,
            },
            windows: Windows::new(args.freshness_every),
            pruner: Pruner::new(dataset, &meter.sensor, args.keep, args.max_size, TOO_LARGE),
            next_prune: Instant::now(),
            totals: Totals {
                files: fates.map(|fate| (fate, 0)).into(),
                ..Totals::default()
            },
            following: LastError::default(),
            estimating: LastError::default(),
            removing: LastError::default(),
        }
    }

    pub(super) fn stored_until(&self) -> Option<Micros> {
        (self.ledger.position != Nanos::MIN).then(|| Micros::from_nanos(self.ledger.position))
    }

    /// Learns from the dataset what it holds.
    pub(super) fn load(&mut self) -> Result<()> {
        // A commit that failed may have got as far as its plan, and opening the dataset finishes that.
        Dataset::create(self.dataset.root())?;
        // The last window that has estimates may have got more rows since.
        let estimated = self
            .estimator
            .stored_until(Micros::MAX)?
            .0
            .saturating_mul(1000)
            .saturating_sub(1);

        let (mut ledger, mut has_windows) = (Ledger::new(), false);
        self.dataset.catalog()?.read(|run: RunRow| {
            if *run.sensor == *self.captures.args.sensor {
                ledger.add(&run);
                match Mark::of(&run) {
                    Some(_) => self.windows.add(&run, estimated),
                    None => has_windows |= window::of(&run) != window::EVERYTHING,
                }
            }
        })?;
        ensure!(
            !has_windows,
            "{} holds a run of this sensor with --from or --to, so rows could be stored twice; use a new folder, or another --sensor",
            self.dataset.root().display()
        );
        self.ledger = ledger;
        Ok(())
    }

    pub(super) fn run(mut self, interrupt: &Interrupt) -> (Totals, Result<()>) {
        while !interrupt.has_come() {
            let pause = self.catch_up(interrupt);
            let until = Instant::now() + pause.as_ref().map_or(LONGEST_PAUSE, |pause| *pause);
            self.following.check("following", pause);
            // Once the writers are idle, the last window of freshness has all that it is likely to get.
            self.tend(self.folder.writers.are_idle);
            while Instant::now() < until && !interrupt.has_come() {
                std::thread::sleep(Duration::from_millis(50));
            }
        }

        self.tend(true);
        let failure = self
            .following
            .cause()
            .or(self.estimating.cause())
            .or(self.removing.cause());
        let failure =
            failure.map(|cause| anyhow!("{cause}; the next start on this folder will try again"));
        (self.totals, failure.map_or(Ok(()), Err))
    }

    /// Looks at the folders, and stores all that is complete. Returns how long to pause.
    fn catch_up(&mut self, interrupt: &Interrupt) -> Result<Duration> {
        if self.following.cause().is_some() {
            self.load()?;
        }
        let started = Instant::now();
        for file in self.folder.look(self.dataset.root(), interrupt)? {
            self.miss(&file);
        }
        let pause = (started.elapsed() * PAUSE_FACTOR).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);

        // Through a backlog, the list is renewed now and then.
        let renew_at = Instant::now() + LONGEST_PAUSE;
        while !interrupt.has_come() && self.store_next()? {
            self.tend(false);
            if Instant::now() >= renew_at {
                self.folder.writers.are_idle = false;
                return Ok(Duration::ZERO);
            }
        }
        Ok(pause)
    }

    fn miss(&mut self, file: &File) {
        let is_stored = self
            .ledger
            .entry(file)
            .is_some_and(|entry| entry.is_finished());
        if !is_stored && !self.ledger.is_expired(file) {
            *self.totals.files.entry("removed").or_default() += 1;
            terminal::warning(format_args!(
                "{} was removed or overwritten before all of it was stored; keep the captures for longer",
                file.input.name
            ));
        }
    }

    /// Returns whether a run was stored.
    fn store_next(&mut self) -> Result<bool> {
        self.folder.forget_done();
        let expired = self.planner.expired;
        let task = self.planner.next(&mut self.folder, &self.ledger)?;
        if self.planner.expired > expired {
            let files = plural(self.planner.expired - expired, "file");
            terminal::note(format_args!(
                "passed over {files} from before the oldest run that the dataset still holds"
            ));
        }
        let Some(mut task) = task else {
            self.folder.forget_done();
            return Ok(false);
        };

        self.monitor.begin(&mut task);
        let job = Job {
            task: &task,
            files: &self.folder.files,
            captures: self.captures,
            position: self.ledger.position,
        };
        let Some(stored) =
            job.store(self.dataset, &mut |round| self.monitor.handle_round(round))?
        else {
            return Ok(false);
        };
        self.ledger.add(&stored.run);
        self.ledger.limit();
        self.windows.add(&stored.run, Nanos::MIN);
        self.monitor
            .handle_stored(&stored.run, self.ledger.position);
        self.next_prune = Instant::now();
        self.report(&stored);
        Ok(true)
    }

    fn report(&mut self, stored: &Stored) {
        self.totals.runs += 1;
        self.totals.transactions += stored.transactions;
        *self.totals.files.entry("metered").or_default() += stored.finished;
        *self.totals.files.entry("damaged").or_default() += stored.damaged;

        let run = &stored.run;
        run.warnings.iter().for_each(terminal::warning);
        overflow_warnings(&run.counters)
            .iter()
            .for_each(terminal::warning);
        if let Some((first, last)) = run.first_time.zip(run.last_time) {
            let [first, last] = [first, last].map(|time| time.format("%F %T"));
            let transactions = plural(stored.transactions, "transaction");
            terminal::message(
                "stored",
                format_args!("{first} to {last} UTC: {transactions}"),
            );
        }
    }

    /// Estimates freshness, removes old runs and brings the metrics up to date.
    fn tend(&mut self, is_last: bool) {
        if !self.captures.args.no_freshness {
            let until = if is_last {
                Nanos::MAX
            } else {
                self.ledger.position
            };
            self.estimating.check(
                "estimating freshness",
                self.windows.estimate(&self.estimator, until),
            );
        }
        if Instant::now() >= self.next_prune || self.following.cause().is_some() {
            self.next_prune = Instant::now() + PRUNE_EVERY;
            self.removing
                .check("removing old files", self.pruner.remove_old(0));
        }

        self.totals
            .files
            .insert("skipped", self.folder.skipped + self.planner.skipped);
        self.totals.files.insert("expired", self.planner.expired);
        self.totals.stored_until = self.stored_until();
        self.monitor.show(&self.totals.files, self.ledger.position);
    }
}
