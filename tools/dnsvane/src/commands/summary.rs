//! `dnsvane summary`.

use anyhow::Result;
use clap::Args;

use crate::analyses::summary::{SummaryText, summarize};
use crate::options::DatasetArgs;
use crate::source::Source;
use crate::terminal;

#[derive(Debug, Args)]
#[command(after_help = "\
Examples:
  dnsvane summary out
  dnsvane summary out --from 2026-01-31T12:00 --to 2026-01-31T13:00 --sensor ams-1
  dnsvane summary out --json | jq '.servers[] | {server, p50_ms, loss}'")]
pub(crate) struct SummaryArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,
}

pub(crate) fn run(SummaryArgs { dataset: args }: &SummaryArgs, json: bool) -> Result<()> {
    let source = Source::open(args)?;
    let summary = summarize(&source)?;
    if args.sensor.is_some() && summary.freshness_records == 0 {
        terminal::note(
            "estimates that pool several sensors are left out; `dnsvane freshness` takes --sensor too",
        );
    }
    if args.from.or(args.to).is_some() {
        terminal::note(
            "--from and --to take whole intervals, and the packet counts are those of whole runs",
        );
    }
    terminal::result(
        json,
        &SummaryText {
            summary: &summary,
            freshness: None,
            output: args
                .inputs
                .first()
                .map(|path| &**path)
                .filter(|_| !source.is_temporary()),
        },
    )
}
