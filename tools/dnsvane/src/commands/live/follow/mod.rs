//! `dnsvane read --follow`: meters a folder of captures as it fills.
//!
//! Each window of time becomes one run, metered as `read --from --to` would meter it. The run's own row says how far
//! the folder has been read, and is committed with the other rows, so a crash can neither lose nor double any.
//!
//! `folder` watches the files, `ledger` knows what is stored, `plan` chooses the next task, and `task` carries it out.

mod folder;
mod follower;
mod ledger;
mod monitor;
mod plan;
mod run;
mod task;
mod windows;

pub(crate) use run::follow;

use super::{last_error, metrics, stats, upkeep, watcher};
