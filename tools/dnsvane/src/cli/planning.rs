//! The arguments of `cache`, `warm` and `replicate`.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use dnsvane_analysis::cache::{Policy, Spacing, Thresholds, Tuning};
use dnsvane_capture::Nanos;

use super::values::{self, Resolver};
use super::{DatasetArgs, TapArgs, WorkArgs};

#[derive(Clone, Copy, Debug, Args)]
#[command(next_help_heading = "Prefetching")]
pub(crate) struct TuningArgs {
    /// Triage refreshes a record whose requests are closer together than this many TTLs
    #[arg(long, value_name = "F", default_value = "2", value_parser = values::positive)]
    triage_factor: f64,

    /// A name is predicted once it has followed more often than this, plus --predict-share of all that followed
    #[arg(long, value_name = "N", default_value = "1.5", value_parser = values::positive)]
    predict_count: f64,

    /// See --predict-count
    #[arg(long, value_name = "SHARE", default_value = "0.1", value_parser = values::share)]
    predict_share: f64,

    /// The most prefetches in a second
    #[arg(long, value_name = "N", default_value = "100", value_parser = values::rate)]
    pub(crate) rate: f64,
}

impl TuningArgs {
    pub(crate) fn tuning(self) -> Tuning {
        Tuning {
            factor: self.triage_factor,
            thresholds: Thresholds {
                increments: self.predict_count,
                fraction: self.predict_share,
            },
            rate: self.rate,
        }
    }
}

/// A number of records, or none for no limit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity(pub(crate) Option<u64>);

fn some_but_not_all(text: &str) -> Result<f64, &'static str> {
    values::share(text)
        .ok()
        .filter(|&share| share < 1.0)
        .ok_or("give a share under 100%, as in 20%")
}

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
triage_mean, triage_rms or triage_burst; and predict. The results replace the `cache_plans` table.

Examples:
  dnsvane cache out
  dnsvane cache out --capacity 10000,100000,unlimited --policy lru --policy s3fifo+forest+predict")]
pub(crate) struct CacheArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,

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
    #[arg(long, value_name = "FILE")]
    pub(crate) one_time_model: Option<PathBuf>,

    /// Save a model of one-time names, trained on the whole trace
    #[arg(long, value_name = "FILE")]
    pub(crate) save_one_time_model: Option<PathBuf>,

    #[command(flatten)]
    pub(crate) tuning: TuningArgs,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(crate) enum SpacingArg {
    Mean,
    Rms,
    /// The time between the requests that an unlimited cache would have missed
    Burst,
}

impl From<SpacingArg> for Spacing {
    fn from(spacing: SpacingArg) -> Self {
        [Self::Mean, Self::Rms, Self::Burst][spacing as usize]
    }
}

#[derive(Debug, Args)]
#[command(after_help = "\
This sends queries to the resolver that you name, and to nothing else. It is not in the clients' path.

Examples:
  dnsvane warm -i eth0 --resolver 192.0.2.53 --dry-run
  dnsvane warm -i eth0 --resolver 192.0.2.53 --model /var/lib/dnsvane/warm.json --rate 50")]
pub(crate) struct WarmArgs {
    /// Your resolver. There is no default
    #[arg(long, value_name = "ADDRESS", value_parser = values::server)]
    pub(crate) resolver: SocketAddr,

    /// Another address at which clients ask the same resolver; repeat it for several
    #[arg(long, value_name = "ADDRESS")]
    pub(crate) watch: Vec<IpAddr>,

    /// Keep what is learned in this file, from one start to the next
    #[arg(long, value_name = "FILE")]
    pub(crate) model: Option<PathBuf>,

    /// Tell one-time names by this model from `dnsvane cache`, instead of by thresholds
    #[arg(long, value_name = "FILE")]
    pub(crate) one_time_model: Option<PathBuf>,

    /// Send nothing, and log what would be sent
    #[arg(long)]
    pub(crate) dry_run: bool,

    #[command(flatten)]
    pub(crate) tap: TapArgs,

    /// How triage measures the spacing of requests
    #[arg(
        long,
        value_name = "KIND",
        default_value = "burst",
        help_heading = "Prefetching"
    )]
    pub(crate) spacing: SpacingArg,

    #[command(flatten)]
    pub(crate) tuning: TuningArgs,
}

#[derive(Debug, Args)]
#[command(after_help = "\
This is a planner: it replays the capture on a simulated overlay, and serves no DNS.

Examples:
  dnsvane replicate out --nodes 1024 --target-hops 0.5
  dnsvane replicate out --flash-crowd --fail-nodes 20%")]
pub(crate) struct ReplicateArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,

    /// The resolvers that pool their caches
    #[arg(long, value_name = "N", default_value = "1024", value_parser = clap::value_parser!(u32).range(2..=200_000))]
    pub(crate) nodes: u32,

    /// The mean number of hops that a lookup should take
    #[arg(long, value_name = "HOPS", default_value = "0.5", value_parser = values::positive)]
    pub(crate) target_hops: f64,

    /// A domain that each node answers itself; repeat it for several. Private ones such as `local` always are
    #[arg(long, value_name = "DOMAIN")]
    pub(crate) local: Vec<String>,

    /// How often nodes pass on their counts [default: 12m, or a 120th of the trace if that is less]
    #[arg(long, value_name = "TIME", value_parser = values::whole_seconds)]
    pub(crate) aggregate_every: Option<Nanos>,

    /// From the middle of the trace, send half of all lookups to its least popular name
    #[arg(long)]
    pub(crate) flash_crowd: bool,

    /// In the middle of the trace, fail this share of the nodes at once, as in 20%
    #[arg(long, value_name = "SHARE", value_parser = some_but_not_all)]
    pub(crate) fail_nodes: Option<f64>,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}
