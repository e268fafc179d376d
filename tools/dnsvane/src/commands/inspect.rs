//! `dnsvane inspect`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use dnsvane_analysis::Micros;
use dnsvane_capture::source::{SourceError, Timeline};
use dnsvane_capture::{Counter, Decoder, DecoderConfig};
use serde::Serialize;

use crate::ingest::{self, Input, logs};
use crate::options::values;
use crate::terminal::{self, Completion, Grid, Printable, Progress, count, or_dash};

#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  dnsvane inspect /var/log/pcap")]
pub(crate) struct InspectArgs {
    /// Captures, dnstap or C-DNS files, folders of them, or - for standard input
    #[arg(required = true, value_name = "INPUT", value_parser = values::path())]
    pub(crate) inputs: Vec<PathBuf>,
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
    #[serde(skip)]
    has_logs: bool,
}

impl Printable for Inspection {
    fn lines(&self) -> Vec<String> {
        let mut grid = Grid::new("<>><<");
        let (read, dns) = if self.has_logs {
            ("packets or frames", "DNS messages")
        } else {
            ("packets", "DNS on port 53")
        };
        grid.row(["Input", read, dns, "first (UTC)", "last"]);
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

pub(crate) fn run(args: &InspectArgs, json: bool) -> Result<Completion> {
    let (inputs, problems) = ingest::gather(&args.inputs, None);
    let (progress, mut inspection) = (
        Progress::new(inputs.iter().map(Input::size).sum()),
        Inspection {
            has_logs: inputs.iter().any(|input| input.is_log),
            inputs: Vec::new(),
            problems,
        },
    );
    for input in inputs {
        let (name, mut decoder) = (input.name.clone(), Decoder::new(DecoderConfig::default()));
        let is_log = input.is_log;
        let timeline = Timeline::new(vec![input.into_part(&progress)], false);
        let ended = logs::run(timeline, is_log, &mut 0, |packet| {
            decoder.handle_packet(packet, &mut |_| {});
            true
        });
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
    drop(progress);
    inspection.problems.iter().for_each(terminal::warning);
    terminal::result(json, &inspection)?;
    Ok(if inspection.problems.is_empty() {
        Completion::Done
    } else {
        Completion::Partial
    })
}
