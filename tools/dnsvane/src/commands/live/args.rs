//! The arguments of `live`.

use std::net::SocketAddr;

use clap::Args;
use dnsvane_capture::Nanos;

use super::dnstap::DnstapArgs;
use crate::options::{ClientNameArgs, MeterArgs, TapArgs, values};

#[derive(Debug, Args)]
#[command(after_help = "\
SIGINT and SIGTERM write everything and exit 0. After a crash, the next start on the same folder recovers the rows.

Examples:
  dnsvane live -i eth0                                     watch, and write nothing
  dnsvane live -i eth0 -o /var/lib/dnsvane --keep 30d      write the tables, and keep a month
  dnsvane live --dnstap /run/dnsvane/dnstap.sock -o out    take a resolver's log, without root
  dnsvane live -i any -o out --user dnsvane --metrics 127.0.0.1:9153 --mask 24,48")]
pub(crate) struct LiveArgs {
    #[command(flatten)]
    pub(crate) tap: TapArgs,

    /// How often the rows written so far become visible, as new files
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = values::whole_seconds)]
    pub(crate) rotate: Nanos,

    /// Remove this sensor's rows, and the results made from them, once they are older than this
    #[arg(long, value_name = "TIME", value_parser = values::whole_seconds, requires = "output")]
    pub(crate) keep: Option<Nanos>,

    /// Remove this sensor's oldest files when they take more than this
    #[arg(long, value_name = "SIZE", value_parser = values::size, requires = "output")]
    pub(crate) max_size: Option<u64>,

    /// Serve Prometheus metrics at this address, as in 127.0.0.1:9153
    #[arg(long, value_name = "ADDRESS:PORT")]
    pub(crate) metrics: Option<SocketAddr>,

    /// The window for which freshness is estimated
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = values::whole_seconds, help_heading = "Freshness")]
    pub(crate) freshness_every: Nanos,

    #[command(flatten)]
    pub(crate) meter: MeterArgs,

    #[command(flatten)]
    pub(super) dnstap: DnstapArgs,

    #[command(flatten)]
    pub(super) names: ClientNameArgs,
}
