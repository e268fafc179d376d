//! The options that give clients their names.

use std::path::PathBuf;

use clap::Args;

use super::values;

const HEADING: &str = "Names for clients";

#[derive(Debug, Args)]
pub(crate) struct ClientNameArgs {
    /// Name clients from a hosts file, dnsmasq or Kea leases, or a CSV; repeat it for several
    #[arg(long = "client-names", value_name = "FILE", value_parser = values::path(), help_heading = HEADING)]
    pub(crate) files: Vec<PathBuf>,

    /// Do not name clients from the PTR answers in the traffic
    #[arg(short = 'n', long, help_heading = HEADING)]
    pub(crate) no_ptr_names: bool,
}
