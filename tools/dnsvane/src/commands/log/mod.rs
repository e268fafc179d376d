//! `dnsvane log`.

mod args;
mod records;
mod run;
mod stamp;
mod text;

pub(crate) use args::LogArgs;
pub(crate) use run::run;
