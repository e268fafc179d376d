//! `dnsvane man`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Args, Command};

use crate::options::values;

#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  dnsvane man ~/.local/share/man/man1")]
pub(crate) struct ManArgs {
    /// The folder to write the pages to
    #[arg(value_name = "DIR", value_parser = values::path())]
    pub(crate) folder: PathBuf,
}

pub(crate) fn run(args: &ManArgs, command: Command) -> Result<()> {
    let written = std::fs::create_dir_all(&args.folder)
        .and_then(|()| clap_mangen::generate_to(command, &args.folder));
    written.with_context(|| format!("cannot write to {}", args.folder.display()))
}
