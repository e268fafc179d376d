//! `dnsvane read`.

mod args;
mod incidents;
mod run;

pub(crate) use args::ReadArgs;
pub(crate) use run::run;
