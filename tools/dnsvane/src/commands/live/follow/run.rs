//! Checks the arguments, and starts the follower, the metrics and the search for incidents.

use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::{Result, ensure};
use dnsvane_tables::{Dataset, Journal};

use super::follower::Follower;
use super::metrics;
use super::monitor::Monitor;
use super::stats::LiveStats;
use super::watcher::Watcher;
use crate::meter::Settings;
use crate::options::{FollowArgs, Usage};
use crate::recording::Captures;
use crate::system::{Interrupt, joined};
use crate::terminal::{self, Completion};

pub(crate) fn follow(captures: &Captures<'_>, args: &FollowArgs, json: bool) -> Result<Completion> {
    let interrupt = Interrupt::watch(args.duration)?;
    let output = check(captures)?;
    let listener = args.metrics.map(metrics::listen).transpose()?;
    let dataset = Dataset::create(output)?;
    // It stays empty, and keeps a second meter of this sensor out.
    let _journal = Journal::open(&dataset, &captures.args.sensor)?;

    let stats = Arc::new(Mutex::new(LiveStats::default()));
    let (to_watcher, to_watch) = crossbeam_channel::bounded(2);
    let watcher = Watcher::new(captures.args.timeout, &*stats);
    let mut follower = Follower::new(captures, args, &dataset, Monitor::new(&stats, to_watcher));
    follower.load()?;
    if let Some(listener) = listener {
        metrics::serve(listener, stats.clone())?;
    }
    let folders = terminal::some_of(captures.paths.iter().map(|path| path.display()), 3);
    match follower.stored_until() {
        Some(time) => terminal::note(format_args!(
            "following {folders} from {} UTC",
            time.format("%F %T")
        )),
        None => terminal::note(format_args!("following {folders}")),
    }

    let (totals, ended) = std::thread::scope(|scope| {
        let watcher = scope.spawn(move || watcher.run(&to_watch));
        let (totals, ended) = follower.run(&interrupt);
        (totals, ended.and(joined(watcher.join())))
    });
    terminal::result(json, &totals)?;
    let is_partial = ["damaged", "skipped", "removed"]
        .iter()
        .any(|fate| totals.files[fate] > 0);
    ended.map(|()| {
        if is_partial {
            Completion::Partial
        } else {
            Completion::Done
        }
    })
}

/// Finds wrong arguments before anything is written, and returns the output folder.
fn check<'a>(captures: &Captures<'a>) -> Result<&'a Path> {
    let output = captures
        .args
        .output
        .as_deref()
        .ok_or(Usage("--follow needs -o DIR".into()))?;
    for path in captures.paths {
        let name = path.display();
        ensure!(
            path.is_dir(),
            Usage(format!(
                "{name} is not a folder; give --follow the folder that the captures arrive in"
            ))
        );
        ensure!(
            path.canonicalize().ok() != output.canonicalize().ok(),
            Usage(format!(
                "{name} cannot hold both the captures and the tables; give -o another folder"
            ))
        );
    }
    ensure!(
        captures.edge >= captures.args.timeout,
        Usage("--edge must be at least --timeout, or queries at the end of each window would be cut off".into())
    );
    Settings::new("read", captures.args)?;
    Ok(output)
}
