//! `dnsvane report`.

mod args;
mod run;

pub(crate) use args::ReportArgs;
pub(crate) use run::run;
