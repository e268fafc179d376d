//! `dnsvane log`.

mod args;
mod run;

pub(crate) use args::LogArgs;
pub(crate) use run::run;
