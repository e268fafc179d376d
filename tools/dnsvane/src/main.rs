//! The `dnsvane` command.

#![cfg_attr(not(feature = "live"), allow(dead_code, unused_imports))]

mod analyses;
mod cli;
mod commands;
mod inputs;
mod json_file;
#[cfg(feature = "live")]
mod live;
mod meter;
mod names;
mod print;
mod probe;
mod recording;
mod resolver;
mod system;
#[cfg(feature = "live")]
mod warm;

use std::process::ExitCode;

use clap::Parser;

/// How a command that did not fail ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Completion {
    Done,
    /// Some input was damaged or skipped.
    Partial,
}

fn main() -> ExitCode {
    system::survive_file_size_limit();
    match commands::run(cli::Cli::parse()) {
        Ok(Completion::Done) => ExitCode::SUCCESS,
        Ok(Completion::Partial) => ExitCode::from(3),
        Err(error) => {
            print::message("error", format_args!("{error:#}"));
            ExitCode::from(if error.is::<cli::Usage>() { 2 } else { 1 })
        }
    }
}
