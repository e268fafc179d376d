//! Feeds the analyses from the `transactions` table: on several threads, and in bounded memory.

pub(crate) mod freshness;
pub(crate) mod latency;
mod packed;
pub(crate) mod trace;

use std::cell::OnceCell;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result, bail};
use dnsvane_analysis::summary::RunRow;
use dnsvane_analysis::{Micros, Row};
use dnsvane_tables::{
    Dataset, RowWriter, Selection, Sorter, Stage, TRANSACTIONS, Table, row_groups,
};
use tempfile::TempDir;

use crate::cli::{DatasetArgs, Usage, WorkArgs};
use crate::system::{self, joined};

/// A dataset, the part of it that was asked for, and the runs that touch that part.
pub(crate) struct Selected {
    pub(crate) dataset: Dataset,
    pub(crate) selection: Selection,
    pub(crate) runs: Vec<RunRow>,
    /// Takes the results if the dataset cannot.
    stand_in: OnceCell<TempDir>,
}

impl Selected {
    pub(crate) fn open(args: &DatasetArgs) -> Result<Self> {
        let (from, to) = (
            args.from.unwrap_or(Micros::MIN),
            args.to.unwrap_or(Micros::MAX),
        );
        if from >= to {
            return Err(Usage(format!("--from ({from}) must be before --to ({to})")).into());
        }
        let (dataset, selection) = (
            Dataset::open(&args.folder)?,
            Selection {
                from,
                to,
                sensor: args.sensor.clone(),
            },
        );
        let (mut runs, mut all) = (Vec::new(), dnsvane_analysis::summary::Summarizer::default());
        dataset.read(|run: RunRow| {
            all.add_run(&run);
            let (first, last) = run
                .first_time
                .zip(run.last_time)
                .unwrap_or((run.started, run.started));
            runs.extend(selection.touches(&run.sensor, first, last).then_some(run));
        })?;
        if runs.is_empty() {
            let all = all.finish();
            let sensors: Vec<&str> = all.sensors.iter().map(|sensor| &**sensor).collect();
            let span = all
                .first_time
                .zip(all.last_time)
                .map(|(first, last)| crate::print::span(first, last));
            bail!(
                "nothing in {} matches; it covers {}, from the sensors: {}",
                args.folder.display(),
                span.unwrap_or("no packets".into()),
                sensors.join(", ")
            );
        }
        Ok(Self {
            dataset,
            selection,
            runs,
            stand_in: OnceCell::new(),
        })
    }

    pub(crate) fn transactions(&self, scratch: &Path, work: WorkArgs) -> Result<Transactions> {
        let (files, selection) = (
            self.dataset.settled_files(TRANSACTIONS)?,
            self.selection.clone(),
        );
        Ok(Transactions {
            files,
            selection,
            scratch: scratch.into(),
            work,
        })
    }

    /// Whether an interval of `flows` or `retries` is selected.
    pub(crate) fn touches(&self, sensor: &str, start: Micros, seconds: i32) -> bool {
        self.selection.touches(
            sensor,
            start,
            Micros(start.0.saturating_add(i64::from(seconds) * 1_000_000 - 1)),
        )
    }

    /// From the first selected packet to the last.
    pub(crate) fn span(&self) -> (Micros, Micros) {
        let first = self
            .runs
            .iter()
            .filter_map(|run| run.first_time)
            .min()
            .unwrap_or_default()
            .max(self.selection.from);
        let last = self
            .runs
            .iter()
            .filter_map(|run| run.last_time)
            .max()
            .unwrap_or_default()
            .min(self.selection.to);
        (first, last.max(first))
    }

    pub(crate) fn span_seconds(&self) -> f64 {
        let (first, last) = self.span();
        last.seconds_since(first)
    }

    /// The dataset, or for someone who may only read it, one that is thrown away.
    pub(crate) fn writable(&self) -> Result<Dataset> {
        let refusal = tempfile::tempfile_in(self.dataset.root())
            .err()
            .map(|error| error.kind());
        if !matches!(
            refusal,
            Some(ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem)
        ) {
            return Ok(self.dataset.clone());
        }
        crate::print::note(format_args!(
            "{} is read-only, so the results are not stored",
            self.dataset.root().display()
        ));
        let folder = TempDir::new().context("cannot make a temporary folder; set TMPDIR")?;
        Ok(Dataset::create(
            self.stand_in.get_or_init(|| folder).path(),
        )?)
    }

    /// For results that belong to no one sensor.
    pub(crate) fn stage(&self) -> Result<Stage> {
        Ok(Stage::new(&self.writable()?, &system::unique_name(""))?)
    }

    /// With no rows, the table is still written, so that it can be queried.
    pub(crate) fn add_rows<T: Table + Clone>(&self, stage: &mut Stage, rows: &[T]) -> Result<()> {
        match rows {
            [] => Ok(stage.add(&RowWriter::<T>::empty(self.span().0)?)?),
            _ => Ok(stage.add_all(RowWriter::encode(rows.iter().cloned())?)?),
        }
    }
}

/// Commits a stage in place of all that these tables hold.
pub(crate) fn replace_tables(stage: Stage, tables: &[&str]) -> Result<()> {
    let files = |dataset: &Dataset| {
        tables
            .iter()
            .map(|table| dataset.files(table))
            .collect::<Result<Vec<_>, _>>()
    };
    stage
        .commit(|dataset| anyhow::Ok(Some(files(dataset)?.concat())))
        .map(drop)
}

/// The rows that an analysis is to read, and what it may use to do so.
pub(crate) struct Transactions {
    pub(crate) files: Vec<PathBuf>,
    pub(crate) selection: Selection,
    pub(crate) scratch: PathBuf,
    pub(crate) work: WorkArgs,
}

impl Transactions {
    /// Gives every row to `each`, along with the state of the thread that reads it. Returns those states.
    pub(crate) fn scan<S: Send>(
        &self,
        columns: &[&str],
        new_state: impl Fn() -> S + Sync,
        each: impl Fn(&mut S, &Row<'_>) -> Result<(), dnsvane_tables::Error> + Sync,
    ) -> Result<Vec<S>> {
        let mut groups = row_groups(&self.files, &self.selection)?;
        // Largest first, so that the threads finish together.
        groups.sort_by_key(|group| std::cmp::Reverse(group.rows));
        let next = AtomicUsize::new(0);
        in_parallel(0..self.work.threads(), |_| {
            let mut state = new_state();
            while let Some(group) = groups.get(next.fetch_add(1, Ordering::Relaxed)) {
                group.scan(columns, &self.selection, |row| each(&mut state, row))?;
            }
            Ok(state)
        })
    }

    /// For one scanning thread: a sorter for each of `consumers`. All of them together take half of the memory.
    fn sorters(&self, consumers: usize) -> Vec<Sorter> {
        let memory = self.work.memory as usize / 2 / self.work.threads() / consumers;
        (0..consumers)
            .map(|_| Sorter::new(memory, &self.scratch))
            .collect()
    }

    /// How many items of this size one thread may hold for the group in hand.
    fn room_for(&self, bytes_each: usize) -> usize {
        (self.work.memory as usize / 2 / self.work.threads() / bytes_each).max(1 << 16)
    }
}

/// Turns the sorters of each scanning thread into the sorters of each consumer.
fn by_consumer(by_scanner: impl IntoIterator<Item = Vec<Sorter>>) -> Vec<Vec<Sorter>> {
    let mut consumers = Vec::<Vec<_>>::new();
    for sorters in by_scanner {
        consumers.resize_with(sorters.len(), Vec::new);
        consumers
            .iter_mut()
            .zip(sorters)
            .for_each(|(consumer, sorter)| consumer.push(sorter));
    }
    consumers
}

/// Runs `work` on each item, a thread for each.
pub(crate) fn in_parallel<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = items
            .into_iter()
            .map(|item| scope.spawn(|| work(item)))
            .collect();
        threads
            .into_iter()
            .map(|thread| joined(thread.join()))
            .collect()
    })
}
