//! The options of every command that taps an interface.

use clap::Args;
use dnsvane_capture::Nanos;

use super::values;

#[derive(Debug, Args)]
pub(crate) struct TapArgs {
    /// An interface to capture on, or `any`; repeat it for several. Without it, the interfaces are listed
    #[arg(short, long = "interface", value_name = "IFACE", value_delimiter = ',')]
    pub(crate) interfaces: Vec<String>,

    /// Stop after this long
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub(crate) duration: Option<Nanos>,

    /// Replace the kernel filter with this libpcap expression
    #[arg(long, value_name = "EXPRESSION", help_heading = "Capture")]
    pub(crate) filter: Option<String>,

    /// Widen the kernel filter to tunnels, MPLS and PPPoE
    #[arg(long, conflicts_with = "filter", help_heading = "Capture")]
    pub(crate) tunnels: bool,

    /// The kernel's buffer for each interface
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = values::size, help_heading = "Capture")]
    pub(crate) buffer: u64,

    /// Leave the interfaces out of promiscuous mode, which a mirror port needs
    #[arg(long, help_heading = "Capture")]
    pub(crate) no_promiscuous: bool,

    /// Become this user once the interfaces are open
    #[arg(long, value_name = "NAME", help_heading = "Capture")]
    pub(crate) user: Option<String>,
}
