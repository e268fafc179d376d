//! `dnsvane warm`.

mod args;
#[cfg(feature = "live")]
mod run;
#[cfg(feature = "live")]
mod text;

pub(crate) use args::WarmArgs;
#[cfg(feature = "live")]
pub(crate) use run::run;
