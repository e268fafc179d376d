//! The options that several commands share, and the parsers of their values.

mod analysis;
mod clients;
mod dataset;
mod feed;
mod filter;
mod follow;
mod format;
mod meter;
pub(crate) mod names;
mod tap;
pub(crate) mod values;

use std::fmt;

pub(crate) use analysis::{Em, EstimateArgs, LatencyOptions, TuningArgs};
pub(crate) use clients::ClientNameArgs;
pub(crate) use dataset::{DatasetArgs, MAX_THREADS, WorkArgs};
pub(crate) use feed::{FeedArgs, MatchingArgs};
pub(crate) use filter::FilterArgs;
pub(crate) use follow::FollowArgs;
pub(crate) use format::Format;
pub(crate) use meter::{Bins, MeterArgs};
pub(crate) use tap::TapArgs;

/// Arguments that are each valid but make no sense together. The exit status is 2.
#[derive(Debug)]
pub(crate) struct Usage(pub(crate) String);

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}
