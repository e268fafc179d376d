//! The options of `read --follow`. Those that `live` has too mean the same.

use std::net::SocketAddr;

use clap::Args;
use dnsvane_capture::Nanos;

use super::values;

#[derive(Debug, Args)]
#[command(next_help_heading = "Following")]
pub(crate) struct FollowArgs {
    /// Keep watching the folders, and meter each file once it is complete, until a signal stops it
    #[arg(long, requires = "output", conflicts_with_all = ["from", "to"])]
    pub(crate) follow: bool,

    /// Take the capture to have ended, and store its last packets, once no file has changed for this long
    #[arg(long, value_name = "TIME", default_value = "2h", value_parser = values::whole_seconds, requires = "follow")]
    pub(crate) idle: Nanos,

    /// Stop after this long
    #[arg(long, value_name = "TIME", value_parser = values::duration, requires = "follow")]
    pub(crate) duration: Option<Nanos>,

    /// Remove this sensor's rows, and the results made from them, once they are older than this
    #[arg(long, value_name = "TIME", value_parser = values::whole_seconds, requires = "follow")]
    pub(crate) keep: Option<Nanos>,

    /// Remove this sensor's oldest tables when they take more than this
    #[arg(long, value_name = "SIZE", value_parser = values::size, requires = "follow")]
    pub(crate) max_size: Option<u64>,

    /// Serve Prometheus metrics at this address, as in 127.0.0.1:9153
    #[arg(long, value_name = "ADDRESS:PORT", requires = "follow")]
    pub(crate) metrics: Option<SocketAddr>,

    /// The window for which freshness is estimated
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = values::whole_seconds, requires = "follow")]
    pub(crate) freshness_every: Nanos,
}
