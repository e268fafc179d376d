//! The arguments of `read`.

use std::path::PathBuf;

use clap::Args;
use dnsvane_analysis::Micros;
use dnsvane_capture::Nanos;

use crate::options::{FollowArgs, MeterArgs, values};
use crate::recording::Captures;

const READ_EXAMPLES: &str = "\
Examples:
  dnsvane read resolver.pcap                    print the summary only
  dnsvane read resolver.pcap -o out             also write the tables, freshness included
  dnsvane read /var/log/pcap -o out             a folder of rotated files, as one time line
  dnsvane read /var/log/pcap -o out --follow    the same, and then each new file as it is complete
  tcpdump -nr big.pcap -w - net 10.0.0.0/8 | dnsvane read - -o out";

#[derive(Debug, Args)]
#[command(after_help = READ_EXAMPLES)]
pub(crate) struct ReadArgs {
    /// pcap, pcapng, dnstap or C-DNS files, plain or compressed; folders of them; or - for standard input
    #[arg(required = true, value_name = "INPUT", value_parser = values::path())]
    pub(crate) inputs: Vec<PathBuf>,

    #[command(flatten)]
    pub(crate) meter: MeterArgs,

    /// Name each sensor after the identity in its dnstap frames; what has none gets --sensor
    #[arg(long, requires = "output")]
    pub(crate) sensor_from_identity: bool,

    /// Keep only the rows from this time on (2026-01-31T12:00; UTC)
    #[arg(long, value_name = "TIME", value_parser = values::time, help_heading = "Window")]
    pub(crate) from: Option<Micros>,

    /// Keep only the rows before this time
    #[arg(long, value_name = "TIME", value_parser = values::time, help_heading = "Window")]
    pub(crate) to: Option<Micros>,

    /// Match this much traffic on each side of the window too, so that the rows at its edges are whole
    #[arg(long, value_name = "TIME", default_value = "2m", value_parser = values::timeout, help_heading = "Window")]
    pub(crate) edge: Nanos,

    #[command(flatten)]
    pub(crate) following: FollowArgs,
}

impl ReadArgs {
    pub(crate) fn captures(&self) -> Captures<'_> {
        Captures {
            paths: &self.inputs,
            args: &self.meter,
            from: self.from,
            to: self.to,
            edge: self.edge,
        }
    }
}

impl ReadArgs {
    /// The sensor of all that is read, unless the inputs name their own.
    pub(super) fn sensor(&self) -> Option<String> {
        (!self.sensor_from_identity).then(|| self.meter.sensor.clone())
    }
}
