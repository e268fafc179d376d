//! Chooses the command that is most worth running after a summary or a report.

use dnsvane_analysis::freshness::FreshnessRow;
use dnsvane_analysis::incidents::Explanation;
use dnsvane_analysis::summary::Summary;

use super::Search;
use crate::options::DatasetArgs;
use crate::source::Source;
use crate::terminal::{name_argument, shell_word};

pub(crate) const FOR_TTL_ADVICE: &str = "For TTL advice";

pub(crate) struct Next {
    /// Opens a sentence that goes on with ", run".
    pub(crate) purpose: &'static str,
    pub(crate) command: String,
}

impl Next {
    /// `target` is what the command is to read. There is nothing to suggest if no DNS was found.
    pub(crate) fn after_summary(summary: &Summary, search: &Search, target: &str) -> Option<Self> {
        Self::choose(summary, &summary.stalest, search, target)
    }

    fn choose(
        summary: &Summary,
        stalest: &[FreshnessRow],
        search: &Search,
        target: &str,
    ) -> Option<Self> {
        let (purpose, command) = match search {
            _ if summary.outcomes.rows() == 0 => return None,
            Search::Skipped => ("To look for incidents", format!("explain {target}")),
            Search::Done(found) if !found.incidents.is_empty() => (
                "For the evidence and what to do",
                format!("explain {target}"),
            ),
            Search::Done(_) if stalest.iter().any(FreshnessRow::is_surely_stale) => {
                (FOR_TTL_ADVICE, format!("freshness {target}"))
            }
            Search::Done(found) if found.lookups_hurt > 0 => (
                "To see the worst lookups",
                format!("explain {target} --name ."),
            ),
            Search::Done(_) | Search::NoTransactions => (
                "For each server's response times",
                format!("latency {target}"),
            ),
        };
        Some(Self {
            purpose,
            command: format!("dnsvane {command}"),
        })
    }

    /// A report holds the evidence already, so after an incident it leads on to single lookups.
    pub(crate) fn after_report(
        summary: &Summary,
        stalest: &[FreshnessRow],
        search: &Search,
        target: &str,
    ) -> Option<Self> {
        match search.explanation().and_then(name_that_suffered) {
            Some(name) => Some(Self {
                purpose: "To see where the time of single lookups went",
                command: format!("dnsvane explain {target} --name {name}"),
            }),
            None => Self::choose(summary, stalest, search, target),
        }
    }
}

/// The zone of the worst incident that hurt a lookup, or the root if it concerns no one zone.
fn name_that_suffered(explanation: &Explanation) -> Option<String> {
    let mut incidents = explanation.incidents.iter();
    let worst = incidents.find(|incident| incident.lookups_hurt > 0)?;
    Some(name_argument(worst.zone.as_deref()))
}

/// The same as [`target`], for the span that `source` was widened to, so that the next command sees the same traffic.
pub(crate) fn widened_target(args: &DatasetArgs, source: &Source) -> String {
    target(&DatasetArgs {
        inputs: args.inputs.clone(),
        from: args.from.and(Some(source.selection.from)),
        to: args.to.and(Some(source.selection.to)),
        sensor: args.sensor.clone(),
    })
}

/// The inputs and the selection, as another command would be given them.
pub(crate) fn target(args: &DatasetArgs) -> String {
    let paths = args.inputs.iter();
    let mut words: Vec<_> = paths
        .map(|path| shell_word(&path.to_string_lossy()))
        .collect();
    for (flag, time) in [("--from", args.from), ("--to", args.to)] {
        words.extend(time.map(|time| format!("{flag} {}", time.format("%FT%T%.f"))));
    }
    let sensor = args.sensor.as_deref();
    words.extend(sensor.map(|sensor| format!("--sensor {}", shell_word(sensor))));
    words.join(" ")
}
