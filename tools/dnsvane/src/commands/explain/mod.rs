//! `dnsvane explain`.

mod args;
mod run;
mod story;
mod text;

pub(crate) use args::ExplainArgs;
pub(crate) use run::run;
