//! The options of the commands that look at transactions wherever they come from.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use dnsvane_analysis::Micros;
use dnsvane_capture::Nanos;

use super::{ClientNameArgs, FilterArgs, MeterArgs, TapArgs, Usage, WorkArgs, values};

const MATCHING: &str = "For captures and interfaces";

#[derive(Debug, Args)]
pub(crate) struct FeedArgs {
    /// Captures, folders of them, or - for standard input; or a folder that dnsvane has written tables to
    #[arg(value_name = "INPUT", value_parser = values::path(), conflicts_with = "TapArgs")]
    pub(crate) inputs: Vec<PathBuf>,

    /// Start at this time (2026-01-31, 2026-01-31T12:00; UTC), or this long ago (2h)
    #[arg(long, value_name = "TIME", value_parser = values::time, conflicts_with = "interfaces")]
    pub(crate) from: Option<Micros>,

    /// Stop before this time
    #[arg(long, value_name = "TIME", value_parser = values::time, conflicts_with = "interfaces")]
    pub(crate) to: Option<Micros>,

    /// Use only this sensor's rows of a dataset, or give other rows this sensor
    #[arg(long, value_name = "NAME")]
    pub(crate) sensor: Option<String>,

    #[command(flatten)]
    pub(crate) filter: FilterArgs,

    #[command(flatten)]
    pub(crate) names: ClientNameArgs,

    #[command(flatten)]
    pub(crate) tap: TapArgs,

    #[command(flatten)]
    pub(crate) matching: MatchingArgs,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}

/// The meter's options that change a row of `transactions`.
#[derive(Debug, Default, PartialEq, Args)]
pub(crate) struct MatchingArgs {
    /// A port on which DNS is served; repeat it for several [default: 53]
    #[arg(long = "port", value_name = "N", value_delimiter = ',', help_heading = MATCHING)]
    ports: Vec<u16>,

    /// Also meter the DNS servers that are recognised on other ports
    #[arg(long, help_heading = MATCHING)]
    find_dns: bool,

    /// A UDP port that carries VXLAN, beside 4789 and 8472; repeat it for several
    #[arg(long = "vxlan-port", value_name = "N", value_delimiter = ',', help_heading = MATCHING)]
    vxlan_ports: Vec<u16>,

    /// How long after its last send a query counts as unanswered [default: 7s]
    #[arg(long, value_name = "TIME", value_parser = values::timeout, help_heading = MATCHING)]
    timeout: Option<Nanos>,

    /// Add country and AS columns from this MaxMind database; repeat it for several
    #[arg(long, value_name = "FILE", value_parser = values::path(), help_heading = MATCHING)]
    geoip: Vec<PathBuf>,

    /// Replace client addresses with pseudonyms that keep prefixes, under the secret in this file
    #[arg(long, value_name = "KEYFILE", value_parser = values::path(), help_heading = MATCHING)]
    anonymize: Option<PathBuf>,

    /// Keep only this many bits of client addresses
    #[arg(long, value_name = "V4,V6", value_parser = values::prefixes, help_heading = MATCHING)]
    mask: Option<(u8, u8)>,
}

impl FeedArgs {
    /// For a meter that stores nothing.
    pub(crate) fn meter(&self) -> Result<MeterArgs> {
        let (given, usual) = (&self.matching, MeterArgs::defaults()?);
        let sensor = self.sensor.as_deref().unwrap_or(&usual.sensor);
        Ok(MeterArgs {
            sensor: values::sensor(sensor).map_err(Usage)?,
            ports: if given.ports.is_empty() {
                usual.ports.clone()
            } else {
                given.ports.clone()
            },
            find_dns: given.find_dns,
            vxlan_ports: given.vxlan_ports.clone(),
            timeout: given.timeout.unwrap_or(usual.timeout),
            geoip: given.geoip.clone(),
            anonymize: given.anonymize.clone(),
            mask: given.mask,
            no_freshness: true,
            work: self.work,
            ..usual
        })
    }
}
