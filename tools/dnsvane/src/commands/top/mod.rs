//! `dnsvane top`.

mod args;
mod counter;
mod interactive;
mod run;
mod text;

pub(crate) use args::TopArgs;
pub(crate) use run::run;
