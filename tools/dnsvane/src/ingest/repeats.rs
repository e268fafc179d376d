//! Keeps packets from being counted twice.
//!
//! Each run records a fingerprint of the packets of each input. An earlier run whose inputs are all among the present
//! ones, whole or since grown, is replaced, so new settings take effect and transactions match across the new edges.
//! Packets that any other run holds are passed over.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use dnsvane_analysis::Text;
use dnsvane_analysis::summary::RunRow;
use dnsvane_capture::Nanos;
use dnsvane_capture::source::{CaptureFile, Fingerprint};
use dnsvane_tables::{Catalog, DataFile, Dataset, Table, is_metered};

use super::{Input, window};
use crate::terminal;

pub(crate) fn to_text(fingerprint: &Fingerprint) -> Text {
    format!(
        "{}:{:016x}:{:016x}",
        fingerprint.packets, fingerprint.head, fingerprint.digest
    )
    .into()
}

pub(crate) fn fingerprints(run: &RunRow) -> impl Iterator<Item = Fingerprint> {
    let parse = |text: &Text| {
        let (packets, (head, digest)) = text
            .split_once(':')
            .and_then(|(packets, rest)| Some((packets, rest.split_once(':')?)))?;
        let hex = |digits| u64::from_str_radix(digits, 16).ok();
        Some(Fingerprint {
            packets: packets.parse().ok()?,
            head: hex(head)?,
            digest: hex(digest)?,
        })
    };
    run.fingerprints
        .iter()
        .filter_map(parse)
        .filter(|fingerprint| fingerprint.packets > 0)
}

/// A run's privacy settings.
pub(crate) fn disguises(run: &RunRow) -> [serde_json::Value; 2] {
    let settings: serde_json::Value = serde_json::from_str(&run.settings).unwrap_or_default();
    ["anonymize", "mask"].map(|flag| settings[flag].clone())
}

/// Reads a whole input. Returns its fingerprint, and those of `candidates` that it starts with.
fn examine(
    input: &mut Input,
    candidates: &[Fingerprint],
    scratch: &Path,
) -> Result<(Fingerprint, Vec<Fingerprint>)> {
    input
        .source
        .spool(scratch)
        .with_context(|| format!("cannot copy {} to {}", input.name, scratch.display()))?;
    let (mut whole, mut starts) = (Fingerprint::default(), Vec::new());
    let examined = input.source.peek(|reader| {
        let mut file = CaptureFile::open(reader, true)?;
        while file.advance().unwrap_or(false) {
            whole.add(&file.packet());
            starts.extend(candidates.contains(&whole).then_some(whole));
        }
        Ok(())
    });
    examined.map_err(|error| anyhow::anyhow!("{} {error}", input.name))?;
    Ok((whole, starts))
}

/// Drops each input whose packets are all at the start of another.
pub(crate) fn drop_copies(inputs: &mut Vec<Input>, scratch: &Path) -> Result<()> {
    let mut by_head = HashMap::<u64, Vec<usize>>::new();
    inputs.iter().enumerate().for_each(|(index, input)| {
        by_head
            .entry(input.head.unwrap_or(0))
            .or_default()
            .push(index)
    });
    let mut copies = HashSet::new();
    for (_, group) in by_head
        .into_iter()
        .filter(|(head, group)| *head != 0 && group.len() > 1)
    {
        let wholes = group
            .iter()
            .map(|&index| Ok(examine(&mut inputs[index], &[], scratch)?.0))
            .collect::<Result<Vec<_>>>()?;
        let mut longest_first: Vec<_> = group.into_iter().zip(&wholes).collect();
        longest_first.sort_by_key(|(_, whole)| std::cmp::Reverse(whole.packets));
        let mut holders = HashMap::<Fingerprint, usize>::new();
        for (index, whole) in longest_first {
            if let Some(&holder) = holders.get(whole) {
                terminal::note(format_args!(
                    "{} repeats {}, and is counted once",
                    inputs[index].name, inputs[holder].name
                ));
                copies.insert(index);
            } else {
                holders.extend(
                    examine(&mut inputs[index], &wholes, scratch)?
                        .1
                        .into_iter()
                        .map(|start| (start, index)),
                );
            }
        }
    }
    let mut index = 0..;
    inputs.retain(|_| index.next().is_some_and(|index| !copies.contains(&index)));
    Ok(())
}

/// What the dataset held of these inputs when the read began.
#[derive(Default)]
pub(crate) struct Earlier {
    sensor: Text,
    window: Range<Nanos>,
    heads: HashSet<u64>,
    known_runs: HashSet<Text>,
    /// The runs to replace.
    pub(crate) replaced: Vec<RunRow>,
}

impl Earlier {
    /// Drops the inputs that the dataset holds and must keep, and sets those that have grown to start where it ends.
    pub(crate) fn reconcile(
        dataset: &Dataset,
        ours: &RunRow,
        inputs: &mut Vec<Input>,
        scratch: &Path,
    ) -> Result<Self> {
        let (sensor, span) = (&ours.sensor, window::of(ours));
        let heads: HashSet<u64> = inputs.iter().filter_map(|input| input.head).collect();
        let mut earlier = Self {
            sensor: sensor.clone(),
            window: span.clone(),
            heads,
            ..Self::default()
        };
        let runs = earlier.related_runs(&dataset.catalog()?)?;
        earlier.known_runs = runs.iter().map(|run| run.run.clone()).collect();
        let mut stored = HashMap::<u64, Vec<Fingerprint>>::new();
        runs.iter()
            .flat_map(fingerprints)
            .for_each(|print| stored.entry(print.head).or_default().push(print));

        let mut examined = Vec::new();
        for input in inputs.iter_mut() {
            let candidates = input.head.and_then(|head| stored.get(&head));
            let found = candidates
                .map(|candidates| examine(input, candidates, scratch))
                .transpose()?;
            if found.as_ref().is_some_and(|(_, starts)| starts.is_empty()) {
                terminal::warning(format_args!(
                    "{} begins like an input that the dataset holds, but is not the same; packets in both count twice",
                    input.name
                ));
            }
            examined.push(found.unwrap_or_default());
        }

        let present: HashSet<_> = examined.iter().flat_map(|(_, starts)| starts).collect();
        let files = if runs.is_empty() {
            Vec::new()
        } else {
            dataset.catalog()?.all()?
        };
        let is_inside = |theirs: Range<Nanos>| span.start <= theirs.start && theirs.end <= span.end;
        let is_covered = |run: &RunRow| {
            is_inside(window::of(run))
                && fingerprints(run).all(|print| present.contains(&print))
                && is_intact(run, &files)
        };
        let (mut replaced, mut kept): (Vec<_>, Vec<_>) = runs.into_iter().partition(is_covered);
        // A run that holds the later packets of a grown file relies on the run that holds the earlier ones.
        while let Some(needed) = replaced.iter().position(|run| {
            let continues = |ours: Fingerprint| {
                kept.iter()
                    .flat_map(fingerprints)
                    .any(|theirs| theirs.head == ours.head && theirs.packets > ours.packets)
            };
            fingerprints(run).any(continues)
        }) {
            kept.push(replaced.remove(needed));
        }

        // Which of a file's packets another window holds cannot be told by counting them.
        if kept
            .iter()
            .any(|run| [&span, &window::of(run)] != [&window::EVERYTHING; 2])
        {
            let root = dataset.root().display();
            bail!(
                "{root} already holds part of this input and span of time, in a wider or compacted run; choose another span, or a new folder"
            );
        }

        if let Some(other) = kept.iter().find(|run| run.settings != ours.settings) {
            let root = dataset.root().display();
            ensure!(
                disguises(other) == disguises(ours),
                "{root} holds this input with other --anonymize or --mask settings, and cannot replace it; use a new folder"
            );
            terminal::warning(format_args!(
                "{root} holds this input with other settings, which stay; to change them, use a new folder"
            ));
        }

        let held: HashSet<_> = kept.iter().flat_map(fingerprints).collect();
        let (mut examined, before) = (examined.into_iter(), inputs.len());
        inputs.retain_mut(|input| {
            let (whole, starts) = examined.next().unwrap_or_default();
            input.skip = starts
                .iter()
                .filter(|start| held.contains(start))
                .map(|start| start.packets)
                .max()
                .unwrap_or(0);
            input.skip == 0 || input.skip < whole.packets
        });
        let root = dataset.root().display();
        if inputs.len() < before {
            terminal::note(format_args!(
                "{root} already holds {}, not counted again",
                terminal::plural((before - inputs.len()) as u64, "input")
            ));
        }
        if !replaced.is_empty() {
            terminal::note(format_args!(
                "{root} already holds this input, so this run replaces {}",
                terminal::plural(replaced.len() as u64, "earlier run")
            ));
        }
        Ok(Self {
            replaced,
            ..earlier
        })
    }

    /// This sensor's runs that have an input which starts like one of ours, and kept some of our window.
    fn related_runs(&self, catalog: &Catalog<'_>) -> Result<Vec<RunRow>, dnsvane_tables::Error> {
        let mut runs = Vec::new();
        catalog.read(|run: RunRow| {
            let overlaps = |theirs: Range<Nanos>| {
                theirs.start < self.window.end && self.window.start < theirs.end
            };
            if run.sensor == self.sensor
                && fingerprints(&run).any(|print| self.heads.contains(&print.head))
                && overlaps(window::of(&run))
            {
                runs.push(run);
            }
        })?;
        Ok(runs)
    }

    pub(crate) fn replaces(&self, run: &str) -> bool {
        self.replaced.iter().any(|replaced| *replaced.run == *run)
    }

    /// `false` if another process has since stored these inputs, or has touched the runs to replace.
    pub(crate) fn is_unchanged(
        &self,
        catalog: &Catalog<'_>,
    ) -> Result<bool, dnsvane_tables::Error> {
        let runs = self.related_runs(catalog)?;
        let files = if self.replaced.is_empty() {
            Vec::new()
        } else {
            catalog.all()?
        };
        Ok(runs.iter().all(|run| self.known_runs.contains(&run.run))
            && self.replaced.iter().all(|run| is_intact(run, &files)))
    }
}

/// Whether a run's rows are still in files of its own, and so can be removed. Compaction mixes them with others.
fn is_intact(run: &RunRow, files: &[DataFile]) -> bool {
    let own = files
        .iter()
        .map(|file| &file.scope)
        .filter(|scope| *scope.run == *run.run && is_metered(&scope.table));
    let (run_files, data_files): (Vec<_>, Vec<_>) =
        own.partition(|scope| scope.table == RunRow::NAME);
    run_files.len() == 1 && Some(&(data_files.len() as u64)) == run.counters.get("data_files")
}
