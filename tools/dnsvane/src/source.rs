//! What an analysis reads, and where its results go.

use std::cell::OnceCell;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, bail};
use dnsvane_analysis::summary::{RunRow, Summarizer};
use dnsvane_analysis::{Micros, Text};
use dnsvane_tables::{
    Dataset, METERED_TABLES, Obsolete, Origin, PlanOf, Reach, RowWriter, Scope, Selection, Span,
    Stage, TRANSACTIONS, Table,
};
use tempfile::TempDir;

use crate::options::{DatasetArgs, MeterArgs, Usage, WorkArgs, values};
use crate::recording::Captures;
use crate::scan::Transactions;
use crate::terminal::Completion;
use crate::{system, terminal};

/// A dataset, the part of it that was asked for, and the runs that touch that part.
pub(crate) struct Source {
    /// The inputs, as a command would name them.
    pub(crate) name: String,
    pub(crate) dataset: Dataset,
    pub(crate) selection: Selection,
    pub(crate) runs: Vec<RunRow>,
    /// Takes the results if the dataset cannot.
    stand_in: OnceCell<TempDir>,
    /// Holds the dataset, if that was made from captures for this command alone.
    temporary: Option<TempDir>,
}

static DAMAGED_INPUT: AtomicBool = AtomicBool::new(false);

/// Whether a capture that was given to an analysis was damaged or skipped.
pub(crate) fn any_input_was_damaged() -> bool {
    DAMAGED_INPUT.load(Ordering::Relaxed)
}

/// Whether a path is meant as a dataset, even if it turns out to be none.
fn is_dataset(path: &Path) -> bool {
    let is_empty = || {
        path.read_dir()
            .is_ok_and(|mut entries| entries.next().is_none())
    };
    let is_missing = !path.exists() && path != Path::new("-") && path.extension().is_none();
    is_missing || is_empty() || METERED_TABLES.iter().any(|table| path.join(table).is_dir())
}

/// Meters captures into a temporary dataset, with the usual settings.
fn meter_captures(args: &DatasetArgs) -> Result<TempDir> {
    let folder = TempDir::new().context("cannot make a temporary folder; set TMPDIR")?;
    let mut meter = MeterArgs {
        output: Some(folder.path().into()),
        no_freshness: true,
        ..MeterArgs::defaults()?
    };
    if let Some(sensor) = &args.sensor {
        meter.sensor = values::sensor(sensor).map_err(Usage)?;
    }
    let recorded = Captures {
        paths: &args.inputs,
        args: &meter,
        from: None,
        to: None,
        edge: 0,
    }
    .record()?;
    DAMAGED_INPUT.fetch_or(
        recorded.completion == Completion::Partial,
        Ordering::Relaxed,
    );
    if recorded
        .summary
        .is_some_and(|summary| summary.outcomes.rows() == 0)
    {
        terminal::warning(
            "no DNS was found on port 53; `dnsvane read` says what the packets were, and takes other ports",
        );
    }
    Ok(folder)
}

impl Source {
    pub(crate) fn open(args: &DatasetArgs) -> Result<Self> {
        let (from, to) = (
            args.from.unwrap_or(Micros::MIN),
            args.to.unwrap_or(Micros::MAX),
        );
        if from >= to {
            return Err(Usage(format!("--from ({from}) must be before --to ({to})")).into());
        }
        let selection = Selection {
            from,
            to,
            sensor: args.sensor.clone(),
            shard: None,
        };
        let (dataset, temporary) = match &args.inputs[..] {
            [folder] if is_dataset(folder) => (Dataset::open(folder)?, None),
            _ => {
                let folder = meter_captures(args)?;
                (Dataset::open(folder.path())?, Some(folder))
            }
        };
        let names: Vec<_> = args
            .inputs
            .iter()
            .map(|path| terminal::shell_word(&path.to_string_lossy()))
            .collect();
        let name = names.join(" ");

        let mut runs = Vec::new();
        let mut all = Summarizer::default();
        dataset.read(|run: RunRow| {
            all.add_run(&run);
            let (first, last) = run
                .first_time
                .zip(run.last_time)
                .unwrap_or((run.started, run.started));
            if selection.touches(&run.sensor, first, last) {
                runs.push(run);
            }
        })?;
        if runs.is_empty() {
            let all = all.finish();
            let sensors: Vec<&str> = all.sensors.iter().map(|sensor| &**sensor).collect();
            let span = all
                .first_time
                .zip(all.last_time)
                .map(|(first, last)| terminal::span(first, last));
            bail!(
                "nothing in {} matches; it covers {}, from the sensors: {}",
                name,
                span.unwrap_or("no packets".into()),
                sensors.join(", ")
            );
        }
        crate::ingest::logs::warn_of_caveats(&runs);
        Ok(Self {
            name,
            temporary,
            dataset,
            selection,
            runs,
            stand_in: OnceCell::new(),
        })
    }

    /// Whether the inputs were captures, so that nothing is stored.
    pub(crate) fn is_temporary(&self) -> bool {
        self.temporary.is_some()
    }

    pub(crate) fn transactions(&self, scratch: &Path, work: WorkArgs) -> Result<Transactions> {
        let files = self.dataset.settled_files(TRANSACTIONS)?;
        Ok(Transactions::new(
            &self.dataset,
            files,
            self.selection.clone(),
            scratch,
            work,
        ))
    }

    /// Whether an interval of `flows` or `retries` is selected.
    pub(crate) fn touches(&self, sensor: &str, start: Micros, seconds: i32) -> bool {
        let last = Micros(start.0.saturating_add(i64::from(seconds) * 1_000_000 - 1));
        self.selection.touches(sensor, start, last)
    }

    /// From the first selected packet to the last.
    pub(crate) fn span(&self) -> Span {
        let selected = self.selection.span();
        let first = self.runs.iter().filter_map(|run| run.first_time).min();
        let last = self.runs.iter().filter_map(|run| run.last_time).max();
        let first = first.unwrap_or_default().max(selected.first);
        Span {
            first,
            last: last.unwrap_or_default().min(selected.last).max(first),
        }
    }

    /// Prepares to replace the selected rows of `tables`.
    pub(crate) fn results(&self, tables: &[&str]) -> Result<Results> {
        self.results_in(&self.writable()?, tables)
    }

    /// The same in another dataset.
    pub(crate) fn results_in(&self, dataset: &Dataset, tables: &[&str]) -> Result<Results> {
        let sensors = self.runs.iter().map(|run| &run.sensor);
        let mut scope = Scope::new(&system::unique_name(""), Origin::Analysis, sensors);
        scope.span = Some(self.span());
        scope.shard = self.selection.shard;
        let sensor = match &scope.sensors[..] {
            [only] => Some(only.as_str().into()),
            _ => None,
        };
        Ok(Results {
            obsolete: Obsolete::rows(dataset, tables, &self.selection, Reach::Within)?,
            stage: Stage::new(dataset, scope)?,
            span: self.span(),
            sensor,
        })
    }

    /// The dataset, or for someone who may only read it, one that is thrown away.
    fn writable(&self) -> Result<Dataset> {
        let root = self.dataset.root();
        let refusal = tempfile::tempfile_in(root).err().map(|error| error.kind());
        if !matches!(
            refusal,
            Some(ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem)
        ) {
            return Ok(self.dataset.clone());
        }
        terminal::note(format_args!(
            "{} is read-only, so the results are not stored",
            root.display()
        ));
        self.throwaway()
    }

    /// A dataset for results that are only printed.
    pub(crate) fn throwaway(&self) -> Result<Dataset> {
        let folder = TempDir::new().context("cannot make a temporary folder; set TMPDIR")?;
        Ok(Dataset::create(
            self.stand_in.get_or_init(|| folder).path(),
        )?)
    }
}

/// An analysis's new rows, which are hidden until they are stored.
pub(crate) struct Results {
    pub(crate) stage: Stage,
    obsolete: Vec<Obsolete>,
    span: Span,
    /// The sensor, if the selected traffic is all from one.
    sensor: Option<Text>,
}

impl Results {
    /// A place for temporary files.
    pub(crate) fn scratch(&self) -> &Path {
        self.stage.scratch()
    }

    /// With no rows, the table is still written, so that it can be queried.
    pub(crate) fn add<T: Table + Clone>(&mut self, rows: &[T]) -> Result<()> {
        self.stage
            .add_all(RowWriter::encode(rows.iter().cloned())?)?;
        Ok(self
            .stage
            .add_if_missing(&RowWriter::<T>::empty(self.span.first)?)?)
    }

    /// For rows that describe all of the selected traffic together.
    pub(crate) fn add_plan<T: Table + Clone>(&mut self, rows: &[T]) -> Result<()> {
        let labelled = |row: &T| PlanOf {
            row: row.clone(),
            sensor: self.sensor.clone(),
            window_end: self.span.last,
        };
        self.add(&rows.iter().map(labelled).collect::<Vec<_>>())
    }

    pub(crate) fn store(self) -> Result<()> {
        let overlapping = self.stage.replace(&self.obsolete)?.overlapping_rows;
        if overlapping > 0 {
            terminal::note(format_args!(
                "{} stored earlier also cover traffic outside this selection, so they stay beside the new ones; \
                 `sensor`, `window_start` and `window_end` tell them apart",
                terminal::plural(overlapping, "row")
            ));
        }
        Ok(())
    }
}
