//! Looks for incidents in what was just read, if that is quick, and chooses the next command.

use anyhow::Result;
use dnsvane_analysis::Micros;
use dnsvane_analysis::summary::Summary;

use super::ReadArgs;
use crate::analyses::summary::{Next, Search, target};
use crate::options::{DatasetArgs, MeterArgs};
use crate::source::Source;
use crate::terminal;

/// So many transactions take under half a second to search.
const MAX_SEARCHED: u64 = 200_000;

/// The tables are written by now, so a search that fails does not fail the command.
pub(super) fn search(args: &ReadArgs, summary: &mut Summary) -> Search {
    try_search(args, summary).unwrap_or_else(|error| {
        terminal::warning(format_args!("cannot look for incidents: {error:#}"));
        Search::Skipped
    })
}

fn try_search(args: &ReadArgs, summary: &mut Summary) -> Result<Search> {
    let is_small = (1..=MAX_SEARCHED).contains(&summary.outcomes.rows());
    let Some(folder) = args.meter.output.clone().filter(|_| is_small) else {
        return Ok(Search::Skipped);
    };
    let source = Source::open(&DatasetArgs {
        inputs: vec![folder],
        from: summary.first_time,
        to: summary
            .last_time
            .map(|last| Micros(last.0.saturating_add(1))),
        sensor: args.sensor(),
    })?;
    // Another run of the same time would add traffic that the summary does not count.
    if source.runs.len() as u64 > summary.runs {
        return Ok(Search::Skipped);
    }
    let transactions = source.transactions(&std::env::temp_dir(), args.meter.work)?;
    Search::run(&source, &transactions, summary, MAX_SEARCHED)
}

pub(super) fn next(args: &ReadArgs, summary: &Summary, search: &Search) -> Result<Option<Next>> {
    let inputs = match &args.meter.output {
        Some(folder) => vec![folder.clone()],
        None if can_explain_inputs(args)? => args.inputs.clone(),
        None => {
            let next = Next::after_summary(summary, search, "DIR");
            return Ok(next.map(|next| Next {
                purpose: "To look for incidents after a `read` with -o DIR",
                ..next
            }));
        }
    };
    let target = target(&DatasetArgs {
        inputs,
        from: args.from,
        to: args.to,
        sensor: None,
    });
    Ok(Next::after_summary(summary, search, &target))
}

/// Whether the inputs are few enough to name, and `explain` would find the same DNS in them.
fn can_explain_inputs(args: &ReadArgs) -> Result<bool> {
    let (meter, usual) = (&args.meter, MeterArgs::defaults()?);
    Ok(args.inputs.len() <= 3
        && args
            .inputs
            .iter()
            .all(|path| path.is_file() || path.is_dir())
        && (&meter.ports, &meter.vxlan_ports) == (&usual.ports, &usual.vxlan_ports)
        && !meter.find_dns
        && meter.anonymize.is_none()
        && meter.mask.is_none())
}
