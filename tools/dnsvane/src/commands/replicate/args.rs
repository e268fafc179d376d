//! The arguments of `replicate`.

use clap::Args;
use dnsvane_capture::Nanos;

use crate::options::{DatasetArgs, FilterArgs, WorkArgs, values};

fn some_but_not_all(text: &str) -> Result<f64, &'static str> {
    values::share(text)
        .ok()
        .filter(|&share| share < 1.0)
        .ok_or("give a share under 100%, as in 20%")
}

#[derive(Debug, Args)]
#[command(after_help = "\
This is a planner: it replays the capture on a simulated overlay, and serves no DNS.

Examples:
  dnsvane replicate out --nodes 1024 --target-hops 0.5
  dnsvane replicate out --flash-crowd --fail-nodes 20%")]
pub(crate) struct ReplicateArgs {
    #[command(flatten)]
    pub(crate) dataset: DatasetArgs,

    /// The resolvers that pool their caches
    #[arg(long, value_name = "N", default_value = "1024", value_parser = clap::value_parser!(u32).range(2..=200_000))]
    pub(crate) nodes: u32,

    /// The mean number of hops that a lookup should take
    #[arg(long, value_name = "HOPS", default_value = "0.5", value_parser = values::positive)]
    pub(crate) target_hops: f64,

    /// A domain that each node answers itself; repeat it for several. Private ones such as `local` always are
    #[arg(long, value_name = "DOMAIN")]
    pub(crate) local: Vec<String>,

    /// How often nodes pass on their counts [default: 12m, or a 120th of the trace if that is less]
    #[arg(long, value_name = "TIME", value_parser = values::whole_seconds)]
    pub(crate) aggregate_every: Option<Nanos>,

    /// From the middle of the trace, send half of all lookups to its least popular name
    #[arg(long)]
    pub(crate) flash_crowd: bool,

    /// In the middle of the trace, fail this share of the nodes at once, as in 20%
    #[arg(long, value_name = "SHARE", value_parser = some_but_not_all)]
    pub(crate) fail_nodes: Option<f64>,

    #[command(flatten)]
    pub(crate) filter: FilterArgs,

    #[command(flatten)]
    pub(crate) work: WorkArgs,
}
