//! Chooses what to meter next: what earlier windows have missed, or else the next window.

use std::ops::Range;

use anyhow::Result;
use dnsvane_capture::{Nanos, SECOND};

use super::folder::{File, Folder, Writers};
use super::ledger::Ledger;
use crate::terminal;

/// A backlog is cut into windows of about this size, at the ends of files.
const BATCH_FILES: usize = 500;
const BATCH_BYTES: u64 = 1 << 30;
const BATCH_TIME: Nanos = 3600 * SECOND;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reason {
    /// The window after the position, which it moves.
    Next,
    /// These files came, or grew, after their time was stored.
    Late,
    /// This file's stamps jump back too far for it to be cut into windows.
    Disordered,
}

pub(super) struct Task {
    pub(super) reason: Reason,
    pub(super) window: Range<Nanos>,
    /// Places in the folder's list, each with the number of packets to pass over.
    pub(super) members: Vec<(usize, u64)>,
    /// The first file after the edge. Its first packets show that time went on, so that open queries time out.
    pub(super) witness: Option<usize>,
}

pub(super) struct Planner {
    pub(super) edge: Nanos,
    pub(super) interval: Nanos,
    /// Files passed over because they are older than all that the dataset keeps.
    pub(super) expired: u64,
    /// Files passed over because they begin like a stored one, and then differ.
    pub(super) skipped: u64,
}

/// The complete files from the position on.
#[derive(Default)]
struct Batch {
    members: Vec<(usize, u64)>,
    bytes: u64,
    /// The first and the last stamp that are not yet stored.
    span: Option<(Nanos, Nanos)>,
}

impl Batch {
    fn is_large(&self, until: Nanos) -> bool {
        self.members.len() >= BATCH_FILES
            || self.bytes >= BATCH_BYTES
            || self
                .span
                .is_some_and(|(first, _)| until - first >= BATCH_TIME)
    }
}

enum Need {
    Nothing,
    /// It is being written, so nothing from its start on is known in full.
    Time,
    NextWindow {
        first: Nanos,
        last: Nanos,
    },
    OwnRun(Reason, Range<Nanos>, u64),
}

impl Planner {
    pub(super) fn next(
        &mut self,
        folder: &mut Folder<'_>,
        ledger: &Ledger,
    ) -> Result<Option<Task>> {
        let (files, position) = (&mut folder.files, ledger.position);
        let (mut batch, mut late) = (Batch::default(), None::<Task>);
        for index in 0..files.len() {
            let start = files[index].start;
            if let Some(task) = &late {
                if start >= task.window.end || task.members.len() >= BATCH_FILES {
                    return Ok(late);
                }
            } else if batch.is_large(start)
                && let Some(task) = self.window_before(start, &batch, files, position)
            {
                return Ok(Some(task));
            }

            match self.need(&mut files[index], folder.writers, ledger)? {
                Need::Nothing => {}
                Need::Time => {
                    return Ok(late.or_else(|| self.window_before(start, &batch, files, position)));
                }
                Need::NextWindow { first, last } => {
                    add_best_copy(&mut batch.members, (index, 0), files);
                    if last >= position {
                        let (earliest, latest) = batch.span.unwrap_or((first, last));
                        batch.span = Some((earliest.min(first).max(position), latest.max(last)));
                        batch.bytes += files[index].version.bytes;
                    }
                }
                Need::OwnRun(reason, window, skip) => match &mut late {
                    Some(task) if (task.reason, &task.window) == (reason, &window) => {
                        add_best_copy(&mut task.members, (index, skip), files);
                    }
                    Some(_) => return Ok(late),
                    None => {
                        late = Some(Task {
                            reason,
                            window,
                            members: vec![(index, skip)],
                            witness: None,
                        });
                        if reason == Reason::Disordered {
                            return Ok(late);
                        }
                    }
                },
            }
        }

        let Some((_, last)) = batch.span.filter(|_| late.is_none()) else {
            return Ok(late);
        };
        // The edges of a window are whole microseconds.
        let end = (last / 1000 + 1) * 1000;
        Ok(if folder.writers.are_idle {
            Some(self.window(position..end, &batch, files))
        } else {
            self.window_before(end, &batch, files, position)
        })
    }

    fn need(&mut self, file: &mut File, writers: Writers, ledger: &Ledger) -> Result<Need> {
        let entry = ledger.entry(file);
        let until = entry.map_or(Nanos::MIN, |entry| entry.until);
        let is_behind =
            |last| until == Nanos::MAX || last < ledger.position.saturating_sub(self.edge);
        if ledger.is_expired(file) {
            self.expired += 1;
            file.is_done = true;
            return Ok(Need::Nothing);
        }

        if let Some(extent) = ledger.recall(file).filter(|_| !file.is_gone) {
            file.extent = Some(extent);
        } else if !is_complete(file, writers, ledger)? {
            // An old file that is being compressed holds nothing up.
            let is_old = entry.is_some_and(|entry| entry.is_finished() && is_behind(entry.last));
            return Ok(if is_old { Need::Nothing } else { Need::Time });
        }
        let Some(extent) = &file.extent else {
            return Ok(Need::Time);
        };

        if extent.differs {
            terminal::warning(format_args!(
                "{} begins like a capture that is stored, but is not the same, and is skipped; read it under another --sensor",
                file.input.name
            ));
            self.skipped += 1;
            file.is_done = true;
            return Ok(Need::Nothing);
        }
        Ok(match ledger.missed(file, extent) {
            Some((window, skip)) if skip > 0 => Need::OwnRun(Reason::Late, window, skip),
            _ if extent.disorder > self.edge / 2 && extent.last >= until => {
                Need::OwnRun(Reason::Disordered, until..Nanos::MAX, 0)
            }
            Some((window, _)) => Need::OwnRun(Reason::Late, window, 0),
            None if is_behind(extent.last) => {
                file.is_done = true;
                Need::Nothing
            }
            None => Need::NextWindow {
                first: extent.first,
                last: extent.last,
            },
        })
    }

    /// The longest window that can be metered when all packets before `known` are at hand.
    fn window_before(
        &self,
        known: Nanos,
        batch: &Batch,
        files: &[File],
        position: Nanos,
    ) -> Option<Task> {
        let (first, last) = batch.span?;
        // Whole intervals keep the rows of `flows` whole.
        let floor = |time: Nanos| time - time.rem_euclid(self.interval);
        let end = floor(known - self.edge);
        // A shorter window would spend more on its edges than on itself.
        let is_worthwhile = end > first && end.saturating_sub(position) >= 2 * self.edge;
        is_worthwhile
            .then(|| self.window(position..end.min(floor(last) + self.interval), batch, files))
    }

    fn window(&self, window: Range<Nanos>, batch: &Batch, files: &[File]) -> Task {
        let beyond = files.partition_point(|file| file.start < window.end + self.edge);
        let mut members = batch.members.clone();
        members.retain(|&(index, _)| index < beyond);
        Task {
            reason: Reason::Next,
            window,
            members,
            witness: (beyond < files.len()).then_some(beyond),
        }
    }
}

/// Whether the writer has left a file. If so, its extent is now known.
fn is_complete(file: &mut File, writers: Writers, ledger: &Ledger) -> Result<bool> {
    if file.extent.is_none() && writers.have_left(file) {
        let extent = file
            .input
            .extent(ledger.entry(file).map(|entry| entry.fingerprint));
        if !file.version.is_current() {
            return Ok(false);
        }
        let extent = file.extent.insert(extent?);
        file.reach = extent.last;
    }
    Ok(writers.have_left(file))
}

/// Copies of one capture lie side by side in the list. The one with the most packets is read.
fn add_best_copy(members: &mut Vec<(usize, u64)>, new: (usize, u64), files: &[File]) {
    let worth = |index: usize| {
        files[index]
            .extent
            .as_ref()
            .map(|extent| (extent.fingerprint.packets, extent.is_whole))
    };
    match members
        .iter_mut()
        .rfind(|old| files[old.0].head == files[new.0].head)
    {
        Some(old) if worth(new.0) > worth(old.0) => *old = new,
        Some(_) => {}
        None => members.push(new),
    }
}
