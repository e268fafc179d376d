//! The arguments of `top`.

use clap::Args;

use crate::options::{FeedArgs, Format, values};
use crate::ranking::{Key, Order, Sort};

#[derive(Debug, Args)]
#[command(after_help = "\
With -i on a terminal it is interactive, and q prints the table of the whole run.

Examples:
  dnsvane top -i eth0
  dnsvane top resolver.pcap --by domain --rcode NXDOMAIN
  dnsvane top out --from 1h --by client,name --sort failed
  dnsvane top out --by server --sort p95 --min-count 100 --format csv")]
pub(crate) struct TopArgs {
    /// Group the transactions by this key, or by several; subnet, country and asn are the client's
    #[arg(
        long,
        value_name = "KEY,...",
        value_delimiter = ',',
        default_value = "client",
        ignore_case = true
    )]
    by: Vec<Key>,

    /// Put the highest of this figure first, or order by the key
    #[arg(
        long,
        value_name = "FIGURE",
        default_value = "count",
        ignore_case = true
    )]
    sort: Sort,

    /// How many groups to list
    #[arg(long, value_name = "N", default_value = "20")]
    pub(super) top: usize,

    /// List only groups with at least this many transactions
    #[arg(long, value_name = "N", default_value = "1")]
    min_count: u64,

    /// The prefix lengths of the key `subnet`
    #[arg(long, value_name = "V4,V6", default_value = "24,48", value_parser = values::prefixes)]
    pub(super) by_subnet: (u8, u8),

    /// Print a table, one JSON object, or CSV [default: text]
    #[arg(long, value_name = "FORMAT")]
    pub(super) format: Option<Format>,

    #[command(flatten)]
    pub(super) feed: FeedArgs,
}

impl TopArgs {
    /// Each key once.
    pub(super) fn keys(&self) -> Vec<Key> {
        let is_first = |&(place, key): &(usize, &Key)| !self.by[..place].contains(key);
        self.by
            .iter()
            .enumerate()
            .filter(is_first)
            .map(|(_, key)| *key)
            .collect()
    }

    pub(super) fn order(&self) -> Order {
        Order {
            sort: self.sort,
            min_count: self.min_count,
        }
    }
}
