//! The analyses that more than one command runs. One that has a single command lives in that command's folder.

mod held;
pub(crate) mod incidents;
pub(crate) mod latency;
pub(crate) mod summary;
pub(crate) mod trace;
pub(crate) mod watcher;
