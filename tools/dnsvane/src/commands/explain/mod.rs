//! `dnsvane explain`.

mod args;
mod legend;
mod run;
mod story;
mod text;
mod wanted;

pub(crate) use args::ExplainArgs;
pub(crate) use run::run;
