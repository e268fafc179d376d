//! The arguments of `latency`.

use clap::Args;

use crate::options::{DatasetArgs, FilterArgs, LatencyOptions, WorkArgs};

#[derive(Debug, Args)]
#[command(after_help = "\
The results replace the selected rows of `modes`, `shifts` and `bursts`.

Examples:
  dnsvane latency out
  dnsvane latency out --from 1d --lasting 30m")]
pub(crate) struct LatencyArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,

    #[command(flatten)]
    pub(crate) options: LatencyOptions,

    /// How many findings of each kind, and how many servers, to list
    #[arg(long, value_name = "N", default_value = "10")]
    pub(crate) top: usize,

    #[command(flatten)]
    pub(crate) filter: FilterArgs,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}
