//! Records a run that has an end, as `read` and `probe` make: its tables become visible together, or not at all.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use dnsvane_analysis::flows::{FlowRow, RetriesRow};
use dnsvane_analysis::freshness::FreshnessRow;
use dnsvane_analysis::summary::{RunRow, Summarizer};
use dnsvane_tables::{
    Dataset, Extras, RowWriter, Selection, Stage, TRANSACTIONS, Table, TransactionWriter,
};

use crate::analyses::Transactions;
use crate::analyses::freshness::{self, Estimation, Totals};
use crate::cli::MeterArgs;
use crate::inputs::repeats::{DATA_TABLES, Earlier};
use crate::meter::{self, InputTotals, IntervalRows, Output};
use crate::system::is_named;

/// Takes the meter's rows into the summary, and into the stage if there is one.
pub(crate) struct RunRecorder<'a> {
    pub(crate) run: &'a mut RunRow,
    summarizer: &'a mut Summarizer,
    stage: Option<&'a mut Stage>,
    flows: RowWriter<FlowRow>,
    retries: RowWriter<RetriesRow>,
    pub(crate) unknown_links: bool,
}

impl<'a> RunRecorder<'a> {
    pub(crate) fn new(
        run: &'a mut RunRow,
        summarizer: &'a mut Summarizer,
        stage: Option<&'a mut Stage>,
    ) -> Self {
        Self {
            run,
            summarizer,
            stage,
            flows: RowWriter::default(),
            retries: RowWriter::default(),
            unknown_links: false,
        }
    }
}

impl Output for RunRecorder<'_> {
    type Note = InputTotals;

    fn handle_round(&mut self, round: meter::Round<'_>, last: Option<InputTotals>) -> Result<()> {
        round.closed.summarize(self.summarizer);
        let (IntervalRows { flows, retries }, mut chunks) = (round.closed, round.chunks);
        if let Some(totals) = &last {
            totals.describe(round.overflows, self.run);
            self.unknown_links = !totals.unknown_links.is_empty();
        }
        let Some(stage) = &mut self.stage else {
            return Ok(());
        };
        flows
            .into_iter()
            .try_for_each(|row| self.flows.push(row, &mut chunks))?;
        retries
            .into_iter()
            .try_for_each(|row| self.retries.push(row, &mut chunks))?;
        if last.is_some() {
            self.flows.flush(&mut chunks)?;
            self.retries.flush(&mut chunks)?;
        }
        Ok(stage.add_all(chunks)?)
    }
}

pub(crate) struct Publication<'a> {
    pub(crate) stage: Stage,
    pub(crate) dataset: &'a Dataset,
    pub(crate) earlier: &'a Earlier,
    pub(crate) args: &'a MeterArgs,
    pub(crate) extras: &'a Extras,
}

/// Adds freshness and the run's own row, and makes it all visible.
pub(crate) fn publish(
    Publication {
        mut stage,
        dataset,
        earlier,
        args,
        extras,
    }: Publication<'_>,
    run: &mut RunRow,
    each: &mut (dyn FnMut(&FreshnessRow) + Send),
) -> Result<Option<Totals>> {
    let time = run.time();
    let transactions = TransactionWriter::new(run.sensor.clone(), extras.clone()).empty(time)?;
    let empty = [
        transactions,
        RowWriter::<FlowRow>::empty(time)?,
        RowWriter::<RetriesRow>::empty(time)?,
    ];
    stage.add_all(
        empty
            .into_iter()
            .filter(|chunk| !stage.has(&chunk.table))
            .collect::<Vec<_>>(),
    )?;
    let data_files = DATA_TABLES
        .into_iter()
        .map(|table| Ok(stage.seal(table)?.len() as u64))
        .sum::<Result<u64>>()?;
    run.counters.insert("data_files".into(), data_files);

    let (mut files, mut runs) = (stage.seal(TRANSACTIONS)?, vec![run.clone()]);
    let pooled = pooled_files(dataset, earlier)?;
    if !pooled.is_empty() {
        // Those files count the replaced runs along with others, so all of freshness is worked out again.
        let replaced = earlier.files(dataset)?;
        files.extend(
            dataset
                .settled_files(TRANSACTIONS)?
                .into_iter()
                .filter(|file| !replaced.contains(file)),
        );
        dataset.read(|other: RunRow| runs.push(other))?;
    }
    let transactions = Transactions {
        files,
        selection: Selection::default(),
        scratch: stage.scratch().into(),
        work: args.work,
    };
    let estimation = Estimation::new(&transactions, &runs, &args.estimate);
    let estimate = || estimation.run(Some(&mut stage), each);
    let totals = (!args.no_freshness).then(estimate).transpose()?;

    stage.add_all(RowWriter::encode([run.clone()])?)?;
    let superseded = if args.no_freshness {
        Vec::new()
    } else {
        pooled
    };
    if !stage.commit(|dataset| {
        anyhow::Ok(
            earlier
                .files_if_unchanged(dataset)?
                .map(|files| [files, superseded].concat()),
        )
    })? {
        let root = dataset.root().display();
        bail!(
            "another dnsvane stored this input in {root}, or moved it, during this read; nothing was added, and reading again is safe"
        );
    }
    Ok(totals)
}

/// All files of the freshness tables, if a run is to be replaced and some of them mix several runs.
fn pooled_files(dataset: &Dataset, earlier: &Earlier) -> Result<Vec<PathBuf>> {
    if earlier.replaced.is_empty() {
        return Ok(Vec::new());
    }
    let files = freshness::TABLES
        .into_iter()
        .map(|table| dataset.settled_files(table))
        .collect::<Result<Vec<_>, _>>()?
        .concat();
    let mut runs = Vec::new();
    dataset.read(|run: RunRow| runs.push(run.run))?;
    let is_of_one_run = |file: &Path| runs.iter().any(|run| is_named(file, run));
    Ok(if files.iter().all(|file| is_of_one_run(file)) {
        Vec::new()
    } else {
        files
    })
}
