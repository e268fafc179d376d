//! The arguments of `explain`.

use std::net::IpAddr;

use clap::Args;
use dnsvane_capture::Nanos;

use crate::options::{DatasetArgs, WorkArgs, values};

#[derive(Debug, Args)]
#[command(after_help = "\
On a dataset, the results replace the selected rows of `incidents` and `causes`.

Examples:
  dnsvane explain resolver.pcap
  dnsvane explain out --from 1h --slow 300ms
  dnsvane explain out --name www.example.com")]
pub(crate) struct ExplainArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,

    /// Tell the story of the worst lookups of this name, or of names below it, and leave the tables as they are
    #[arg(long, value_name = "NAME")]
    pub(crate) name: Option<String>,

    /// The same for this client's lookups
    #[arg(long, value_name = "ADDRESS")]
    pub(crate) client: Option<IpAddr>,

    /// A lookup that takes longer than this is hurt
    #[arg(long, value_name = "TIME", default_value = "150ms", value_parser = values::timeout)]
    pub(crate) slow: Nanos,

    /// How many incidents or lookups to show [default: 10 incidents, or 3 lookups]
    #[arg(long, value_name = "N")]
    pub(crate) top: Option<u16>,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}
