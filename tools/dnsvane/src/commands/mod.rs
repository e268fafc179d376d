//! One module for each command.

mod cache;
mod freshness;
mod latency;
mod read;
mod replicate;
mod report;
mod summary;
mod upkeep;

use anyhow::Result;
pub(crate) use cache::ONE_TIME_MODEL;

use crate::Completion;
use crate::cli::{Cli, Command};

pub(crate) fn run(Cli { command, json }: Cli) -> Result<Completion> {
    match command {
        Command::Read(args) => return read::run(&args, json),
        #[cfg(feature = "live")]
        Command::Live(args) => return crate::live::run(&args, json),
        #[cfg(feature = "live")]
        Command::Warm(args) => crate::warm::run(&args, json)?,
        #[cfg(not(feature = "live"))]
        Command::Live(_) | Command::Warm(_) => {
            anyhow::bail!(
                "this build has no libpcap; use `tcpdump -n -w - | dnsvane read -`, or a default build"
            )
        }
        Command::Probe(args) => return crate::probe::run(&args, json),
        Command::Summary(args) => summary::run(&args.dataset, json)?,
        Command::Freshness(args) => freshness::run(&args, json)?,
        Command::Latency(args) => latency::run(&args, json)?,
        Command::Report(args) => report::run(&args, json)?,
        Command::Cache(args) => cache::run(&args, json)?,
        Command::Replicate(args) => replicate::run(&args, json)?,
        Command::Compact(args) => upkeep::compact(&args, json)?,
        Command::Inspect(args) => return upkeep::inspect(&args, json),
        Command::Completions(args) => upkeep::completions(&args)?,
        Command::Man(args) => upkeep::man(&args)?,
    }
    Ok(Completion::Done)
}
