//! The arguments of `log`.

use clap::{Args, ColorChoice};

use crate::options::{FeedArgs, Format};

#[derive(Debug, Args)]
#[command(after_help = "\
A line has the time in UTC, the client, the server, the name, the type, the result, the time taken and the answer.

Examples:
  dnsvane log resolver.pcap
  dnsvane log -i eth0 --failed --client-names /var/lib/misc/dnsmasq.leases
  dnsvane log out --from 1h --client 10.0.0.0/24 --name not:example.com
  dnsvane log out --slower-than 500ms --format csv > slow.csv")]
pub(crate) struct LogArgs {
    /// Lines of text, or every column of `transactions` as a line of JSON or of CSV [default: text]
    #[arg(long, value_name = "FORMAT")]
    pub(super) format: Option<Format>,

    /// Colour the text; auto does so on a terminal, unless NO_COLOR is set
    #[arg(long, value_name = "WHEN", default_value = "auto")]
    pub(super) color: ColorChoice,

    #[command(flatten)]
    pub(super) feed: FeedArgs,
}
