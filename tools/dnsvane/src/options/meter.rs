//! The options of every command that meters traffic.

use std::path::PathBuf;

use clap::{Args, FromArgMatches, ValueEnum};
use dnsvane_capture::Nanos;

use super::{EstimateArgs, FilterArgs, WorkArgs, values};

#[derive(Clone, Copy, Debug, ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Bins {
    /// The first values as they are, then linear bins over the range that they cover
    Dynamic,
    /// The same, with the limits as Brownlee and Ziedins print them
    Published,
    /// Equal bins over --rtt-range
    Linear,
    /// Logarithmic bins over --rtt-range
    Log,
}

#[derive(Debug, Args)]
pub(crate) struct MeterArgs {
    /// Write the tables to this folder, or add them to the dataset that it holds
    #[arg(short, long, value_name = "DIR", value_parser = values::path())]
    pub(crate) output: Option<PathBuf>,

    /// The name of this tap, to tell it from others in one dataset
    #[arg(long, value_name = "NAME", default_value = "default", value_parser = values::sensor)]
    pub(crate) sensor: String,

    /// A port on which DNS is served; repeat it for several
    #[arg(
        long = "port",
        value_name = "N",
        default_value = "53",
        value_delimiter = ','
    )]
    pub(crate) ports: Vec<u16>,

    /// Also meter the DNS servers that are recognised on other ports
    #[arg(long)]
    pub(crate) find_dns: bool,

    /// A UDP port that carries VXLAN, beside 4789 and 8472; repeat it for several
    #[arg(long = "vxlan-port", value_name = "N", value_delimiter = ',')]
    pub(crate) vxlan_ports: Vec<u16>,

    /// How long after its last send a query counts as unanswered
    #[arg(long, value_name = "TIME", default_value = "7s", value_parser = values::timeout)]
    pub(crate) timeout: Nanos,

    /// Keep every answer record, in the `answers` column
    #[arg(long)]
    pub(crate) answers: bool,

    /// Add country and AS columns from this MaxMind or IPinfo database; repeat it for several
    #[arg(long, value_name = "FILE", value_parser = values::path())]
    pub(crate) geoip: Vec<PathBuf>,

    /// The time that one row of `flows`, `retries` and `counts` covers
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = values::whole_seconds, help_heading = "Distributions")]
    pub(crate) interval: Nanos,

    /// Split each server's flow by client subnet, with these prefix lengths
    #[arg(long, value_name = "V4,V6", value_parser = values::prefixes, help_heading = "Distributions")]
    pub(crate) by_subnet: Option<(u8, u8)>,

    /// How response times are binned
    #[arg(
        long,
        value_name = "KIND",
        default_value = "dynamic",
        help_heading = "Distributions"
    )]
    pub(crate) bins: Bins,

    /// Bins in a distribution, not counting the one for overflow
    #[arg(long, value_name = "N", default_value = "100", value_parser = clap::value_parser!(u16).range(2..=10_000), help_heading = "Distributions")]
    pub(crate) bin_count: u16,

    /// The range of the published, linear and log bins
    #[arg(long, value_name = "LOW..HIGH", default_value = "1ms..700ms", value_parser = values::rtt_range, help_heading = "Distributions")]
    pub(crate) rtt_range: (f64, f64),

    /// Replace client addresses with pseudonyms that keep prefixes, under the secret in this file
    #[arg(long, value_name = "KEYFILE", help_heading = "Privacy", value_parser = values::path())]
    pub(crate) anonymize: Option<PathBuf>,

    /// Keep only this many bits of client addresses
    #[arg(long, value_name = "V4,V6", value_parser = values::prefixes, help_heading = "Privacy")]
    pub(crate) mask: Option<(u8, u8)>,

    /// Leave out the `downloads` and `freshness` tables
    #[arg(long, help_heading = "Freshness")]
    pub(crate) no_freshness: bool,

    #[command(flatten)]
    pub(crate) estimate: EstimateArgs,

    #[command(flatten)]
    pub(crate) filter: FilterArgs,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}

impl MeterArgs {
    /// Whether `--anonymize` or `--mask` is given.
    pub(crate) fn is_disguised(&self) -> bool {
        self.anonymize.is_some() || self.mask.is_some()
    }

    /// As if no option were given.
    pub(crate) fn defaults() -> Result<Self, clap::Error> {
        Self::from_arg_matches(
            &Self::augment_args(clap::Command::new("dnsvane")).try_get_matches_from(["dnsvane"])?,
        )
    }
}
