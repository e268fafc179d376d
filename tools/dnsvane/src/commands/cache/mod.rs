//! `dnsvane cache`.

mod args;
mod run;
mod text;

pub(crate) use args::CacheArgs;
pub(crate) use run::run;
