//! The arguments of `report`.

use std::path::PathBuf;

use clap::Args;

use crate::options::{DatasetArgs, FilterArgs, LatencyOptions, WorkArgs, values};

#[derive(Debug, Args)]
#[command(after_help = "\
The page shows client addresses and names. It includes plans if `cache` or `replicate` has been run.

Examples:
  dnsvane report out -o report.html
  dnsvane report out --from 7d --title 'Resolvers, last week' -o week.html")]
pub(crate) struct ReportArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,

    /// The file to write, or - for standard output
    #[arg(short, long, value_name = "FILE", default_value = "report.html", value_parser = values::path())]
    pub(crate) output: PathBuf,

    /// The page's title [default: the folder's name]
    #[arg(long, value_name = "TEXT")]
    pub(crate) title: Option<String>,

    #[command(flatten)]
    pub(crate) latency: LatencyOptions,

    #[command(flatten)]
    pub(crate) filter: FilterArgs,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}
