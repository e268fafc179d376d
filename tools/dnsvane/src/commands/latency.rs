//! `dnsvane latency`.

use anyhow::Result;

use crate::analyses::latency::{self, TABLES};
use crate::analyses::{Selected, replace_tables};
use crate::cli::LatencyArgs;
use crate::print::{self, latency::LatencyText};

pub(super) fn run(args: &LatencyArgs, json: bool) -> Result<()> {
    let selected = Selected::open(&args.dataset)?;
    let mut stage = selected.stage()?;
    let latency = latency::run(
        &selected,
        &selected.transactions(stage.scratch(), args.work)?,
        &args.options,
    )?;
    selected.add_rows(&mut stage, &latency.modes)?;
    selected.add_rows(&mut stage, &latency.shifts)?;
    selected.add_rows(&mut stage, &latency.bursts)?;
    replace_tables(stage, &TABLES)?;
    print::result(
        json,
        &LatencyText {
            latency: &latency,
            top: args.top,
        },
    )
}
