//! The summary of a dataset, from its small tables.

mod text;

use anyhow::Result;
use dnsvane_analysis::flows::{FlowRow, RetriesRow};
use dnsvane_analysis::freshness::FreshnessRow;
use dnsvane_analysis::summary::{Summarizer, Summary};
pub(crate) use text::{SummaryText, fates, problems, warn};

use crate::source::Source;

/// Its span is widened to whole intervals.
pub(crate) fn summarize(source: &Source) -> Result<Summary> {
    let Source {
        dataset,
        selection,
        runs,
        ..
    } = source;
    let mut summarizer = Summarizer::default();
    runs.iter().for_each(|run| summarizer.add_run(run));
    let (mut from, mut to) = (selection.from, selection.to);
    dataset.read(|row: FlowRow| {
        if source.touches(&row.sensor, row.interval_start, row.interval_s) {
            summarizer.add_flow(&row);
            (from, to) = (
                from.min(row.interval_start),
                to.max(row.interval_start.plus_seconds(row.interval_s.into())),
            );
        }
    })?;
    dataset.read(|row: RetriesRow| {
        if source.touches(&row.sensor, row.interval_start, row.interval_s) {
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
