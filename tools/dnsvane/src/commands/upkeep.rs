//! `dnsvane compact`, `inspect`, `completions` and `man`.

use anyhow::{Context, Result};
use bytesize::ByteSize;
use clap::CommandFactory;
use dnsvane_analysis::Micros;
use dnsvane_capture::source::{SourceError, Timeline};
use dnsvane_capture::{Counter, Decoder, DecoderConfig};
use dnsvane_tables::{Compacted, Dataset};
use serde::Serialize;

use crate::cli::{Cli, CompactArgs, CompletionsArgs, InspectArgs, ManArgs};
use crate::inputs::{self, Input, Progress};
use crate::print::{self, Grid, Printable, count, or_dash, plural};
use crate::{Completion, system};

pub(super) fn compact(args: &CompactArgs, json: bool) -> Result<()> {
    let compacted = dnsvane_tables::compact(
        &Dataset::open(&args.folder)?,
        args.below,
        &system::unique_name(""),
    )?;
    if compacted.skipped > 0 {
        print::note(format_args!(
            "{} changed meanwhile and can be merged next time",
            plural(compacted.skipped, "folder")
        ));
    }
    print::result(json, &compacted)
}

impl Printable for Compacted {
    fn lines(&self) -> Vec<String> {
        if self.files_after == self.files_before {
            return vec!["There is nothing to merge.".into()];
        }
        let files = |files, bytes| format!("{} ({})", plural(files, "file"), ByteSize(bytes));
        vec![format!(
            "{} became {}.",
            files(self.files_before, self.bytes_before),
            files(self.files_after, self.bytes_after)
        )]
    }
}

#[derive(Serialize)]
struct Inspected {
    input: String,
    packets: u64,
    dns_messages: u64,
    first_time: Option<Micros>,
    last_time: Option<Micros>,
}

#[derive(Serialize)]
struct Inspection {
    inputs: Vec<Inspected>,
    /// What `read` would exit 3 for.
    problems: Vec<String>,
}

pub(super) fn inspect(args: &InspectArgs, json: bool) -> Result<Completion> {
    let (inputs, problems) = inputs::gather(&args.inputs, None);
    let (progress, mut inspection) = (
        Progress::new(inputs.iter().map(Input::size).sum()),
        Inspection {
            inputs: Vec::new(),
            problems,
        },
    );
    for input in inputs {
        let (name, mut decoder) = (input.name.clone(), Decoder::new(DecoderConfig::default()));
        let ended = Timeline::new(vec![input.into_part(&progress)], false)
            .run(|packet| (decoder.handle_packet(packet, &mut |_| {}), true).1);
        decoder.finish(&mut |_| {});
        let damage = ended
            .into_iter()
            .filter_map(|ended| ended.error)
            .filter(|error| !matches!(error, SourceError::Unfinished { .. }));
        inspection
            .problems
            .extend(damage.map(|error| format!("{name} {error}")));
        let (counters, (first_time, last_time)) = (
            decoder.counters(),
            decoder
                .span()
                .map(|span| (Micros::from_nanos(span.0), Micros::from_nanos(span.1)))
                .unzip(),
        );
        let dns_messages = counters[Counter::Queries] + counters[Counter::Responses];
        inspection.inputs.push(Inspected {
            input: name,
            packets: counters[Counter::Packets],
            dns_messages,
            first_time,
            last_time,
        });
    }
    progress.clear();
    inspection.problems.iter().for_each(print::warning);
    print::result(json, &inspection)?;
    Ok(if inspection.problems.is_empty() {
        Completion::Done
    } else {
        Completion::Partial
    })
}

impl Printable for Inspection {
    fn lines(&self) -> Vec<String> {
        let mut grid = Grid::new("<>><<");
        grid.row(["Input", "packets", "DNS on port 53", "first (UTC)", "last"]);
        for file in &self.inputs {
            let [first, last] = [file.first_time, file.last_time]
                .map(|time| or_dash(time, |time| time.format("%F %T")));
            grid.row([
                file.input.clone(),
                count(file.packets),
                count(file.dns_messages),
                first,
                last,
            ]);
        }
        grid.lines().collect()
    }
}

pub(super) fn completions(args: &CompletionsArgs) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "dnsvane", &mut script);
    print::out(&script)
}

pub(super) fn man(args: &ManArgs) -> Result<()> {
    let written = std::fs::create_dir_all(&args.folder)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &args.folder));
    written.with_context(|| format!("cannot write to {}", args.folder.display()))
}
