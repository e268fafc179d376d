//! `dnsvane completions`.

use anyhow::Result;
use clap::{Args, Command};

use crate::terminal;

#[derive(Debug, Args)]
#[command(
    after_help = "Examples:\n  dnsvane completions bash > ~/.local/share/bash-completion/completions/dnsvane"
)]
pub(crate) struct CompletionsArgs {
    pub(crate) shell: clap_complete::Shell,
}

pub(crate) fn run(args: &CompletionsArgs, mut command: Command) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "dnsvane", &mut script);
    terminal::out(&script)
}
