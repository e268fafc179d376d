//! One module for each command.

mod freshness;
mod read;
mod summary;

use anyhow::Result;

use crate::Outcome;
use crate::cli::{Cli, Command};

pub(crate) fn run(Cli { command, json }: Cli) -> Result<Outcome> {
    match command {
        Command::Read(args) => return read::run(&args, json),
        #[cfg(feature = "live")]
        Command::Live(args) => return crate::live::run(&args, json),
        #[cfg(not(feature = "live"))]
        Command::Live(_) => {
            anyhow::bail!("this build has no libpcap; use `tcpdump -n -w - | dnsvane read -`, or a default build")
        }
        Command::Probe(args) => return crate::probe::run(&args, json),
        Command::Summary(args) => summary::run(&args.dataset, json)?,
        Command::Freshness(args) => freshness::run(&args, json)?,
    }
    Ok(Outcome::Done)
}
