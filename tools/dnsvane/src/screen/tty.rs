//! Takes the terminal over, reads its keys, and gives it back.

use std::io::{self, BufWriter, Stdout};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::event::{self, Event};
use ratatui::crossterm::terminal::{
    Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode,
};
use ratatui::crossterm::{cursor, execute};

use crate::terminal::HeldMessages;

const KEY_WAIT: Duration = Duration::from_millis(50);
const MAX_WAITING_KEYS: usize = 64;

/// Whether the output is a capable terminal, and this process is its foreground job. The kernel would stop a
/// background job that took the keyboard.
pub(crate) fn is_possible() -> bool {
    let foreground = rustix::termios::tcgetpgrp(io::stdout());
    foreground == Ok(rustix::process::getpgrp())
        && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

pub(super) struct Tty {
    /// Its own `drop` panics if the terminal has gone, and would only show the cursor.
    pub(super) terminal: std::mem::ManuallyDrop<Terminal<CrosstermBackend<BufWriter<Stdout>>>>,
    pub(super) events: Receiver<Event>,
    is_open: Arc<AtomicBool>,
    pub(super) messages: HeldMessages,
}

impl Tty {
    pub(super) fn open() -> io::Result<Self> {
        let (sender, events) = crossbeam_channel::bounded(MAX_WAITING_KEYS);
        let terminal = Terminal::new(CrosstermBackend::new(BufWriter::new(io::stdout())))?;
        let tty = Self {
            terminal: std::mem::ManuallyDrop::new(terminal),
            events,
            is_open: Arc::new(AtomicBool::new(true)),
            messages: HeldMessages::begin(),
        };
        enable_raw_mode()?;
        execute!(io::stdout(), EnterAlternateScreen, Clear(ClearType::All))?;

        // Nobody waits for this thread, since a read from a terminal that has hung up may never return.
        let is_open = tty.is_open.clone();
        std::thread::Builder::new()
            .name("keys".into())
            .spawn(move || read_events(&sender, &is_open))?;
        Ok(tty)
    }
}

fn read_events(sender: &Sender<Event>, is_open: &AtomicBool) -> io::Result<()> {
    while is_open.load(Ordering::Relaxed) {
        if event::poll(KEY_WAIT)? && sender.send(event::read()?).is_err() {
            break;
        }
    }
    Ok(())
}

impl Drop for Tty {
    fn drop(&mut self) {
        self.is_open.store(false, Ordering::Relaxed);
        // A terminal that has gone away needs no repair.
        let _ = execute!(io::stdout(), LeaveAlternateScreen, cursor::Show);
        let _ = disable_raw_mode();
    }
}
