//! `dnsvane read`.

mod args;
mod run;

pub(crate) use args::ReadArgs;
pub(crate) use run::run;
