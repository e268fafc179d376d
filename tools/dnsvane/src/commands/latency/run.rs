//! Explains the selected response times, and stores the findings.

use anyhow::Result;
use dnsvane_analysis::latency::Context;

use super::LatencyArgs;
use super::text::LatencyText;
use crate::analyses::latency::{self, TABLES};
use crate::source::Source;
use crate::terminal;

pub(crate) fn run(args: &LatencyArgs, json: bool) -> Result<()> {
    let source = Source::open(&args.dataset)?.narrowed(args.filter.filter())?;
    let mut results = source.results(&TABLES)?;
    let transactions = source.transactions(results.scratch(), args.work)?;
    let explanation = latency::explanation(&source, &transactions)?;
    let latency = latency::run(&source, &transactions, &args.options, &explanation)?;

    results.add(&latency.modes)?;
    results.add(&latency.shifts)?;
    results.add(&latency.bursts)?;
    results.store()?;
    terminal::result(
        json,
        &LatencyText {
            latency: &latency,
            loss_bursts: &explanation.loss_bursts,
            context: Context(&explanation),
            top: args.top,
        },
    )
}
