//! The arguments of `cache`.

use std::path::PathBuf;

use clap::Args;
use dnsvane_analysis::cache::Policy;

use crate::options::values::{self, Resolver};
use crate::options::{DatasetArgs, FilterArgs, TuningArgs, WorkArgs};

/// A number of records, or none for no limit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity(pub(crate) Option<u64>);

fn capacity(text: &str) -> Result<Capacity, &'static str> {
    let limited = text
        .parse()
        .ok()
        .filter(|&records| records > 0)
        .map(|records| Capacity(Some(records)));
    limited
        .or((text == "unlimited").then_some(Capacity(None)))
        .ok_or("give a number of records, or unlimited")
}

#[derive(Debug, Args)]
#[command(after_help = "\
A policy joins, with +, at most one of each: fifo, lru, plru or s3fifo; thresholds, tree or forest; prefetch,
prefetch_bind or prefetch_knot; stale; triage_mean, triage_rms or triage_burst; and predict.
The results replace those in `cache_plans` for the same traffic.

Examples:
  dnsvane cache out
  dnsvane cache out --capacity 10000,100000,unlimited --policy lru --policy s3fifo+forest+predict")]
pub(crate) struct CacheArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,

    /// Also print every policy at every size, and the one-time names; --capacity and --policy imply it
    #[arg(long)]
    pub(crate) grid: bool,

    /// The sizes to try, in records [default: three that suit the trace, and unlimited]
    #[arg(long = "capacity", value_name = "N,...", value_delimiter = ',', value_parser = capacity)]
    pub(crate) capacities: Vec<Capacity>,

    /// The policies to try [default: each part with LRU, and all of them together]
    #[arg(long = "policy", value_name = "POLICY,...", value_delimiter = ',')]
    pub(crate) policies: Vec<Policy>,

    /// Join a resolver's addresses: the one that clients ask, then its others
    #[arg(long = "resolver", value_name = "SERVICE=OUTGOING,...", value_parser = values::resolver)]
    pub(crate) resolvers: Vec<Resolver>,

    /// Use this model of one-time names, instead of training one on the trace's first third
    #[arg(long, value_name = "FILE", value_parser = values::path())]
    pub(crate) one_time_model: Option<PathBuf>,

    /// Save a model of one-time names, trained on the whole trace
    #[arg(long, value_name = "FILE", value_parser = values::path())]
    pub(crate) save_one_time_model: Option<PathBuf>,

    #[command(flatten)]
    pub(crate) tuning: TuningArgs,

    #[command(flatten)]
    pub(crate) filter: FilterArgs,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}
