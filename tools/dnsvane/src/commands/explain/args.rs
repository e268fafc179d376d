//! The arguments of `explain`.

use clap::Args;
use dnsvane_capture::Nanos;

use crate::options::{ClientNameArgs, DatasetArgs, FilterArgs, WorkArgs, values};

#[derive(Debug, Args)]
#[command(after_help = "\
On a dataset, the results replace the selected rows of `incidents` and `causes`. With a filter, it tells the story of
the worst lookups that match, and leaves the tables as they are.

Examples:
  dnsvane explain resolver.pcap
  dnsvane explain out --from 1h --slow 300ms
  dnsvane explain out --name www.example.com")]
pub(crate) struct ExplainArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,

    /// A lookup that takes longer than this is hurt
    #[arg(long, value_name = "TIME", default_value = "150ms", value_parser = values::timeout)]
    pub(crate) slow: Nanos,

    /// How many incidents or lookups to show [default: 10 incidents, or 3 lookups]
    #[arg(long, value_name = "N")]
    pub(crate) top: Option<u16>,

    #[command(flatten)]
    pub(crate) filter: FilterArgs,

    #[command(flatten)]
    pub(crate) names: ClientNameArgs,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}
