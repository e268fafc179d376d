//! `dnsvane read`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use dnsvane_analysis::flows::{FlowRow, RetriesRow};
use dnsvane_analysis::summary::{RunRow, Summarizer};
use dnsvane_capture::source::{Ended, SourceError, Timeline};
use dnsvane_tables::{Dataset, RowWriter, Selection, Stage, TRANSACTIONS, Table, TransactionWriter};

use crate::analyses::Transactions;
use crate::analyses::freshness::{self, Estimation, Totals};
use crate::cli::{DatasetArgs, MeterArgs, ReadArgs};
use crate::inputs::repeats::{self, DATA_TABLES, Earlier};
use crate::inputs::{self, Input, Progress};
use crate::meter::{self, Meter, Output, Rows, Settings, Tally};
use crate::print::summary::Screen;
use crate::system::is_named;
use crate::{Outcome, print};

pub(super) fn run(args: &ReadArgs, json: bool) -> Result<Outcome> {
    let output = args.meter.output.as_deref();
    let (inputs, mut skipped) = inputs::gather(&args.inputs, output);
    let only_problem = skipped.pop_if(|_| inputs.is_empty());
    skipped.iter().for_each(print::warning);
    if inputs.is_empty() {
        bail!(only_problem.unwrap_or("the folders given hold no files".into()));
    }
    let new_folder = output.filter(|folder| !folder.exists());
    let outcome = read(inputs, &skipped, &args.meter, json);
    if let Some(folder) = new_folder.filter(|_| outcome.is_err()) {
        // It stays if something else has written to it meanwhile.
        let _ = std::fs::remove_dir(folder);
    }
    outcome
}

fn read(mut inputs: Vec<Input>, skipped: &[String], args: &MeterArgs, json: bool) -> Result<Outcome> {
    let settings = Settings::new("read", args)?;
    let dataset = args.output.as_deref().map(Dataset::create).transpose()?;
    let mut stage = dataset.as_ref().map(|dataset| Stage::new(dataset, &settings.run.run)).transpose()?;
    let scratch = stage.as_ref().map_or_else(std::env::temp_dir, |stage| stage.scratch().into());
    repeats::drop_copies(&mut inputs, &scratch)?;
    let earlier =
        dataset.as_ref().map(|dataset| Earlier::reconcile(dataset, &settings.run.sensor, &mut inputs, &scratch));
    let earlier = earlier.transpose()?.unwrap_or_default();
    let mut outcome = if skipped.is_empty() { Outcome::Done } else { Outcome::Partial };
    if let Some(folder) = args.output.clone().filter(|_| inputs.is_empty()) {
        super::summary::run(&DatasetArgs { folder, from: None, to: None, sensor: Some(args.sensor.clone()) }, json)?;
        return Ok(outcome);
    }

    let progress = Progress::new(inputs.iter().map(Input::size).sum());
    let mut run =
        RunRow { inputs: inputs.iter().map(|input| input.name.as_str().into()).collect(), ..settings.run.clone() };
    let mut summarizer = Summarizer::default();
    let finish = || -> Result<Option<Totals>> {
        if meter(inputs, &settings, &progress, Recorder::new(&mut run, &mut summarizer, stage.as_mut()))? {
            outcome = Outcome::Partial;
        }
        let problems = std::mem::take(&mut run.warnings);
        run.warnings = skipped.iter().map(|problem| problem.as_str().into()).chain(problems).collect();
        let Some((stage, dataset)) = stage.take().zip(dataset.as_ref()) else { return Ok(None) };
        progress.announce("writing the tables");
        publish(Publication { stage, dataset, earlier: &earlier, args }, &mut run, &mut summarizer)
    };
    let freshness = { finish }();
    progress.clear();
    let freshness = freshness?;

    run.warnings.iter().skip(skipped.len()).for_each(print::warning);
    summarizer.add_run(&run);
    let summary = summarizer.finish();
    print::summary::warn(&summary);
    print::result(json, &Screen { summary: &summary, freshness: freshness.as_ref(), output: args.output.as_deref() })?;
    Ok(outcome)
}

/// Runs the inputs through the meter. Returns whether any was damaged or partly skipped.
fn meter(inputs: Vec<Input>, settings: &Settings, progress: &Progress, recorder: Recorder<'_>) -> Result<bool> {
    let timeline = Timeline::new(inputs.into_iter().map(|input| input.into_part(progress)).collect(), settings.writes);
    let (ended, Recorder { run, unknown_links, .. }) = std::thread::scope(|scope| {
        let mut meter = Meter::start(scope, settings, recorder)?;
        let ended = timeline.run(|packet| meter.handle_packet(packet));
        anyhow::Ok((ended, meter.finish(|tally| tally)?))
    })?;
    for (name, Ended { fingerprint, error, .. }) in run.inputs.iter().zip(&ended) {
        run.fingerprints.push(repeats::to_text(fingerprint));
        run.warnings.extend(error.iter().map(|error| format!("{name} {error}").into()));
    }
    let delayed = ended.iter().filter(|ended| ended.delayed).count();
    if delayed > 0 {
        let warning = format!(
            "too many files overlap in time to merge them all; {delayed} were read late, so some pairs may be missed"
        );
        run.warnings.push(warning.into());
    }
    let is_damaged =
        |ended: &Ended| ended.error.as_ref().is_some_and(|error| !matches!(error, SourceError::Unfinished { .. }));
    Ok(unknown_links || ended.iter().any(is_damaged))
}

/// Takes the meter's rows into the summary, and into the stage if there is one.
struct Recorder<'a> {
    run: &'a mut RunRow,
    summarizer: &'a mut Summarizer,
    stage: Option<&'a mut Stage>,
    flows: RowWriter<FlowRow>,
    retries: RowWriter<RetriesRow>,
    unknown_links: bool,
}

impl<'a> Recorder<'a> {
    fn new(run: &'a mut RunRow, summarizer: &'a mut Summarizer, stage: Option<&'a mut Stage>) -> Self {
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

impl Output for Recorder<'_> {
    type Note = Tally;

    fn handle_round(&mut self, round: meter::Progress<'_>, last: Option<Tally>) -> Result<()> {
        let (Rows { flows, retries }, mut chunks) = (round.closed, round.chunks);
        flows.iter().for_each(|row| self.summarizer.add_flow(row));
        retries.iter().for_each(|row| self.summarizer.add_retries(row));
        if let Some(tally) = &last {
            tally.describe(round.overflows, self.run);
            self.unknown_links = !tally.unknown_links.is_empty();
        }
        let Some(stage) = &mut self.stage else { return Ok(()) };
        flows.into_iter().try_for_each(|row| self.flows.push(row, &mut chunks))?;
        retries.into_iter().try_for_each(|row| self.retries.push(row, &mut chunks))?;
        if last.is_some() {
            self.flows.flush(&mut chunks)?;
            self.retries.flush(&mut chunks)?;
        }
        Ok(stage.add_all(chunks)?)
    }
}

struct Publication<'a> {
    stage: Stage,
    dataset: &'a Dataset,
    earlier: &'a Earlier,
    args: &'a MeterArgs,
}

/// Adds freshness and the run's own row, and makes it all visible.
fn publish(
    Publication { mut stage, dataset, earlier, args }: Publication<'_>,
    run: &mut RunRow,
    summarizer: &mut Summarizer,
) -> Result<Option<Totals>> {
    let time = run.time();
    let transactions = TransactionWriter::new(run.sensor.clone(), args.answers).empty(time)?;
    let empty = [transactions, RowWriter::<FlowRow>::empty(time)?, RowWriter::<RetriesRow>::empty(time)?];
    stage.add_all(empty.into_iter().filter(|chunk| !stage.has(&chunk.table)).collect::<Vec<_>>())?;
    let data_files = DATA_TABLES.into_iter().map(|table| Ok(stage.seal(table)?.len() as u64)).sum::<Result<u64>>()?;
    run.counters.insert("data_files".into(), data_files);

    let (mut files, mut runs) = (stage.seal(TRANSACTIONS)?, vec![run.clone()]);
    let pooled = pooled_files(dataset, earlier)?;
    if !pooled.is_empty() {
        // Those files count the replaced runs along with others, so all of freshness is worked out again.
        let replaced = earlier.files(dataset)?;
        files.extend(dataset.settled_files(TRANSACTIONS)?.into_iter().filter(|file| !replaced.contains(file)));
        dataset.read(|other: RunRow| runs.push(other))?;
    }
    let transactions =
        Transactions { files, selection: Selection::default(), scratch: stage.scratch().into(), work: args.work };
    let estimation = Estimation { transactions: &transactions, runs: &runs, args: &args.estimate, name: None };
    let estimate = || estimation.run(Some(&mut stage), &mut |row| summarizer.add_freshness(row));
    let totals = (!args.no_freshness).then(estimate).transpose()?;

    stage.add_all(RowWriter::encode([run.clone()])?)?;
    let superseded = if args.no_freshness { Vec::new() } else { pooled };
    if !stage
        .commit(|dataset| anyhow::Ok(earlier.files_if_unchanged(dataset)?.map(|files| [files, superseded].concat())))?
    {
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
    Ok(if files.iter().all(|file| is_of_one_run(file)) { Vec::new() } else { files })
}
