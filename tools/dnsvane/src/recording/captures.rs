//! Meters capture files and logs as one run.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, bail};
use dnsvane_analysis::Micros;
use dnsvane_analysis::summary::{RunRow, Summarizer, Summary};
use dnsvane_capture::source::{Ended, SourceError, Timeline};
use dnsvane_capture::{Counter, Nanos, Packet};
use dnsvane_tables::{Dataset, Stage};

use super::{Publication, RunRecorder, Watch};
use crate::freshness::Totals;
use crate::ingest::repeats::{self, Earlier};
use crate::ingest::window::{self, Window};
use crate::ingest::{self, Input, PacketDecoder, ahead, logs, order, senders, skew};
use crate::meter::{Meter, Observer, Settings};
use crate::options::MeterArgs;
use crate::sightings::Sightings;
use crate::terminal::{self, Completion, Progress};

/// An observer's rows cannot be taken back. Inputs of up to this size are searched for disorder before it sees any.
const MAX_BYTES_READ_AHEAD: u64 = 8 << 20;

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

/// What to do when the stamps jump back.
#[derive(Clone, Copy, PartialEq)]
enum OnDisorder {
    Stop,
    GoOn,
}

/// One pass over the inputs.
struct Pass {
    run: RunRow,
    summarizer: Summarizer,
    progress: Progress,
    /// Some input was damaged or skipped.
    is_partial: bool,
    was_stopped: bool,
}

impl Captures<'_> {
    /// Prints its warnings as it goes.
    pub(crate) fn record(&self) -> Result<Recorded> {
        self.record_for(None)
    }

    /// The same, while an observer sees each row once.
    pub(crate) fn record_for(&self, observer: Option<Arc<dyn Observer>>) -> Result<Recorded> {
        self.with_inputs(|inputs, skipped| {
            self.record_inputs(inputs, skipped, &self.args.sensor, observer)
        })
    }

    /// Makes a run for each identity in the dnstap frames, with that as its sensor. Only the dataset has their summary.
    pub(crate) fn record_by_identity(&self) -> Result<Recorded> {
        self.with_inputs(|inputs, skipped| {
            let mut completion = Completion::Done;
            for (sensor, inputs) in
                senders::by_sensor(inputs, &self.args.sensor, &std::env::temp_dir())?
            {
                if self
                    .record_inputs(inputs, skipped, &sensor, None)?
                    .completion
                    == Completion::Partial
                {
                    completion = Completion::Partial;
                }
            }
            Ok(Recorded {
                summary: None,
                freshness: None,
                completion,
            })
        })
    }

    /// `record` gets the inputs, and why each other file was skipped.
    fn with_inputs(
        &self,
        record: impl FnOnce(Vec<Input>, &[String]) -> Result<Recorded>,
    ) -> Result<Recorded> {
        let output = self.args.output.as_deref();
        let (inputs, mut skipped) = ingest::gather(self.paths, output);
        let only_problem = skipped.pop_if(|_| inputs.is_empty());
        skipped.iter().for_each(terminal::warning);
        if inputs.is_empty() {
            bail!(only_problem.unwrap_or("the folders given hold no files".into()));
        }

        let new_folder = output.filter(|folder| !folder.exists());
        let recorded = record(inputs, &skipped);
        if let Some(folder) = new_folder.filter(|_| recorded.is_err()) {
            // It stays if something else has written to it meanwhile.
            let _ = std::fs::remove_dir(folder);
        }
        recorded
    }

    fn record_inputs(
        &self,
        mut inputs: Vec<Input>,
        skipped: &[String],
        sensor: &str,
        observer: Option<Arc<dyn Observer>>,
    ) -> Result<Recorded> {
        let mut settings = Settings::new("read", self.args)?;
        settings.set_sensor(sensor);
        settings.observer = observer;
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

        if stage.is_some() && !self.args.no_freshness && !settings.is_disguised() {
            let sightings = Sightings::new(&self.args.estimate.resolvers, self.args.work, &scratch);
            settings.sightings = Some(sightings.into());
        }
        logs::note_mixture(&inputs);
        let mut repairs = skew::repair(&mut inputs, &settings.decoder);
        let memory = self.args.work.memory as usize / 2;
        let size: Option<u64> = inputs.iter().map(Input::size).sum();
        if settings.observer.is_some() && size.is_some_and(|size| size <= MAX_BYTES_READ_AHEAD) {
            repairs.extend(order::repair(
                &mut inputs,
                &settings.decoder,
                &scratch,
                memory,
            )?);
        }
        // Few files are out of order, so they are searched for that only once it has shown.
        let handles = inputs
            .iter()
            .map(Input::try_clone)
            .collect::<Option<Vec<_>>>();
        let mut pass = match handles.filter(|_| settings.observer.is_none()) {
            Some(handles) => {
                self.meter(handles, &settings, stage.as_mut(), OnDisorder::Stop, None)?
            }
            None => self.meter(
                std::mem::take(&mut inputs),
                &settings,
                stage.as_mut(),
                OnDisorder::GoOn,
                None,
            )?,
        };
        if pass.was_stopped {
            drop(pass);
            stage.as_mut().map(Stage::clear).transpose()?;
            drop(settings.sightings.as_deref().map(Sightings::take));
            repairs.extend(order::repair(
                &mut inputs,
                &settings.decoder,
                &scratch,
                memory,
            )?);
            pass = self.meter(inputs, &settings, stage.as_mut(), OnDisorder::GoOn, None)?;
        }

        let Pass {
            mut run,
            mut summarizer,
            progress,
            is_partial,
            ..
        } = pass;
        run.warnings.splice(
            ..0,
            skipped
                .iter()
                .chain(&repairs)
                .map(|warning| warning.as_str().into()),
        );
        if is_partial {
            recorded.completion = Completion::Partial;
        }
        if let Some(stage) = stage {
            progress.announce("writing the tables");
            let publication = Publication {
                stage,
                earlier: &earlier,
                args: self.args,
                extras: &settings.extras,
                sightings: settings.sightings.as_deref(),
            };
            recorded.freshness =
                publication.publish(&mut run, &mut |row| summarizer.add_freshness(row))?;
        }
        drop(progress);

        run.warnings.iter().skip(skipped.len()).for_each(logs::warn);
        summarizer.add_run(&run);
        recorded.summary = Some(summarizer.finish());
        Ok(recorded)
    }

    /// Meters the inputs as they are, and leaves it to the caller to check them and to publish the stage.
    pub(crate) fn meter_watched(
        &self,
        inputs: Vec<Input>,
        settings: &Settings,
        stage: &mut Stage,
        watch: Watch<'_>,
    ) -> Result<(RunRow, Summarizer)> {
        let pass = self.meter(inputs, settings, Some(stage), OnDisorder::GoOn, Some(watch))?;
        Ok((pass.run, pass.summarizer))
    }

    fn meter(
        &self,
        inputs: Vec<Input>,
        settings: &Settings,
        stage: Option<&mut Stage>,
        on_disorder: OnDisorder,
        watch: Option<Watch<'_>>,
    ) -> Result<Pass> {
        let progress = match settings.observer {
            Some(_) => Progress::hidden(),
            None => Progress::new(inputs.iter().map(Input::size).sum()),
        };
        let mut run = RunRow {
            inputs: inputs
                .iter()
                .map(|input| input.name.as_str().into())
                .collect(),
            ..settings.run.clone()
        };
        let mut summarizer = Summarizer::default();

        let originals: Vec<_> = inputs.iter().map(|input| input.original.clone()).collect();
        let damage: Vec<_> = inputs.iter().map(|input| input.damage.clone()).collect();
        let has_logs = inputs.iter().any(|input| input.is_log);
        // A pipe's packets must not wait for a block to fill.
        let reads_ahead =
            settings.has_many_cores() && inputs.iter().all(|input| input.size().is_some());
        let parts = inputs.into_iter().map(|input| input.into_part(&progress));
        let timeline = Timeline::new(parts.collect(), settings.writes);
        let mut decoder = PacketDecoder::new(&settings.decoder);
        let mut window = (settings.window != window::EVERYTHING)
            .then(|| Window::new(&settings.window, self.edge));

        let must_stop =
            |decoder: &PacketDecoder| decoder.has_jumped_back() && on_disorder == OnDisorder::Stop;
        let (ended, has_unknown_links) = std::thread::scope(|scope| {
            let mut recorder = RunRecorder::start(scope, &mut run, &mut summarizer, stage)?;
            recorder.watch = watch.map(|watch| watch as Watch<'_>);
            let mut meter = Meter::start(scope, settings, recorder)?;
            let mut unordered = 0;
            let ended = match &mut window {
                None if !has_logs && reads_ahead => ahead::run(timeline, |packet| {
                    decoder.handle_packet(packet, &mut meter) && !must_stop(&decoder)
                })?,
                None if !has_logs => timeline.run(|packet| {
                    decoder.handle_packet(packet, &mut meter) && !must_stop(&decoder)
                }),
                window => {
                    let each = |packet: &Packet<'_>| {
                        let wants_more = match window {
                            Some(window) => window.handle_packet(packet, &mut decoder, &mut meter),
                            None => decoder.handle_packet(packet, &mut meter),
                        };
                        wants_more && !must_stop(&decoder)
                    };
                    logs::run(timeline, has_logs, &mut unordered, each)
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
            totals.counters[Counter::LogOverflow] += unordered;
            anyhow::Ok((ended, meter.finish(decoder.now(), totals)?.unknown_links))
        })?;

        let ended: Vec<&Ended> = ended
            .iter()
            .zip(&originals)
            .map(|(ended, original)| original.as_deref().unwrap_or(ended))
            .collect();
        let errors: Vec<Option<&SourceError>> = ended
            .iter()
            .zip(&damage)
            .map(|(ended, damage)| damage.as_deref().or(ended.error.as_ref()))
            .collect();
        let is_damaged = |error: &&SourceError| !matches!(error, SourceError::Unfinished { .. });
        let is_partial = has_unknown_links || errors.iter().flatten().any(is_damaged);
        describe_inputs(&ended, &errors, &mut run);
        Ok(Pass {
            run,
            summarizer,
            progress,
            is_partial,
            was_stopped: must_stop(&decoder),
        })
    }
}

fn describe_inputs(ended: &[&Ended], errors: &[Option<&SourceError>], run: &mut RunRow) {
    for (
        (name, error),
        Ended {
            fingerprint, drops, ..
        },
    ) in run.inputs.iter().zip(errors).zip(ended)
    {
        for (counter, dropped) in [
            ("dropped_by_interface", drops.interface),
            ("dropped_by_kernel", drops.kernel),
        ] {
            let sum = run.counters.entry(counter.into()).or_default();
            *sum = sum.saturating_add(dropped);
        }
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
