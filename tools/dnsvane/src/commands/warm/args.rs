//! The arguments of `warm`.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use dnsvane_analysis::cache::Spacing;

use crate::options::{TapArgs, TuningArgs, values};

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(crate) enum SpacingArg {
    Mean,
    Rms,
    /// The time between the requests that an unlimited cache would have missed
    Burst,
}

impl From<SpacingArg> for Spacing {
    fn from(spacing: SpacingArg) -> Self {
        match spacing {
            SpacingArg::Mean => Self::Mean,
            SpacingArg::Rms => Self::Rms,
            SpacingArg::Burst => Self::Burst,
        }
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
    #[arg(long, value_name = "FILE", value_parser = values::path())]
    pub(crate) model: Option<PathBuf>,

    /// Tell one-time names by this model from `dnsvane cache`, instead of by thresholds
    #[arg(long, value_name = "FILE", value_parser = values::path())]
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
