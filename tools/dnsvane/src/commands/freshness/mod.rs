//! `dnsvane freshness`.

mod args;
mod run;
mod text;

pub(crate) use args::FreshnessArgs;
pub(crate) use run::run;
