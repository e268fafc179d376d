//! The arguments of `probe`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;
use dnsvane_capture::Nanos;
use dnsvane_capture::dns::Type;

use crate::options::values;

#[derive(Debug, Args)]
#[command(after_help = "\
Probe only a resolver that you run, or whose operator agrees. Unbound needs `allow_snoop` in its `access-control`.
An estimate needs ten of a record's TTLs, and a good one hundreds. SIGINT or SIGTERM ends the run and keeps its data.

Examples:
  dnsvane probe --resolver 192.0.2.53 www.example.com --duration 1h -o out
  dnsvane probe --resolver 192.0.2.53 --names-from names.txt --every 10s")]
pub(crate) struct ProbeArgs {
    /// The names to watch
    #[arg(value_name = "NAME", required_unless_present = "names_from")]
    pub(crate) names: Vec<String>,

    /// The resolver to ask. There is no default
    #[arg(long, value_name = "ADDRESS", value_parser = values::server)]
    pub(crate) resolver: SocketAddr,

    /// A file with a name on each line, perhaps followed by a type; - for standard input
    #[arg(short = 'f', long, value_name = "FILE", value_parser = values::path())]
    pub(crate) names_from: Option<PathBuf>,

    /// The record type to ask for
    #[arg(long = "type", value_name = "TYPE", default_value = "A", value_parser = values::record_type)]
    pub(crate) rtype: Type,

    /// The mean time between probes of one name
    #[arg(long, value_name = "TIME", default_value = "4s", value_parser = values::timeout)]
    pub(crate) every: Nanos,

    /// The most queries to send in a second
    #[arg(long, value_name = "N", default_value = "20", value_parser = values::rate)]
    pub(crate) rate: f64,

    /// Stop after this long
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub(crate) duration: Option<Nanos>,

    /// Write the tables to this folder, or add them to the dataset that it holds
    #[arg(short, long, value_name = "DIR", value_parser = values::path())]
    pub(crate) output: Option<PathBuf>,

    /// The name of this prober, to tell it from taps in one dataset
    #[arg(long, value_name = "NAME", default_value = "probe", value_parser = values::sensor)]
    pub(crate) sensor: String,

    /// The share of fresh replies that the advised TTL should reach
    #[arg(long, value_name = "SHARE", default_value = "0.9", value_parser = values::share)]
    pub(crate) target: f64,

    /// List the names as they were understood, and send nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
}
