//! `dnsvane cache`.

mod advice;
mod args;
mod grid;
mod groups;
mod models;
mod run;
mod text;

pub(crate) use args::CacheArgs;
pub(crate) use run::run;
