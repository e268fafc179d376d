//! The options that choose what an analysis reads, and what it may use.

use std::path::PathBuf;

use clap::Args;
use dnsvane_analysis::Micros;

use super::values;

/// More threads than the meter has lanes would stay idle.
pub(crate) const MAX_THREADS: usize = 8;

#[derive(Debug, Args)]
pub(crate) struct DatasetArgs {
    /// A folder that dnsvane has written tables to; or captures, folders of them, or - for standard input
    #[arg(required = true, value_name = "INPUT", value_parser = values::path())]
    pub(crate) inputs: Vec<PathBuf>,

    /// Start at this time (2026-01-31, 2026-01-31T12:00; UTC), or this long ago (2h)
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    pub(crate) from: Option<Micros>,

    /// Stop before this time
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    pub(crate) to: Option<Micros>,

    /// Use only this sensor's rows
    #[arg(long, value_name = "NAME")]
    pub(crate) sensor: Option<String>,
}

#[derive(Clone, Copy, Debug, Args)]
pub(crate) struct WorkArgs {
    /// Worker threads, of which up to 8 are used; results do not depend on it [default: the cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..), help_heading = "Resources")]
    pub(crate) threads: Option<u16>,

    /// What an analysis may hold in memory before it spills to disk
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = values::size, help_heading = "Resources")]
    pub(crate) memory: u64,
}

impl WorkArgs {
    pub(crate) fn threads(self) -> usize {
        self.threads
            .map_or_else(crate::system::cores, usize::from)
            .min(MAX_THREADS)
    }
}
