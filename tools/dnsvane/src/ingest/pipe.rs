//! A pipe that Ctrl-C ends, as if its writer had closed it.

use std::fs::File;
use std::io::{self, Read};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use crate::system::Interrupt;
use crate::terminal;

/// The writer gets the same Ctrl-C, and has this long to write what it still holds.
const GRACE: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 100_000_000,
};

pub(super) struct Pipe {
    file: File,
    interrupt: Interrupt,
    deadline: Option<Instant>,
}

impl Pipe {
    pub(super) fn new(file: File) -> io::Result<Self> {
        Ok(Self {
            file,
            interrupt: Interrupt::watch_first()?,
            deadline: None,
        })
    }

    fn has_ended(&mut self) -> bool {
        if self.deadline.is_none() && self.interrupt.has_come() {
            terminal::note("interrupted; what was read is kept, unless you press Ctrl-C again");
            self.deadline = Some(Instant::now() + GRACE);
        }
        self.deadline
            .is_some_and(|deadline| Instant::now() >= deadline)
    }
}

impl Read for Pipe {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended() {
            match poll(
                &mut [PollFd::new(&self.file, PollFlags::IN)],
                Some(&POLL_INTERVAL),
            ) {
                Ok(0) | Err(Errno::INTR) => {}
                Ok(_) => return self.file.read(into),
                Err(error) => return Err(error.into()),
            }
        }
        Ok(0)
    }
}
