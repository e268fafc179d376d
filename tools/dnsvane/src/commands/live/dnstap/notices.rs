//! What the listener has to say. Another thread prints it, since printing may block.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

use crate::terminal::plural;

/// Of each kind, so that a sender that fails and returns in a loop cannot fill the log.
const MAX_PER_MINUTE: usize = 30;
const MINUTE: Duration = Duration::from_secs(60);

/// The kind of message, and its text.
pub(super) type Notice = (&'static str, String);

pub(super) struct Notices {
    sender: Sender<Notice>,
    minute_start: Instant,
    notes: usize,
    warnings: usize,
    left_out: u64,
}

impl Notices {
    pub(super) fn new() -> (Self, Receiver<Notice>) {
        let (sender, receiver) = crossbeam_channel::bounded(4 * MAX_PER_MINUTE);
        let notices = Self {
            sender,
            minute_start: Instant::now(),
            notes: 0,
            warnings: 0,
            left_out: 0,
        };
        (notices, receiver)
    }

    pub(super) fn note(&mut self, text: String) {
        self.notes += 1;
        self.send(self.notes, ("note", text));
    }

    pub(super) fn warning(&mut self, text: String) {
        self.warnings += 1;
        self.send(self.warnings, ("warning", text));
    }

    fn send(&mut self, number: usize, notice: Notice) {
        let is_sent = number <= MAX_PER_MINUTE && self.sender.try_send(notice).is_ok();
        self.left_out += u64::from(!is_sent);
    }

    pub(super) fn tick(&mut self) {
        if self.minute_start.elapsed() >= MINUTE {
            self.end_minute();
        }
    }

    pub(super) fn end_minute(&mut self) {
        (self.minute_start, self.notes, self.warnings) = (Instant::now(), 0, 0);
        if self.left_out == 0 {
            return;
        }
        let text = format!(
            "this log leaves out {} about connections",
            plural(self.left_out, "more line")
        );
        if self.sender.try_send(("warning", text)).is_ok() {
            self.left_out = 0;
        }
    }
}
