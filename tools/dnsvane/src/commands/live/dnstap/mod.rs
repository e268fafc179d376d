//! `live --dnstap`: resolvers send their logs to a socket.
//!
//! ```text
//! sockets ─► listener (a thread that never waits for a meter) ─► a queue for each sensor ─► intake ─► meter
//! ```

mod args;
mod connection;
mod intake;
mod listener;
mod notices;
mod queue;
mod router;
mod run;
mod socket;

pub(super) use args::DnstapArgs;
pub(super) use run::run;

use super::intake::Intake;
use super::run::{meter, print_summary, settings};
use super::{LiveArgs, journal_writer, metrics, stats};
