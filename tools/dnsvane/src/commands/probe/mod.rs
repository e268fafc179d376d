//! `dnsvane probe`.

mod args;
mod list;
mod prober;
mod run;

pub(crate) use args::ProbeArgs;
pub(crate) use run::run;
