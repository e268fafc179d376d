//! The arguments of the commands that look after files.

use std::path::PathBuf;

use clap::Args;

use super::values;

#[derive(Debug, Args)]
#[command(after_help = "\
It is safe beside a running `dnsvane live`, and safe to kill.

Examples:
  dnsvane compact /var/lib/dnsvane")]
pub(crate) struct CompactArgs {
    /// A folder that dnsvane has written tables to
    #[arg(value_name = "DIR")]
    pub(crate) folder: PathBuf,

    /// Merge the files that are smaller than this
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = values::size)]
    pub(crate) below: u64,
}

#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  dnsvane inspect /var/log/pcap")]
pub(crate) struct InspectArgs {
    /// Capture files, folders of them, or - for standard input
    #[arg(required = true, value_name = "INPUT")]
    pub(crate) inputs: Vec<PathBuf>,
}

#[derive(Debug, Args)]
#[command(
    after_help = "Examples:\n  dnsvane completions bash > ~/.local/share/bash-completion/completions/dnsvane"
)]
pub(crate) struct CompletionsArgs {
    pub(crate) shell: clap_complete::Shell,
}

#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  dnsvane man ~/.local/share/man/man1")]
pub(crate) struct ManArgs {
    /// The folder to write the pages to
    #[arg(value_name = "DIR")]
    pub(crate) folder: PathBuf,
}
