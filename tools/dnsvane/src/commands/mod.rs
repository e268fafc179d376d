//! One folder for each command, or one file if it is small. No command uses another.

pub(crate) mod cache;
pub(crate) mod compact;
pub(crate) mod completions;
pub(crate) mod explain;
pub(crate) mod freshness;
pub(crate) mod inspect;
pub(crate) mod latency;
pub(crate) mod live;
pub(crate) mod log;
pub(crate) mod man;
pub(crate) mod probe;
pub(crate) mod read;
pub(crate) mod replicate;
pub(crate) mod report;
pub(crate) mod summary;
pub(crate) mod top;
pub(crate) mod warm;
