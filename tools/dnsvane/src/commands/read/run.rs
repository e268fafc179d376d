//! Meters the captures, and prints their summary.

use anyhow::Result;

use super::{ReadArgs, incidents};
use crate::analyses::summary::{self, Briefing, SummaryText};
use crate::options::DatasetArgs;
use crate::recording::Recorded;
use crate::source::Source;
use crate::terminal::{self, Completion};

pub(crate) fn run(args: &ReadArgs, json: bool) -> Result<Completion> {
    let Recorded {
        summary,
        freshness,
        completion,
    } = if args.sensor_from_identity {
        args.captures().record_by_identity()?
    } else {
        args.captures().record()?
    };
    let output = args.meter.output.as_deref();

    let mut summary = match summary {
        Some(summary) if args.from.or(args.to).is_some() && summary.first_time.is_none() => {
            terminal::warning(
                "no packet lies between --from and --to; `dnsvane inspect` gives each file's span of time",
            );
            summary
        }
        Some(summary) => {
            summary::warn(&summary);
            summary
        }
        // Nothing was new, or several runs were, so show what the dataset holds.
        None => summary::summarize(&Source::open(&DatasetArgs {
            inputs: args.meter.output.iter().cloned().collect(),
            from: None,
            to: None,
            sensor: args.sensor(),
        })?)?,
    };
    let search = incidents::search(args, &mut summary);
    let next = incidents::next(args, &summary, &search)?;
    let text = SummaryText {
        summary: &summary,
        freshness: freshness.as_ref(),
        output,
    };
    terminal::result(json, &Briefing::new(text, &search, next.as_ref()))?;
    Ok(completion)
}
