//! Arguments. Help, the man pages and the completions all come from here.

mod analysis;
mod live;
mod meter;
mod planning;
mod probe;
mod upkeep;
pub(crate) mod values;

use std::fmt;

pub(crate) use analysis::{
    DatasetArgs, Em, EstimateArgs, FreshnessArgs, LatencyArgs, LatencyOptions, ReportArgs,
    SummaryArgs, WorkArgs,
};
use clap::{Parser, Subcommand};
pub(crate) use live::{LiveArgs, TapArgs};
pub(crate) use meter::{Bins, MeterArgs, ReadArgs};
pub(crate) use planning::{CacheArgs, ReplicateArgs, WarmArgs};
pub(crate) use probe::ProbeArgs;
pub(crate) use upkeep::{CompactArgs, CompletionsArgs, InspectArgs, ManArgs};

const EXAMPLES: &str = "\
Examples:
  dnsvane read resolver.pcap -o out     meter a capture and write the tables
  dnsvane live -i eth0 -o out           the same on an interface
  dnsvane summary out --from 1h         summarise the last hour of a dataset
  dnsvane freshness out --target 0.95   list the stalest records, with TTL advice
  dnsvane report out -o report.html     show everything on one page

Exit status: 0 done, 1 failed, 2 wrong usage, 3 done but some input was damaged or skipped.";

/// A passive DNS meter: response times, retries and cache freshness, in Parquet
#[derive(Debug, Parser)]
#[command(name = "dnsvane", version, after_help = EXAMPLES, max_term_width = 100)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,

    /// Print the result as JSON
    #[arg(long, global = true, display_order = 900)]
    pub(crate) json: bool,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Meter capture files and print a summary; with -o, write the tables
    Read(ReadArgs),
    /// Meter live interfaces, until a signal stops it
    Live(LiveArgs),
    /// Print the summary of a dataset, merged over its runs and sensors
    Summary(SummaryArgs),
    /// Estimate how stale each cached record is, and advise on TTLs
    Freshness(FreshnessArgs),
    /// Estimate a resolver's freshness from outside, by sending it queries that only look in its cache
    Probe(ProbeArgs),
    /// Explain response times: modes, fitted laws, shifts, common paths and subnets
    Latency(LatencyArgs),
    /// Write everything about a dataset as one self-contained HTML page
    Report(ReportArgs),
    /// Replay the clients' queries through other cache sizes and policies
    Cache(CacheArgs),
    /// Watch a resolver's clients, and send it their likely queries just ahead of need
    Warm(WarmArgs),
    /// Plan a cooperative cache: hops, storage and freshness on a simulated overlay
    Replicate(ReplicateArgs),
    /// Merge a dataset's small files
    Compact(CompactArgs),
    /// List the packets and the span of time in each capture file
    Inspect(InspectArgs),
    /// Print a shell's completion script
    Completions(CompletionsArgs),
    /// Write the man pages
    Man(ManArgs),
}

/// Arguments that are each valid but make no sense together. The exit status is 2.
#[derive(Debug)]
pub(crate) struct Usage(pub(crate) String);

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

#[cfg(test)]
mod tests {
    #[test]
    fn the_arguments_are_consistent() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
    }
}
