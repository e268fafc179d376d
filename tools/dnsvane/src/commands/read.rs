//! `dnsvane read`.

use anyhow::{Result, bail};
use dnsvane_analysis::summary::{RunRow, Summarizer};
use dnsvane_capture::source::{Ended, SourceError, Timeline};
use dnsvane_tables::{Dataset, Stage};

use crate::analyses::freshness::Totals;
use crate::cli::{DatasetArgs, ReadArgs};
use crate::inputs::repeats::{self, Earlier};
use crate::inputs::window::{self, Window};
use crate::inputs::{self, Input, Progress};
use crate::meter::{Meter, Settings};
use crate::print::summary::SummaryText;
use crate::recording::{Publication, RunRecorder, publish};
use crate::{Completion, print};

pub(super) fn run(args: &ReadArgs, json: bool) -> Result<Completion> {
    let output = args.meter.output.as_deref();
    let (inputs, mut skipped) = inputs::gather(&args.inputs, output);
    let only_problem = skipped.pop_if(|_| inputs.is_empty());
    skipped.iter().for_each(print::warning);
    if inputs.is_empty() {
        bail!(only_problem.unwrap_or("the folders given hold no files".into()));
    }
    let new_folder = output.filter(|folder| !folder.exists());
    let outcome = read(inputs, &skipped, args, json);
    if let Some(folder) = new_folder.filter(|_| outcome.is_err()) {
        // It stays if something else has written to it meanwhile.
        let _ = std::fs::remove_dir(folder);
    }
    outcome
}

fn read(
    mut inputs: Vec<Input>,
    skipped: &[String],
    all_args: &ReadArgs,
    json: bool,
) -> Result<Completion> {
    let args = &all_args.meter;
    let mut settings = Settings::new("read", args)?;
    window::apply(all_args, &mut settings)?;
    let window = (settings.window != window::EVERYTHING)
        .then(|| Window::new(&settings.window, all_args.edge));
    let dataset = args.output.as_deref().map(Dataset::create).transpose()?;
    let mut stage = dataset
        .as_ref()
        .map(|dataset| Stage::new(dataset, &settings.run.run))
        .transpose()?;
    let scratch = stage
        .as_ref()
        .map_or_else(std::env::temp_dir, |stage| stage.scratch().into());
    repeats::drop_copies(&mut inputs, &scratch)?;
    let earlier = dataset
        .as_ref()
        .map(|dataset| Earlier::reconcile(dataset, &settings.run, &mut inputs, &scratch));
    let earlier = earlier.transpose()?.unwrap_or_default();
    let mut outcome = if skipped.is_empty() {
        Completion::Done
    } else {
        Completion::Partial
    };
    if let Some(folder) = args.output.clone().filter(|_| inputs.is_empty()) {
        super::summary::run(
            &DatasetArgs {
                folder,
                from: None,
                to: None,
                sensor: Some(args.sensor.clone()),
            },
            json,
        )?;
        return Ok(outcome);
    }

    let progress = Progress::new(inputs.iter().map(Input::size).sum());
    let mut run = RunRow {
        inputs: inputs
            .iter()
            .map(|input| input.name.as_str().into())
            .collect(),
        ..settings.run.clone()
    };
    let mut summarizer = Summarizer::default();
    let finish = || -> Result<Option<Totals>> {
        if meter(
            inputs,
            &settings,
            window,
            &progress,
            RunRecorder::new(&mut run, &mut summarizer, stage.as_mut()),
        )? {
            outcome = Completion::Partial;
        }
        let problems = std::mem::take(&mut run.warnings);
        run.warnings = skipped
            .iter()
            .map(|problem| problem.as_str().into())
            .chain(problems)
            .collect();
        let Some((stage, dataset)) = stage.take().zip(dataset.as_ref()) else {
            return Ok(None);
        };
        progress.announce("writing the tables");
        publish(
            Publication {
                stage,
                dataset,
                earlier: &earlier,
                args,
                extras: &settings.extras,
            },
            &mut run,
            &mut |row| summarizer.add_freshness(row),
        )
    };
    let freshness = { finish }();
    progress.clear();
    let freshness = freshness?;

    run.warnings
        .iter()
        .skip(skipped.len())
        .for_each(print::warning);
    summarizer.add_run(&run);
    let summary = summarizer.finish();
    if settings.window != window::EVERYTHING && summary.first_time.is_none() {
        print::warning(
            "no packet lies between --from and --to; `dnsvane inspect` gives each file's span of time",
        );
    } else {
        print::summary::warn(&summary);
    }
    print::result(
        json,
        &SummaryText {
            summary: &summary,
            freshness: freshness.as_ref(),
            output: args.output.as_deref(),
        },
    )?;
    Ok(outcome)
}

/// Runs the inputs through the meter. Returns whether any was damaged or partly skipped.
fn meter(
    inputs: Vec<Input>,
    settings: &Settings,
    mut window: Option<Window>,
    progress: &Progress,
    recorder: RunRecorder<'_>,
) -> Result<bool> {
    let timeline = Timeline::new(
        inputs
            .into_iter()
            .map(|input| input.into_part(progress))
            .collect(),
        settings.writes,
    );
    let (
        ended,
        RunRecorder {
            run, unknown_links, ..
        },
    ) = std::thread::scope(|scope| {
        let mut meter = Meter::start(scope, settings, recorder)?;
        let ended = match &mut window {
            None => timeline.run(|packet| meter.handle_packet(packet)),
            Some(window) => timeline.run(|packet| window.handle_packet(&mut meter, packet)),
        };
        anyhow::Ok((
            ended,
            meter.finish(|totals| {
                window
                    .iter()
                    .fold(totals, |totals, window| window.restrict(totals))
            })?,
        ))
    })?;
    for (
        name,
        Ended {
            fingerprint, error, ..
        },
    ) in run.inputs.iter().zip(&ended)
    {
        run.fingerprints.push(repeats::to_text(fingerprint));
        run.warnings
            .extend(error.iter().map(|error| format!("{name} {error}").into()));
    }
    let delayed = ended.iter().filter(|ended| ended.delayed).count();
    if delayed > 0 {
        let warning = format!(
            "too many files overlap in time to merge them all; {delayed} were read late, so some pairs may be missed"
        );
        run.warnings.push(warning.into());
    }
    let is_damaged = |ended: &Ended| {
        ended
            .error
            .as_ref()
            .is_some_and(|error| !matches!(error, SourceError::Unfinished { .. }))
    };
    Ok(unknown_links || ended.iter().any(is_damaged))
}
