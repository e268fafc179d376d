//! The interactive screen of `top` and `live`.
//!
//! It keeps the latest transactions, and makes each view from those, so any key can be chosen after the fact. It has a
//! thread of its own, and nothing waits for it: what it is too slow to take is counted, and the count is shown.

mod columns;
mod draw;
mod history;
mod navigation;
mod record;
mod session;
mod tty;
mod unpacker;
mod view;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use crossbeam_channel::Sender;
use dnsvane_analysis::incidents::IncidentRow;
use dnsvane_tables::{Chunk, TRANSACTIONS};
pub(crate) use history::{Batch, Window};
pub(crate) use record::{Record, Recorder};
pub(crate) use tty::is_possible;
pub(crate) use unpacker::Naming;

use crate::ranking::{Key, Order};
use crate::terminal;

const MAX_WAITING: usize = 64;

/// What the screen starts with.
pub(crate) struct Setup {
    /// What is being captured.
    pub(crate) title: String,
    pub(crate) keys: Vec<Key>,
    pub(crate) order: Order,
    pub(crate) window: Window,
    pub(crate) subnet: (u8, u8),
    pub(crate) has_places: bool,
    /// The value of `--memory`, of which the screen takes a part.
    pub(crate) memory: usize,
}

enum Rows {
    Recorded(Batch),
    Encoded(Chunk),
}

#[derive(Clone, Default)]
struct Status {
    is_capturing: bool,
    is_closing: bool,
    packets: u64,
    dropped: u64,
    /// Transactions that the screen was too slow to take.
    skipped: u64,
    /// A line for each that is under way, worst first.
    incidents: Vec<String>,
}

#[derive(Default)]
struct SharedStatus(Mutex<Status>);

impl SharedStatus {
    fn lock(&self) -> MutexGuard<'_, Status> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Dropping it gives the terminal back.
pub(crate) struct Screen {
    rows: Sender<Rows>,
    status: Arc<SharedStatus>,
    thread: Option<JoinHandle<()>>,
}

impl Screen {
    /// It covers the terminal only once it has been given counters, so a failure to start is printed as usual.
    pub(crate) fn start(setup: Setup, naming: Naming) -> Self {
        let (rows, to_show) = crossbeam_channel::bounded(MAX_WAITING);
        let status = Arc::new(SharedStatus::default());
        let shared = status.clone();
        let thread = std::thread::spawn(move || {
            if let Err(error) = session::run(&setup, naming, &to_show, &shared) {
                terminal::warning(format_args!(
                    "the screen has closed ({error:#}); the capture goes on until Ctrl-C"
                ));
            }
        });
        Self {
            rows,
            status,
            thread: Some(thread),
        }
    }

    pub(crate) fn add_batch(&self, batch: Batch) {
        self.offer(batch.len(), Rows::Recorded(batch));
    }

    pub(crate) fn add_chunks(&self, chunks: &[Chunk]) {
        for chunk in chunks.iter().filter(|chunk| chunk.table == TRANSACTIONS) {
            self.offer(chunk.rows, Rows::Encoded(chunk.clone()));
        }
    }

    fn offer(&self, count: usize, rows: Rows) {
        if count > 0 && self.rows.try_send(rows).is_err() {
            self.status.lock().skipped += count as u64;
        }
    }

    /// The counts are since the start.
    pub(crate) fn set_counters(&self, packets: u64, dropped: u64) {
        let mut status = self.status.lock();
        (status.is_capturing, status.packets, status.dropped) = (true, packets, dropped);
    }

    pub(crate) fn set_incidents(&self, open: &[IncidentRow]) {
        let line = |incident: &IncidentRow| {
            let since = incident.first_time.format("%T");
            terminal::inert(&format!("! since {since}: {}", incident.summary))
        };
        self.status.lock().incidents = open.iter().map(line).collect();
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        self.status.lock().is_closing = true;
        if let Some(thread) = self.thread.take() {
            // A panic has been printed already, and must not cost a meter its last rows.
            let _ = thread.join();
        }
    }
}
