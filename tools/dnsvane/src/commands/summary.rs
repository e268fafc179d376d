//! `dnsvane summary`.

use std::path::Path;

use anyhow::Result;
use clap::Args;

use crate::analyses::summary::{
    Briefing, Next, Search, SummaryText, summarize, widen_selection, widened_target,
};
use crate::options::{DatasetArgs, FilterArgs, MeterArgs};
use crate::source::Source;
use crate::terminal;

/// So many transactions take a few seconds to search for incidents.
const MAX_SEARCHED: u64 = 2_000_000;

#[derive(Debug, Args)]
#[command(after_help = "\
The filters apply to captures. A dataset's counts are already made.
Examples:
  dnsvane summary out
  dnsvane summary out --from 2026-01-31T12:00 --to 2026-01-31T13:00 --sensor ams-1
  dnsvane summary out --json | jq '.servers[] | {server, p50_ms, loss}'")]
pub(crate) struct SummaryArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,

    #[command(flatten)]
    pub(crate) filter: FilterArgs,
}

pub(crate) fn run(
    SummaryArgs {
        dataset: args,
        filter,
    }: &SummaryArgs,
    json: bool,
) -> Result<()> {
    let mut source = Source::open_for_counts(args, filter)?;
    let mut summary = summarize(&source)?;
    if args.sensor.is_some() && summary.freshness_records == 0 && !source.is_temporary() {
        terminal::note(
            "estimates that pool several sensors are left out; `dnsvane freshness` takes --sensor too",
        );
    }
    if args.from.or(args.to).is_some() {
        terminal::note(
            "--from and --to take whole intervals, and the packet counts are those of whole runs",
        );
    }

    widen_selection(&mut source, &summary);
    let transactions = source.transactions(&std::env::temp_dir(), MeterArgs::defaults()?.work)?;
    let search = Search::run(&source, &transactions, &mut summary, MAX_SEARCHED)?;
    let next = Next::after_summary(&summary, &search, &widened_target(args, &source));
    let text = SummaryText {
        summary: &summary,
        freshness: None,
        output: Some(Path::new(&source.name)),
    };
    terminal::result(json, &Briefing::new(text, &search, next.as_ref()))
}
