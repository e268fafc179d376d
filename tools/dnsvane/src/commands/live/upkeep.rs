//! The care of a dataset that grows without end: freshness for one window after another, and removing what is old.

use anyhow::Result;
use dnsvane_analysis::Micros;
use dnsvane_analysis::freshness::FreshnessRow;
use dnsvane_analysis::summary::RunRow;
use dnsvane_capture::Nanos;
use dnsvane_tables::{
    Dataset, Obsolete, Origin, Reach, Retention, Scope, Selection, Stage, TRANSACTIONS, Table,
    read_rows,
};

use crate::freshness::{self, Estimation};
use crate::options::{MeterArgs, WorkArgs};
use crate::scan::Transactions;
use crate::{system, terminal};

pub(super) struct Estimator<'a> {
    pub(super) dataset: &'a Dataset,
    pub(super) sensor: &'a str,
    pub(super) args: &'a MeterArgs,
    pub(super) work: WorkArgs,
}

impl Estimator<'_> {
    /// The end of the latest time that the dataset has estimates for, of those that end by `limit`.
    pub(super) fn stored_until(&self, limit: Micros) -> Result<Micros> {
        let files = self.dataset.catalog()?.table(FreshnessRow::NAME)?;
        let ours = files.iter().filter(|file| file.scope.involves(self.sensor));
        let ends = ours.filter_map(|file| Some(Micros(file.scope.span?.last.0.saturating_add(1))));
        Ok(ends
            .filter(|&end| end <= limit)
            .max()
            .unwrap_or(Micros::MIN))
    }

    /// Replaces the estimates for a window, and returns their number. No run spans more time than `longest_run`.
    pub(super) fn estimate(&self, from: Micros, to: Micros, longest_run: Nanos) -> Result<u64> {
        let sensor = self.sensor;
        let selection = Selection {
            from,
            to,
            sensor: Some(sensor.into()),
            shard: None,
        };
        let obsolete = Obsolete::rows(self.dataset, &freshness::TABLES, &selection, Reach::Within)?;
        let recent = |table| -> Result<Vec<_>> {
            // A run that reaches into the window may have begun on the date before.
            let since = Micros(from.0 - longest_run / 1000);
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
        if runs.is_empty() {
            return Ok(0);
        }

        let mut stage = Stage::new(
            self.dataset,
            Scope::new(&system::unique_name(sensor), Origin::Meter, [sensor]),
        )?;
        stage.set_span(Some(selection.span()));
        let transactions = Transactions::new(
            self.dataset,
            recent(TRANSACTIONS)?,
            selection,
            stage.scratch(),
            self.work,
        );
        let mut estimates = 0;
        Estimation::new(&transactions, &runs, &self.args.estimate)
            .run(Some(&mut stage), &mut |_| estimates += 1)?;
        stage.replace(&obsolete)?;
        Ok(estimates)
    }
}

/// Applies `--keep` and `--max-size`.
pub(super) struct Pruner {
    keep: Option<Nanos>,
    max_size: Option<u64>,
    retention: Retention,
    /// The warning that the newest run alone is too large, until it has been given.
    too_large: Option<&'static str>,
}

impl Pruner {
    pub(super) fn new(
        dataset: &Dataset,
        sensor: &str,
        keep: Option<Nanos>,
        max_size: Option<u64>,
        too_large: &'static str,
    ) -> Self {
        Self {
            keep,
            max_size,
            retention: Retention::new(dataset, sensor),
            too_large: Some(too_large),
        }
    }

    /// `unpublished` bytes count towards the size too.
    pub(super) fn remove_old(&mut self, unpublished: u64) -> Result<()> {
        if self.keep.is_none() && self.max_size.is_none() {
            return Ok(());
        }

        let oldest = self
            .keep
            .map_or(Micros::MIN, |keep| Micros::from_nanos(system::now() - keep));
        let room = self
            .max_size
            .unwrap_or(u64::MAX)
            .saturating_sub(unpublished);
        let left = self
            .retention
            .apply(oldest, room, &system::unique_name(""))?;
        if let Some(warning) = self.too_large.take_if(|_| left > room) {
            terminal::warning(warning);
        }
        Ok(())
    }
}
