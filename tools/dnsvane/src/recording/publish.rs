//! Adds freshness and the run's own row to what the meter wrote, and makes it all visible.

use anyhow::{Result, bail};
use dnsvane_analysis::flows::{CountRow, FlowRow, RetriesRow};
use dnsvane_analysis::freshness::FreshnessRow;
use dnsvane_analysis::summary::RunRow;
use dnsvane_tables::{
    Catalog, DataFile, Extras, METERED_TABLES, Obsolete, Origin, Reach, RowWriter, Scope,
    Selection, Span, Stage, TRANSACTIONS, Table, TransactionWriter, is_metered, read_rows,
};

use crate::freshness::{self, Estimation, Totals};
use crate::ingest::repeats::{Earlier, disguises};
use crate::options::MeterArgs;
use crate::scan::Transactions;
use crate::sightings::Sightings;
use crate::{system, terminal};

type EachEstimate<'a> = &'a mut (dyn FnMut(&FreshnessRow) + Send);

pub(crate) struct Publication<'a> {
    pub(crate) stage: Stage,
    pub(crate) earlier: &'a Earlier,
    pub(crate) args: &'a MeterArgs,
    pub(crate) extras: &'a Extras,
    /// Without them, freshness reads the rows back.
    pub(crate) sightings: Option<&'a Sightings>,
}

fn span_of(run: &RunRow) -> Option<Span> {
    Some(Span {
        first: run.first_time?,
        last: run.last_time?,
    })
}

impl Publication<'_> {
    pub(crate) fn publish(
        mut self,
        run: &mut RunRow,
        each: EachEstimate<'_>,
    ) -> Result<Option<Totals>> {
        self.seal_metered_tables(run)?;
        let replaced = self.earlier.replaced.iter();
        let mut obsolete: Vec<_> = replaced
            .map(|run| Obsolete::Run(run.run.to_string()))
            .collect();
        obsolete.extend(self.results_with_other_disguise(run)?);

        let dataset = self.stage.dataset().clone();
        let pooled = self.pooled_selection(&dataset.catalog()?, run)?;
        let totals = match pooled {
            _ if self.args.no_freshness => None,
            None => Some(self.estimate_own(run, each)?),
            Some(selection) => {
                obsolete.extend(Obsolete::rows(
                    &dataset,
                    &freshness::TABLES,
                    &selection,
                    Reach::Within,
                )?);
                Some(self.estimate_pooled(selection, run, each)?)
            }
        };

        self.stage.add_all(RowWriter::encode([run.clone()])?)?;
        if self
            .stage
            .replace_if(&obsolete, |catalog| self.earlier.is_unchanged(catalog))?
            .is_none()
        {
            bail!(
                "another dnsvane stored this input in {}, or moved it, during this read; nothing was added, and reading again is safe",
                dataset.root().display()
            );
        }
        Ok(totals)
    }

    /// Publishes the meter's tables alone, and replaces nothing.
    pub(crate) fn publish_metered(mut self, run: &mut RunRow) -> Result<()> {
        self.seal_metered_tables(run)?;
        self.stage.add_all(RowWriter::encode([run.clone()])?)?;
        self.stage.replace(&[])?;
        Ok(())
    }

    fn seal_metered_tables(&mut self, run: &mut RunRow) -> Result<()> {
        let time = run.time();
        self.stage.set_span(span_of(run));
        self.stage.add_if_missing(
            &TransactionWriter::new(run.sensor.clone(), self.extras.clone()).empty(time)?,
        )?;
        self.stage
            .add_if_missing(&RowWriter::<FlowRow>::empty(time)?)?;
        self.stage
            .add_if_missing(&RowWriter::<RetriesRow>::empty(time)?)?;
        self.stage
            .add_if_missing(&RowWriter::<CountRow>::empty(time)?)?;

        let mut data_files = 0;
        for table in METERED_TABLES {
            data_files += self.stage.seal(table)?.len() as u64;
        }
        run.counters.insert("data_files".into(), data_files);
        Ok(())
    }

    /// What analyses made of a replaced run shows addresses as that run did, so it goes if the disguise changes.
    fn results_with_other_disguise(&self, run: &RunRow) -> Result<Vec<Obsolete>> {
        let others = self
            .earlier
            .replaced
            .iter()
            .filter(|other| disguises(other) != disguises(run));
        let Some(span) = Span::around(others.filter_map(span_of)) else {
            return Ok(Vec::new());
        };
        let files = self.stage.dataset().catalog()?.all()?;
        let results = files
            .iter()
            .filter(|file| file.scope.origin != Origin::Meter && !is_metered(&file.scope.table));
        let mut tables: Vec<&str> = results.map(|file| file.scope.table.as_str()).collect();
        tables.dedup();
        if !tables.is_empty() {
            terminal::note(
                "the privacy settings have changed, so earlier analyses of this input are removed; run them again",
            );
        }

        let selection = Selection {
            from: span.first,
            to: span.last.plus_seconds(1e-3),
            sensor: Some(run.sensor.to_string()),
            shard: None,
        };
        Ok(Obsolete::rows(
            self.stage.dataset(),
            &tables,
            &selection,
            Reach::Touching,
        )?)
    }

    /// What must be estimated again, because stored estimates count a replaced run along with others.
    fn pooled_selection(&self, catalog: &Catalog<'_>, run: &RunRow) -> Result<Option<Selection>> {
        let Some(replaced) = Span::around(self.earlier.replaced.iter().filter_map(span_of)) else {
            return Ok(None);
        };
        let mut runs = Vec::new();
        catalog.read(|run: RunRow| runs.push(run.run))?;
        let is_pooled = |file: &DataFile| {
            file.scope.involves(&run.sensor)
                && file.scope.span.is_some_and(|span| span.overlaps(replaced))
                && !runs.iter().any(|run| **run == *file.scope.run)
        };
        let mut pooled = Vec::new();
        for table in freshness::TABLES {
            pooled.extend(catalog.table(table)?.into_iter().filter(is_pooled));
        }
        if pooled.is_empty() {
            return Ok(None);
        }

        // Other sensors' rows stay as they are, unless one record was seen by several.
        let mut mixes_sensors = pooled.iter().any(DataFile::hides_sensors);
        for file in pooled
            .iter()
            .filter(|file| file.scope.table == FreshnessRow::NAME && file.scope.sensors.len() > 1)
        {
            read_rows(&file.path, |row: FreshnessRow| {
                mixes_sensors |= row.sensor.is_none()
            })?;
        }
        let sensor = (!mixes_sensors).then(|| run.sensor.to_string());
        Ok(Some(Selection {
            sensor,
            ..Selection::default()
        }))
    }

    fn estimate_own(&mut self, run: &RunRow, each: EachEstimate<'_>) -> Result<Totals> {
        let files = self.stage.seal(TRANSACTIONS)?;
        let transactions = Transactions::new(
            self.stage.dataset(),
            files,
            Selection::default(),
            self.stage.scratch(),
            self.args.work,
        );
        Estimation {
            gathered: self.sightings,
            ..Estimation::new(
                &transactions,
                std::slice::from_ref(run),
                &self.args.estimate,
            )
        }
        .run(Some(&mut self.stage), each)
    }

    /// The rows are not this run's own, since they must outlive it.
    fn estimate_pooled(
        &mut self,
        selection: Selection,
        run: &RunRow,
        each: EachEstimate<'_>,
    ) -> Result<Totals> {
        let dataset = self.stage.dataset().clone();
        let mut files = self.stage.seal(TRANSACTIONS)?;
        let stored = dataset.catalog()?.table(TRANSACTIONS)?;
        files.extend(
            stored
                .into_iter()
                .filter(|file| !self.earlier.replaces(&file.scope.run))
                .map(|file| file.path),
        );
        let mut runs = vec![run.clone()];
        dataset.read(|other: RunRow| {
            if selection.has_sensor(&other.sensor) && !self.earlier.replaces(&other.run) {
                runs.push(other);
            }
        })?;

        let mut scope = Scope::new(
            &system::unique_name(""),
            Origin::Analysis,
            runs.iter().map(|run| &run.sensor),
        );
        scope.span = Span::around(runs.iter().filter_map(span_of));
        let transactions = Transactions::new(
            &dataset,
            files,
            selection,
            self.stage.scratch(),
            self.args.work,
        );
        let estimation = Estimation::new(&transactions, &runs, &self.args.estimate);
        self.stage
            .write_as(&scope, |stage| estimation.run(Some(stage), each))
    }
}
