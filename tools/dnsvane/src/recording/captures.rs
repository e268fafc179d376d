//! Meters capture files as one run.

use std::path::PathBuf;

use anyhow::{Result, bail};
use dnsvane_analysis::Micros;
use dnsvane_analysis::summary::{RunRow, Summarizer, Summary};
use dnsvane_capture::Nanos;
use dnsvane_capture::source::{Ended, SourceError, Timeline};
use dnsvane_tables::{Dataset, Stage};

use super::{Publication, RunRecorder};
use crate::freshness::Totals;
use crate::ingest::repeats::{self, Earlier};
use crate::ingest::window::{self, Window};
use crate::ingest::{self, Input, PacketDecoder};
use crate::meter::{Meter, Settings};
use crate::options::MeterArgs;
use crate::terminal::{self, Completion, Progress};

/// What to read, and how.
pub(crate) struct Captures<'a> {
    pub(crate) paths: &'a [PathBuf],
    pub(crate) args: &'a MeterArgs,
    pub(crate) from: Option<Micros>,
    pub(crate) to: Option<Micros>,
    /// How much traffic on each side of that span is matched too.
    pub(crate) edge: Nanos,
}

pub(crate) struct Recorded {
    /// `None` if the dataset held all of the inputs already.
    pub(crate) summary: Option<Summary>,
    pub(crate) freshness: Option<Totals>,
    pub(crate) completion: Completion,
}

impl Captures<'_> {
    /// Prints its warnings as it goes.
    pub(crate) fn record(&self) -> Result<Recorded> {
        let output = self.args.output.as_deref();
        let (inputs, mut skipped) = ingest::gather(self.paths, output);
        let only_problem = skipped.pop_if(|_| inputs.is_empty());
        skipped.iter().for_each(terminal::warning);
        if inputs.is_empty() {
            bail!(only_problem.unwrap_or("the folders given hold no files".into()));
        }

        let new_folder = output.filter(|folder| !folder.exists());
        let recorded = self.record_inputs(inputs, &skipped);
        if let Some(folder) = new_folder.filter(|_| recorded.is_err()) {
            // It stays if something else has written to it meanwhile.
            let _ = std::fs::remove_dir(folder);
        }
        recorded
    }

    fn record_inputs(&self, mut inputs: Vec<Input>, skipped: &[String]) -> Result<Recorded> {
        let mut settings = Settings::new("read", self.args)?;
        settings.keep_only(self.from, self.to)?;
        let dataset = self
            .args
            .output
            .as_deref()
            .map(Dataset::create)
            .transpose()?;
        let mut stage = dataset
            .as_ref()
            .map(|dataset| Stage::new(dataset, settings.scope()))
            .transpose()?;

        let scratch = stage
            .as_ref()
            .map_or_else(std::env::temp_dir, |stage| stage.scratch().into());
        repeats::drop_copies(&mut inputs, &scratch)?;
        let earlier = match &dataset {
            Some(dataset) => Earlier::reconcile(dataset, &settings.run, &mut inputs, &scratch)?,
            None => Earlier::default(),
        };
        let mut recorded = Recorded {
            summary: None,
            freshness: None,
            completion: if skipped.is_empty() {
                Completion::Done
            } else {
                Completion::Partial
            },
        };
        if inputs.is_empty() {
            return Ok(recorded);
        }

        let progress = Progress::new(inputs.iter().map(Input::size).sum());
        let mut run = RunRow {
            inputs: inputs
                .iter()
                .map(|input| input.name.as_str().into())
                .collect(),
            warnings: skipped
                .iter()
                .map(|problem| problem.as_str().into())
                .collect(),
            ..settings.run.clone()
        };
        let mut summarizer = Summarizer::default();
        let recorder = RunRecorder::new(&mut run, &mut summarizer, stage.as_mut());
        if self.meter(inputs, &settings, &progress, recorder)? == Completion::Partial {
            recorded.completion = Completion::Partial;
        }
        if let Some(stage) = stage {
            progress.announce("writing the tables");
            let publication = Publication {
                stage,
                earlier: &earlier,
                args: self.args,
                extras: &settings.extras,
            };
            recorded.freshness =
                publication.publish(&mut run, &mut |row| summarizer.add_freshness(row))?;
        }
        drop(progress);

        run.warnings
            .iter()
            .skip(skipped.len())
            .for_each(terminal::warning);
        summarizer.add_run(&run);
        recorded.summary = Some(summarizer.finish());
        Ok(recorded)
    }

    fn meter(
        &self,
        inputs: Vec<Input>,
        settings: &Settings,
        progress: &Progress,
        recorder: RunRecorder<'_>,
    ) -> Result<Completion> {
        let parts = inputs.into_iter().map(|input| input.into_part(progress));
        let timeline = Timeline::new(parts.collect(), settings.writes);
        let mut decoder = PacketDecoder::new(&settings.decoder);
        let mut window = (settings.window != window::EVERYTHING)
            .then(|| Window::new(&settings.window, self.edge));

        let (ended, recorder) = std::thread::scope(|scope| {
            let mut meter = Meter::start(scope, settings, recorder)?;
            let ended = match &mut window {
                None => timeline.run(|packet| decoder.handle_packet(packet, &mut meter)),
                Some(window) => {
                    timeline.run(|packet| window.handle_packet(packet, &mut decoder, &mut meter))
                }
            };
            if let Some(window) = &mut window {
                window.finish(&mut decoder, &mut meter);
            }
            decoder.finish(&mut meter);

            let mut totals = decoder.totals();
            if let Some(window) = &window {
                window.restrict(&mut totals);
            }
            anyhow::Ok((ended, meter.finish(decoder.now(), totals)?))
        })?;

        describe_inputs(&ended, recorder.run);
        let is_damaged =
            |ended: &Ended| !matches!(ended.error, None | Some(SourceError::Unfinished { .. }));
        let is_partial = recorder.unknown_links || ended.iter().any(is_damaged);
        Ok(if is_partial {
            Completion::Partial
        } else {
            Completion::Done
        })
    }
}

fn describe_inputs(ended: &[Ended], run: &mut RunRow) {
    for (
        name,
        Ended {
            fingerprint, error, ..
        },
    ) in run.inputs.iter().zip(ended)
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
}
