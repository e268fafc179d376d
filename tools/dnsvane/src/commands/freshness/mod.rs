//! `dnsvane freshness`.

mod args;
mod chain;
mod run;
mod text;

pub(crate) use args::FreshnessArgs;
pub(crate) use run::run;
