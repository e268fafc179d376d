//! The arguments of the commands that read a dataset.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use dnsvane_analysis::Micros;

use super::values::{self, Resolver};

#[derive(Debug, Args)]
pub(crate) struct DatasetArgs {
    /// A folder that dnsvane has written tables to
    #[arg(value_name = "DIR")]
    pub(crate) folder: PathBuf,

    /// Start at this time (2026-01-31, 2026-01-31T12:00; UTC), or this long ago (2h)
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    pub(crate) from: Option<Micros>,

    /// Stop before this time
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    pub(crate) to: Option<Micros>,

    /// Use only this sensor's rows
    #[arg(long, value_name = "NAME")]
    pub(crate) sensor: Option<String>,
}

#[derive(Clone, Copy, Debug, Args)]
pub(crate) struct WorkArgs {
    /// Worker threads, of which up to 8 are used; results do not depend on it [default: the cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..), help_heading = "Resources")]
    pub(crate) threads: Option<u16>,

    /// What an analysis may hold in memory before it spills to disk
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = values::size, help_heading = "Resources")]
    pub(crate) memory: u64,
}

impl WorkArgs {
    pub(crate) fn threads(self) -> usize {
        self.threads
            .map_or_else(crate::system::cores, usize::from)
            .min(crate::meter::LANES)
    }
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(crate) enum Em {
    /// Assume a falling density, as every age distribution has
    Concave,
    /// Assume nothing
    Plain,
}

#[derive(Clone, Debug, Args)]
pub(crate) struct EstimateArgs {
    /// Join a resolver's addresses: the one that clients ask, then its others; repeat it for several
    #[arg(long = "resolver", value_name = "SERVICE=OUTGOING,...", value_parser = values::resolver, help_heading = "Freshness")]
    pub(crate) resolvers: Vec<Resolver>,

    /// Estimate only records that were downloaded this often
    #[arg(long, value_name = "N", default_value = "10", value_parser = clap::value_parser!(u32).range(2..), help_heading = "Freshness")]
    pub(crate) min_downloads: u32,

    /// The share of fresh replies that the advised TTL should reach
    #[arg(long, value_name = "SHARE", default_value = "0.9", value_parser = values::share, help_heading = "Freshness")]
    pub(crate) target: f64,

    /// The estimator behind `freshness_em`
    #[arg(
        long,
        value_name = "SHAPE",
        default_value = "concave",
        help_heading = "Freshness"
    )]
    pub(crate) em: Em,
}

#[derive(Debug, Args)]
#[command(after_help = "\
Examples:
  dnsvane summary out
  dnsvane summary out --from 2026-01-31T12:00 --to 2026-01-31T13:00 --sensor ams-1
  dnsvane summary out --json | jq '.servers[] | {server, p50_ms, loss}'")]
pub(crate) struct SummaryArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,
}

#[derive(Debug, Args)]
#[command(after_help = "\
This pools the selected transactions, and replaces the `downloads` and `freshness` tables.

Examples:
  dnsvane freshness out --target 0.95
  dnsvane freshness out --name www.example.com
  dnsvane freshness out --resolver 10.0.0.53=192.0.2.7,2001:db8::7")]
pub(crate) struct FreshnessArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,

    /// Explain the records of this name, and leave the tables as they are
    #[arg(long, value_name = "NAME")]
    pub(crate) name: Option<String>,

    /// How many records to list
    #[arg(long, value_name = "N", default_value = "15")]
    pub(crate) top: usize,

    /// Write the two tables to this folder instead
    #[arg(short, long, value_name = "DIR", conflicts_with = "name")]
    pub(crate) output: Option<PathBuf>,

    /// Estimate only part K of N of the names, so that several machines can share the work
    #[arg(long, value_name = "K/N", value_parser = values::shard, requires = "output")]
    pub(crate) shard: Option<(u64, u64)>,

    #[command(flatten)]
    pub(crate) estimate: EstimateArgs,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}

#[derive(Clone, Copy, Debug, Args)]
pub(crate) struct LatencyOptions {
    /// Compare client subnets with these prefix lengths
    #[arg(long, value_name = "V4,V6", default_value = "24,48", value_parser = values::prefixes)]
    pub(crate) by_subnet: (u8, u8),

    /// How long a new level must last to be a shift, and not a burst [default: suits the span]
    #[arg(long, value_name = "TIME", value_parser = values::whole_seconds)]
    pub(crate) lasting: Option<dnsvane_capture::Nanos>,
}

#[derive(Debug, Args)]
#[command(after_help = "\
The results replace the `modes`, `shifts` and `bursts` tables.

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
    pub(crate) work: WorkArgs,
}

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
    #[arg(short, long, value_name = "FILE", default_value = "report.html")]
    pub(crate) output: PathBuf,

    /// The page's title [default: the folder's name]
    #[arg(long, value_name = "TEXT")]
    pub(crate) title: Option<String>,

    #[command(flatten)]
    pub(crate) latency: LatencyOptions,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}
