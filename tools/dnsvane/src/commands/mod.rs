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
        Command::Summary(args) => summary::run(&args.dataset, json)?,
        Command::Freshness(args) => freshness::run(&args, json)?,
    }
    Ok(Outcome::Done)
}
