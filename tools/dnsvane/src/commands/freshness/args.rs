//! The arguments of `freshness`.

use std::path::PathBuf;

use clap::Args;
use dnsvane_tables::Shard;

use crate::options::{DatasetArgs, EstimateArgs, FilterArgs, WorkArgs, values};

#[derive(Debug, Args)]
#[command(after_help = "\
This pools the selected transactions, and replaces their rows of `downloads` and `freshness`. With a filter, it leaves
the tables as they are. One plain --name explains the records of exactly that name.

Examples:
  dnsvane freshness out --target 0.95
  dnsvane freshness out --name www.example.com
  dnsvane freshness out --resolver 10.0.0.53=192.0.2.7,2001:db8::7")]
pub(crate) struct FreshnessArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,

    /// How many records to list
    #[arg(long, value_name = "N", default_value = "15")]
    pub(crate) top: usize,

    /// Write the two tables to this folder instead
    #[arg(short, long, value_name = "DIR", conflicts_with = "FilterArgs", value_parser = values::path())]
    pub(crate) output: Option<PathBuf>,

    /// Estimate only part K of N of the names, so that several machines can share the work
    #[arg(long, value_name = "K/N", value_parser = values::shard, requires = "output")]
    pub(crate) shard: Option<Shard>,

    #[command(flatten)]
    pub(crate) estimate: EstimateArgs,

    #[command(flatten)]
    pub(crate) filter: FilterArgs,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}
