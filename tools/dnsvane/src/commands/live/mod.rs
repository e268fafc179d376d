//! `dnsvane live`.

mod args;
#[cfg(feature = "live")]
mod journal_writer;
#[cfg(feature = "live")]
mod last_error;
#[cfg(feature = "live")]
mod metrics;
#[cfg(feature = "live")]
mod publisher;
#[cfg(feature = "live")]
mod run;
#[cfg(feature = "live")]
mod screen;
#[cfg(feature = "live")]
mod stats;
#[cfg(feature = "live")]
mod watcher;

pub(crate) use args::LiveArgs;
#[cfg(feature = "live")]
pub(crate) use run::run;
