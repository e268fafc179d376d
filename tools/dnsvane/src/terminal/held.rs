//! Holds messages back while a screen covers the terminal, and prints them once it is gone.

use std::collections::VecDeque;
use std::io::{self, IsTerminal};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{note, plural, print_message};

const MAX_HELD: usize = 1000;

struct Queue {
    lines: VecDeque<String>,
    /// Older lines, for which there was no room.
    overflow: u64,
    /// If standard error goes elsewhere, the lines are printed at once, and kept only for the screen.
    is_covered: bool,
}

static QUEUE: Mutex<Option<Queue>> = Mutex::new(None);

fn queue() -> MutexGuard<'static, Option<Queue>> {
    QUEUE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Returns whether the line will be printed later.
pub(super) fn offer(line: &str) -> bool {
    queue().as_mut().is_some_and(|queue| {
        if queue.lines.len() == MAX_HELD {
            queue.lines.pop_front();
            queue.overflow += 1;
        }
        queue.lines.push_back(line.into());
        queue.is_covered
    })
}

/// Messages are held for as long as this lives.
pub(crate) struct HeldMessages(());

impl HeldMessages {
    pub(crate) fn begin() -> Self {
        *queue() = Some(Queue {
            lines: VecDeque::new(),
            overflow: 0,
            is_covered: io::stderr().is_terminal(),
        });
        Self(())
    }

    pub(crate) fn latest(&self) -> Option<String> {
        queue().as_ref()?.lines.back().cloned()
    }
}

impl Drop for HeldMessages {
    fn drop(&mut self) {
        let Some(held) = queue().take().filter(|held| held.is_covered) else {
            return;
        };
        if held.overflow > 0 {
            let lost = plural(held.overflow, "earlier message");
            note(format_args!(
                "there was no room for {lost}; to keep them all, send standard error to a file"
            ));
        }
        held.lines.iter().for_each(|line| print_message(line));
    }
}
