//! The options of the analyses that more than one command runs.

use clap::{Args, ValueEnum};
use dnsvane_analysis::cache::{Thresholds, Tuning};

use super::values::{self, Resolver};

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

#[derive(Clone, Copy, Debug, Args)]
pub(crate) struct LatencyOptions {
    /// Compare client subnets with these prefix lengths
    #[arg(long, value_name = "V4,V6", default_value = "24,48", value_parser = values::prefixes)]
    pub(crate) by_subnet: (u8, u8),

    /// How long a new level must last to be a shift, and not a burst [default: suits the span]
    #[arg(long, value_name = "TIME", value_parser = values::whole_seconds)]
    pub(crate) lasting: Option<dnsvane_capture::Nanos>,
}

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
