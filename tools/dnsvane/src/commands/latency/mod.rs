//! `dnsvane latency`.

mod args;
mod run;
mod text;

pub(crate) use args::LatencyArgs;
pub(crate) use run::run;
