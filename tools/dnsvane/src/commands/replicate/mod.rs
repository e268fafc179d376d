//! `dnsvane replicate`.

mod args;
mod run;
mod text;

pub(crate) use args::ReplicateArgs;
pub(crate) use run::run;
