//! The `dnsvane` command.
//!
//! Each module may use only those listed before it, so no imports run in a circle.

#![cfg_attr(not(feature = "live"), allow(dead_code, unused_imports))]

// What everything rests on.
mod system;

mod terminal;

mod filter;

mod clients;

mod options;

mod model_file;

mod resolver_client;

// From traffic to rows.
mod ingest;

mod sightings;

mod meter;

mod scan;

mod freshness;

mod recording;

// From rows to results.
mod source;

mod feed;

mod lines;

mod ranking;

mod analyses;

mod screen;

mod commands;

mod cli;

use std::process::ExitCode;

use clap::Parser;
use terminal::Completion;

fn main() -> ExitCode {
    system::survive_file_size_limit();
    match cli::Cli::parse().run() {
        Ok(Completion::Done) => ExitCode::SUCCESS,
        Ok(Completion::Partial) => ExitCode::from(3),
        Err(error) => {
            terminal::message("error", format_args!("{error:#}"));
            ExitCode::from(if error.is::<options::Usage>() { 2 } else { 1 })
        }
    }
}
