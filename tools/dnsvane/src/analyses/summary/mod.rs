//! The summary of a dataset, from its small tables.

mod briefing;
mod capture;
mod next;
mod recount;
mod search;
mod servers;
mod shares;
mod text;

use anyhow::Result;
pub(crate) use briefing::Briefing;
pub(crate) use capture::{fates, problems, warn};
use dnsvane_analysis::flows::{CountRow, FlowRow, RetriesRow};
use dnsvane_analysis::freshness::FreshnessRow;
use dnsvane_analysis::summary::{Summarizer, Summary};
pub(crate) use next::{Next, target, widened_target};
pub(crate) use search::Search;
pub(crate) use text::SummaryText;

use crate::source::Source;

/// Counts come by whole intervals. This makes all else that is read from `source` cover the same time as its `summary`.
pub(crate) fn widen_selection(source: &mut Source, summary: &Summary) {
    let selection = &mut source.selection;
    selection.from = summary
        .first_time
        .map_or(selection.from, |first| first.min(selection.from));
    selection.to = summary
        .last_time
        .map_or(selection.to, |last| last.max(selection.to));
}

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
    dataset.read(|row: CountRow| {
        if source.touches(&row.sensor, row.interval_start, row.interval_s) {
            summarizer.add_count(&row);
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
