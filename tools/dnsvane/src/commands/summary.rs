//! `dnsvane summary`.

use anyhow::Result;
use dnsvane_analysis::flows::{FlowRow, RetriesRow};
use dnsvane_analysis::freshness::FreshnessRow;
use dnsvane_analysis::summary::{Summarizer, Summary};

use crate::analyses::Selected;
use crate::cli::DatasetArgs;
use crate::print;
use crate::print::summary::SummaryText;

pub(super) fn run(args: &DatasetArgs, json: bool) -> Result<()> {
    let selected = Selected::open(args)?;
    let summary = summarize(&selected)?;
    if args.sensor.is_some() && summary.freshness_records == 0 {
        print::note(
            "estimates that pool several sensors are left out; `dnsvane freshness` takes --sensor too",
        );
    }
    if args.from.or(args.to).is_some() {
        print::note(
            "--from and --to take whole intervals, and the packet counts are those of whole runs",
        );
    }
    print::result(
        json,
        &SummaryText {
            summary: &summary,
            freshness: None,
            output: Some(&args.folder),
        },
    )
}

/// Its span is widened to whole intervals.
pub(super) fn summarize(selected: &Selected) -> Result<Summary> {
    let Selected {
        dataset,
        selection,
        runs,
        ..
    } = selected;
    let mut summarizer = Summarizer::default();
    runs.iter().for_each(|run| summarizer.add_run(run));
    let (mut from, mut to) = (selection.from, selection.to);
    dataset.read(|row: FlowRow| {
        if selected.touches(&row.sensor, row.interval_start, row.interval_s) {
            summarizer.add_flow(&row);
            (from, to) = (
                from.min(row.interval_start),
                to.max(row.interval_start.plus_seconds(row.interval_s.into())),
            );
        }
    })?;
    dataset.read(|row: RetriesRow| {
        if selected.touches(&row.sensor, row.interval_start, row.interval_s) {
            summarizer.add_retries(&row);
        }
    })?;
    dataset.read(|row: FreshnessRow| {
        if selection.touches(
            row.sensor.as_deref().unwrap_or_default(),
            row.window_start,
            row.window_end,
        ) {
            summarizer.add_freshness(&row);
        }
    })?;
    let mut summary = summarizer.finish();
    summary.first_time = summary.first_time.map(|first| first.max(from));
    summary.last_time = summary.last_time.map(|last| last.min(to));
    Ok(summary)
}
