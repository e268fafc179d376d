//! What an analysis reads, and where its results go.

use std::cell::OnceCell;
use std::collections::BTreeMap;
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

use crate::filter::{self, Filter};
use crate::ingest::repeats::disguises;
use crate::options::{DatasetArgs, FilterArgs, MeterArgs, Usage, WorkArgs, values};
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
    /// Which of the selected transactions are read.
    filter: Filter,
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
pub(crate) fn is_dataset(path: &Path) -> bool {
    let is_empty = || {
        path.read_dir()
            .is_ok_and(|mut entries| entries.next().is_none())
    };
    let is_missing = !path.exists() && path != Path::new("-") && path.extension().is_none();
    is_missing || is_empty() || METERED_TABLES.iter().any(|table| path.join(table).is_dir())
}

/// Meters captures into a temporary dataset, with the usual settings.
fn meter_captures(args: &DatasetArgs, filter: &FilterArgs) -> Result<TempDir> {
    let folder = TempDir::new().context("cannot make a temporary folder; set TMPDIR")?;
    let mut meter = MeterArgs {
        output: Some(folder.path().into()),
        no_freshness: true,
        filter: filter.clone(),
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
        .is_some_and(|summary| summary.outcomes.rows() + summary.counter("filtered_rows") == 0)
    {
        terminal::warning(
            "no DNS was found on port 53; `dnsvane read` says what the packets were, and takes other ports",
        );
    }
    Ok(folder)
}

/// Says what the filters of the meters hid. Many runs have few different filters, of which the first few are shown.
fn note_stored_filters(runs: &[RunRow]) {
    const MAX_SHOWN: usize = 3;

    let mut left_out = BTreeMap::<_, u64>::new();
    for run in runs {
        if let Some(stored) = filter::stored_in(run) {
            let sum = left_out.entry(filter::caveats(&stored)).or_default();
            *sum = sum.saturating_add(run.counters.get("filtered_rows").copied().unwrap_or(0));
        }
    }
    left_out.retain(|_, rows| *rows > 0);
    for ((flags, hidden), rows) in left_out.iter().take(MAX_SHOWN) {
        let rows = terminal::plural(*rows, "transaction");
        terminal::note(format_args!(
            "the meter's filter ({flags}) left out {rows}: {hidden}"
        ));
    }
    if left_out.len() > MAX_SHOWN {
        terminal::note("other runs had other filters, which `settings` in `runs` lists");
    }
}

impl Source {
    pub(crate) fn open(args: &DatasetArgs) -> Result<Self> {
        Self::open_for_counts(args, &FilterArgs::default())
    }

    /// For a command that reads `flows`, which only a meter can filter.
    pub(crate) fn open_for_counts(args: &DatasetArgs, filter: &FilterArgs) -> Result<Self> {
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
            [folder] if is_dataset(folder) => {
                let dataset = Dataset::open(folder)?;
                if !filter.filter().is_empty() {
                    return Err(Usage(format!(
                        "{} holds counts of all its traffic, which cannot be filtered afterwards; give this command the \
                         captures, or give the filter to `log`, `latency` or `explain`",
                        folder.display()
                    ))
                    .into());
                }
                (dataset, None)
            }
            _ => {
                let folder = meter_captures(args, filter)?;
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
        note_stored_filters(&runs);
        Ok(Self {
            name,
            filter: Filter::default(),
            temporary,
            dataset,
            selection,
            runs,
            stand_in: OnceCell::new(),
        })
    }

    /// Lets an analysis see only the transactions that pass a filter. Its results are then not stored.
    pub(crate) fn narrowed(self, filter: Filter) -> Result<Self> {
        if filter.is_empty() {
            return Ok(self);
        }
        if self.dataset.settled_files(TRANSACTIONS)?.is_empty() {
            bail!(
                "{} has no `transactions` table, which a filter needs",
                self.name
            );
        }
        let (flags, hidden) = filter::caveats(&filter.to_stored(false));
        let unstored = if self.is_temporary() {
            ""
        } else {
            ", and the results are not stored"
        };
        terminal::note(format_args!(
            "only what matches {flags} is analysed{unstored}: {hidden}"
        ));
        Ok(Self { filter, ..self })
    }

    /// Whether any selected run had `--anonymize` or `--mask`.
    pub(crate) fn is_disguised(&self) -> bool {
        let mut settings = self.runs.iter().flat_map(disguises);
        settings.any(|setting| setting == true || setting.is_array())
    }

    /// Whether any selected run was given this flag of its `settings`.
    pub(crate) fn any_run_has(&self, setting: &str) -> bool {
        let has = |settings: serde_json::Value| settings[setting] == true;
        self.runs
            .iter()
            .any(|run| serde_json::from_str(&run.settings).is_ok_and(has))
    }

    /// Whether the inputs were captures, so that nothing is stored.
    pub(crate) fn is_temporary(&self) -> bool {
        self.temporary.is_some()
    }

    pub(crate) fn transactions(&self, scratch: &Path, work: WorkArgs) -> Result<Transactions> {
        let files = self.dataset.settled_files(TRANSACTIONS)?;
        let mut transactions =
            Transactions::new(&self.dataset, files, self.selection.clone(), scratch, work);
        transactions.filter = self.filter.clone();
        Ok(transactions)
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
        // What was found in some of the rows must not replace what was found in all.
        let dataset = if self.filter.is_empty() {
            dataset
        } else {
            &self.throwaway()?
        };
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
