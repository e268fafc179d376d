//! The screen's thread: takes rows and keys, and draws.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use crossbeam_channel::{Receiver, select_biased};
use dnsvane_analysis::Micros;
use ratatui::crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers};

use super::draw::Scene;
use super::history::History;
use super::navigation::Navigation;
use super::tty::Tty;
use super::unpacker::Unpacker;
use super::view::View;
use super::{Naming, Recorder, Rows, Setup, SharedStatus};
use crate::system;

const REFRESH: Duration = Duration::from_secs(1);
/// How soon the thread notices that the capture has begun or ended.
const IDLE_WAIT: Duration = Duration::from_millis(50);
/// The history may take this part of `--memory`, as may the table that a view is counted in.
const MEMORY_PARTS: usize = 16;

struct Session<'a> {
    setup: &'a Setup,
    unpacker: Unpacker,
    history: History,
    /// The history as it was when the user paused.
    frozen: Option<History>,
    navigation: Navigation,
    view: View,
    view_time: Micros,
}

pub(super) fn run(
    setup: &Setup,
    naming: Naming,
    rows: &Receiver<Rows>,
    shared: &SharedStatus,
) -> Result<()> {
    let recorder = Recorder {
        subnet: setup.subnet,
    };
    let mut session = Session {
        setup,
        unpacker: Unpacker { recorder, naming },
        history: History::new(setup.memory / MEMORY_PARTS, Instant::now()),
        frozen: None,
        navigation: Navigation::new(setup),
        view: View::default(),
        view_time: Micros::default(),
    };
    while !shared.lock().is_capturing {
        if shared.lock().is_closing {
            return Ok(());
        }
        if let Ok(rows) = rows.recv_timeout(IDLE_WAIT) {
            session.add(rows)?;
        }
    }

    let mut tty = Tty::open()?;
    let mut next_refresh = Instant::now();
    while !shared.lock().is_closing {
        let mut must_draw = false;
        select_biased! {
            recv(tty.events) -> event => {
                match event.context("cannot read the keyboard")? {
                    // The command then ends in good order, as it does without a screen.
                    Event::Key(key) if is_quit(key) => return Ok(signal_hook::low_level::raise(signal_hook::consts::SIGINT)?),
                    Event::Key(key) => session.handle_key(key.code),
                    _ => {}
                }
                must_draw = true;
            }
            recv(rows) -> rows => session.add(rows?)?,
            default(IDLE_WAIT) => {}
        }

        if Instant::now() >= next_refresh {
            session.unpacker.naming.names.refresh();
            if session.frozen.is_none() {
                session.refresh();
            }
            (next_refresh, must_draw) = (Instant::now() + REFRESH, true);
        }
        if must_draw {
            let status = shared.lock().clone();
            let scene = Scene {
                title: &setup.title,
                time: session.view_time,
                status: &status,
                navigation: &session.navigation,
                view: &session.view,
                message: tty.messages.latest(),
            };
            tty.terminal.draw(|frame| scene.draw(frame))?;
        }
    }
    Ok(())
}

fn is_quit(key: KeyEvent) -> bool {
    key.code == KeyCode::Char('q')
        || (key.code, key.modifiers) == (KeyCode::Char('c'), KeyModifiers::CONTROL)
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        self.unpacker.naming.names.warn_if_full();
    }
}

impl Session<'_> {
    fn add(&mut self, rows: Rows) -> Result<()> {
        self.history.now = Instant::now();
        match rows {
            Rows::Recorded(batch) => self.history.add(batch),
            Rows::Encoded(chunk) => self
                .unpacker
                .unpack(&chunk, |batch| self.history.add(batch))?,
        }
        Ok(())
    }

    fn handle_key(&mut self, key: KeyCode) {
        if !self.navigation.handle_key(key, &self.view) {
            return;
        }
        if !self.navigation.is_paused {
            self.frozen = None;
        }
        self.refresh();
        if self.navigation.is_paused {
            self.frozen.get_or_insert_with(|| self.history.clone());
        }
    }

    fn refresh(&mut self) {
        if self.frozen.is_none() {
            (self.history.now, self.view_time) =
                (Instant::now(), Micros::from_nanos(system::now()));
        }
        let history = self.frozen.as_ref().unwrap_or(&self.history);
        self.view = View::make(history, &self.navigation, self.setup.memory / MEMORY_PARTS);
    }
}
