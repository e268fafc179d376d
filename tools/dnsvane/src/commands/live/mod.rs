//! `dnsvane live`, and `dnsvane read --follow`, which shares its freshness windows, retention and metrics.

mod args;
mod dnstap;
mod follow;
mod intake;
mod journal_writer;
mod last_error;
mod metrics;
mod publisher;
mod run;
mod screen;
mod stats;
#[cfg(feature = "live")]
mod tap;
mod upkeep;

pub(crate) use args::LiveArgs;
pub(crate) use follow::follow;
pub(crate) use run::run;

use crate::analyses::watcher;
