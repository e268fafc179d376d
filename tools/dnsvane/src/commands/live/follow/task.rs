//! Meters one task, and stores it as one run.

use anyhow::{Context, Result, bail};
use dnsvane_analysis::Micros;
use dnsvane_analysis::summary::RunRow;
use dnsvane_capture::{Nanos, SECOND};
use dnsvane_tables::{Dataset, Stage};

use super::folder::File;
use super::ledger::Mark;
use super::plan::{Reason, Task};
use crate::ingest::repeats::{self, Earlier};
use crate::ingest::{Extent, Input, order};
use crate::meter::Settings;
use crate::recording::{Captures, Publication, Watch};
use crate::terminal;

pub(super) struct Stored {
    pub(super) run: RunRow,
    pub(super) transactions: u64,
    /// The files whose last packet it holds, and how many of those are damaged.
    pub(super) finished: u64,
    pub(super) damaged: u64,
}

struct Member<'a> {
    file: &'a File,
    extent: &'a Extent,
    skip: u64,
}

pub(super) struct Job<'a> {
    pub(super) task: &'a Task,
    pub(super) files: &'a [File],
    pub(super) captures: &'a Captures<'a>,
    pub(super) position: Nanos,
}

impl Job<'_> {
    /// Stores nothing if one of the files has changed since it was looked at.
    pub(super) fn store(&self, dataset: &Dataset, watch: Watch<'_>) -> Result<Option<Stored>> {
        let settings = self.settings()?;
        let mut stage = Stage::new(dataset, settings.scope())?;
        let (inputs, repairs) = self.inputs(&settings, &stage)?;
        let (mut run, summarizer) = self
            .captures
            .meter_watched(inputs, &settings, &mut stage, watch)?;
        if !self
            .members()
            .all(|member| member.file.version.is_current())
            || !self.has_read_witness(&run)
        {
            return Ok(None);
        }

        self.drop_warnings_of_files(&mut run)?;
        run.warnings
            .extend(repairs.into_iter().chain(self.excuse()).map(Into::into));
        let mut stored = Stored {
            run,
            transactions: summarizer.finish().outcomes.rows(),
            finished: 0,
            damaged: 0,
        };
        self.describe_files(&mut stored);

        let publication = Publication {
            sightings: None,
            stage,
            earlier: &Earlier::default(),
            args: self.captures.args,
            extras: &settings.extras,
        };
        publication.publish_metered(&mut stored.run)?;
        Ok(Some(stored))
    }

    fn members(&self) -> impl Iterator<Item = Member<'_>> {
        self.task.members.iter().filter_map(|&(index, skip)| {
            let file = &self.files[index];
            Some(Member {
                file,
                extent: file.extent.as_ref()?,
                skip,
            })
        })
    }

    fn witness(&self) -> Option<&File> {
        self.task.witness.map(|index| &self.files[index])
    }

    fn settings(&self) -> Result<Settings> {
        let edge = |time: Nanos| {
            (time != Nanos::MIN && time != Nanos::MAX).then(|| Micros::from_nanos(time))
        };
        let mut settings = Settings::new("read", self.captures.args)?;
        settings.keep_only(edge(self.task.window.start), edge(self.task.window.end))?;
        // The rows of several workers would reach the search for incidents too far out of order.
        settings.threads = 1;
        Ok(settings)
    }

    /// The witness comes last. Also returns a warning for each file that had to be sorted.
    fn inputs(&self, settings: &Settings, stage: &Stage) -> Result<(Vec<Input>, Vec<String>)> {
        let handle = |file: &File| {
            file.input
                .try_clone()
                .with_context(|| format!("{} is no longer a file", file.input.name))
        };
        let (mut inputs, mut repairs) = (Vec::new(), Vec::new());
        for member in self.members() {
            let mut input = [handle(member.file)?.skipping(member.skip)];
            if member.extent.disorder > SECOND {
                let memory = self.captures.args.work.memory as usize / 2;
                repairs.extend(order::repair(
                    &mut input,
                    &settings.decoder,
                    stage.scratch(),
                    memory,
                )?);
            }
            inputs.extend(input);
        }
        inputs.extend(self.witness().map(handle).transpose()?);
        Ok((inputs, repairs))
    }

    /// The witness may grow meanwhile, but it must not have been moved away before its turn.
    fn has_read_witness(&self, run: &RunRow) -> bool {
        self.witness().is_none_or(|witness| {
            let was_read = repeats::fingerprints(run).any(|print| print.head == witness.head);
            was_read || !has_warning(run, witness) || witness.version.is_current()
        })
    }

    /// Several runs may read a file to its end, and only one is to report how it ends. An error that the first reading
    /// did not meet may pass, so it fails the run.
    fn drop_warnings_of_files(&self, run: &mut RunRow) -> Result<()> {
        for Member { file, extent, .. } in self
            .members()
            .filter(|member| member.extent.last >= self.task.window.start)
        {
            let is_known = |warning: &str| {
                extent
                    .problem
                    .as_ref()
                    .is_some_and(|problem| warning.ends_with(problem))
            };
            if let Some(new) = run
                .warnings
                .iter()
                .find(|warning| is_about(warning, file) && !is_known(warning))
            {
                bail!("{new}");
            }
        }

        let read = || {
            self.members()
                .map(|member| member.file)
                .chain(self.witness())
        };
        run.warnings
            .retain(|warning| !read().any(|file| is_about(warning, file)));
        Ok(())
    }

    /// Why these files are not matched with their neighbours.
    fn excuse(&self) -> Option<String> {
        let names = self
            .task
            .members
            .iter()
            .map(|member| &self.files[member.0].input.name);
        let names = terminal::some_of(names, 3);
        let cause = match self.task.reason {
            Reason::Next => return None,
            Reason::Late => "came after later traffic was stored",
            Reason::Disordered => "jump back in time by more than half of --edge",
        };
        Some(format!(
            "packets in {names} {cause}, so they are stored without being matched with those of other files"
        ))
    }

    /// Describes each file as a whole, however little of it this run has read.
    fn describe_files(&self, stored: &mut Stored) {
        let run = &mut stored.run;
        run.inputs = self
            .members()
            .map(|member| member.file.input.name.as_str().into())
            .collect();
        run.fingerprints = self
            .members()
            .map(|member| repeats::to_text(&member.extent.fingerprint))
            .collect();

        let (mut by_interface, mut by_kernel) = (0_u64, 0_u64);
        for Member { file, extent, skip } in self
            .members()
            .filter(|member| self.task.window.contains(&member.extent.last))
        {
            let name = &file.input.name;
            run.warnings.extend(
                extent
                    .problem
                    .iter()
                    .map(|problem| format!("{name} {problem}").into()),
            );
            stored.damaged += u64::from(extent.is_damaged);
            if skip == 0 {
                stored.finished += 1;
                by_interface = by_interface.saturating_add(extent.drops.interface);
                by_kernel = by_kernel.saturating_add(extent.drops.kernel);
            }
        }
        run.counters
            .insert("dropped_by_interface".into(), by_interface);
        run.counters.insert("dropped_by_kernel".into(), by_kernel);

        let after = if self.task.reason == Reason::Next {
            self.task.window.end
        } else {
            self.position
        };
        let describe = |member: Member<'_>| {
            (
                member.extent.last,
                member.file.version.bytes,
                member.extent.is_whole,
            )
        };
        Mark {
            position_ns: (self.position, after),
            files: self.members().map(describe).collect(),
        }
        .record(run);
    }
}

fn is_about(warning: &str, file: &File) -> bool {
    warning
        .strip_prefix(&file.input.name)
        .is_some_and(|rest| rest.starts_with(' '))
}

fn has_warning(run: &RunRow, file: &File) -> bool {
    run.warnings.iter().any(|warning| is_about(warning, file))
}
