//! The thread that accepts and reads every connection. It waits for nothing but them, so no sender ever waits for it.

use std::io::ErrorKind;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use super::connection::{Connection, Outlets};
use super::socket::Socket;

const MAX_CONNECTIONS: usize = 256;
/// When there is no room, a connection that has been silent this long gives up its place. Its host may be gone.
const SILENT: Duration = Duration::from_secs(60);
/// If no sender has come by now, the user gets a hint. Senders try again every few seconds.
const HINT_AFTER: Duration = Duration::from_secs(30);
const READ_BYTES: usize = 64 << 10;
const POLL_TIME: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 50_000_000,
};

/// For the metrics.
#[derive(Default)]
pub(super) struct ConnectionCounts {
    /// The open connections that are past the handshake.
    pub(super) senders: AtomicU64,
    /// Closed by the sender.
    pub(super) ended: AtomicU64,
    /// Closed for a fault after the handshake.
    pub(super) broken: AtomicU64,
    /// Closed for a fault before that, or for lack of room.
    pub(super) refused: AtomicU64,
}

pub(super) struct Listener<'a> {
    sockets: Vec<Socket>,
    connections: Vec<Connection>,
    outlets: Outlets,
    counts: &'a ConnectionCounts,
    accepted: u64,
}

impl<'a> Listener<'a> {
    pub(super) fn new(
        sockets: Vec<Socket>,
        outlets: Outlets,
        counts: &'a ConnectionCounts,
    ) -> Self {
        Self {
            sockets,
            connections: Vec::new(),
            outlets,
            counts,
            accepted: 0,
        }
    }

    pub(super) fn run(mut self, is_over: &AtomicBool) -> Result<()> {
        let (mut buffer, mut hint_at) = (vec![0; READ_BYTES], Some(Instant::now() + HINT_AFTER));
        while !is_over.load(Relaxed) {
            let is_ready = self.wait().context("cannot wait for dnstap")?;
            let (sockets, connections) = is_ready.split_at(self.sockets.len());

            // From the back, since closing one moves the last into its place.
            for (place, &is_ready) in connections.iter().enumerate().rev() {
                self.serve(place, is_ready, &mut buffer);
            }
            for place in (0..sockets.len()).filter(|&place| sockets[place]) {
                self.accept(place);
            }

            let senders = self.connections.iter().filter(|open| open.has_begun());
            self.counts.senders.store(senders.count() as u64, Relaxed);
            self.outlets.notices.tick();
            if hint_at.take_if(|at| Instant::now() >= *at).is_some() && self.accepted == 0 {
                self.hint();
            }
        }
        self.outlets.notices.end_minute();
        Ok(())
    }

    /// Whether there is something to take from each socket, and then from each connection.
    fn wait(&self) -> Result<Vec<bool>, Errno> {
        let sockets = self
            .sockets
            .iter()
            .map(|socket| PollFd::new(socket, PollFlags::IN));
        let streams = self
            .connections
            .iter()
            .map(|open| PollFd::new(&open.stream, PollFlags::IN));
        let mut all: Vec<_> = sockets.chain(streams).collect();
        match poll(&mut all, Some(&POLL_TIME)) {
            Ok(_) | Err(Errno::INTR) => Ok(all.iter().map(|fd| !fd.revents().is_empty()).collect()),
            Err(error) => Err(error),
        }
    }

    fn serve(&mut self, place: usize, is_ready: bool, buffer: &mut [u8]) {
        let connection = &mut self.connections[place];
        let stays_open = if is_ready {
            connection.read(buffer, &mut self.outlets)
        } else {
            Ok(true)
        };
        match stays_open.and_then(|stays_open| connection.check_handshake().map(|()| stays_open)) {
            Ok(true) => {}
            closed => self.close(place, closed.err()),
        }
    }

    fn close(&mut self, place: usize, cause: Option<anyhow::Error>) {
        let connection = self.connections.swap_remove(place);
        let count = match cause {
            None => &self.counts.ended,
            Some(_) if connection.has_begun() => &self.counts.broken,
            Some(_) => &self.counts.refused,
        };
        count.fetch_add(1, Relaxed);
        connection.close(cause, &mut self.outlets);
    }

    fn accept(&mut self, place: usize) {
        let (stream, origin) = match self.sockets[place].accept() {
            Ok(accepted) => accepted,
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::WouldBlock | ErrorKind::ConnectionAborted
                ) =>
            {
                return;
            }
            Err(error) => {
                self.outlets.notices.warning(format!(
                    "cannot accept a connection: {error}; check `ulimit -n`"
                ));
                // Running out of descriptors must not become a busy loop.
                return std::thread::sleep(Duration::from_millis(1));
            }
        };
        self.accepted += 1;
        let name = format!("connection {} {origin}", self.accepted);
        self.connections.push(Connection::new(stream, name));

        if self.connections.len() > MAX_CONNECTIONS {
            let heard = |place: &usize| self.connections[*place].last_heard;
            let quietest = (0..MAX_CONNECTIONS).min_by_key(heard);
            let silent = quietest.filter(|place| heard(place).elapsed() >= SILENT);
            let cause = anyhow!("there is room for only {MAX_CONNECTIONS} connections");
            self.close(silent.unwrap_or(MAX_CONNECTIONS), Some(cause));
        }
    }

    fn hint(&mut self) {
        let mut text =
            "no sender has connected yet; check the resolver's dnstap settings".to_owned();
        if self
            .sockets
            .iter()
            .any(|socket| matches!(socket, Socket::Unix(..)))
        {
            text += ", and that its user may write to the socket (see --socket-mode)";
        }
        self.outlets.notices.note(text);
    }
}
