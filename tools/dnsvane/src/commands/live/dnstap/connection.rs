//! One sender's connection: reads it, answers its handshake, and queues its frames.

use std::io::ErrorKind;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use dnsvane_analysis::Micros;
use dnsvane_capture::logs::{Received, Session};
use dnsvane_capture::{Nanos, SECOND};

use super::notices::Notices;
use super::router::{MAX_SENSORS, Router};
use super::socket::Stream;
use crate::system;
use crate::terminal::{self, plural};

const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// A stamp further than this from its arrival is reported.
const MAX_LEAD: Nanos = 10 * SECOND;

/// Where the frames and the news of every connection go.
pub(super) struct Outlets {
    pub(super) router: Router,
    pub(super) notices: Notices,
}

pub(super) struct Connection {
    pub(super) stream: Box<dyn Stream>,
    session: Session,
    sender: Sender,
    opened: Instant,
    pub(super) last_heard: Instant,
}

/// What is known of the other end.
#[derive(Default)]
struct Sender {
    name: String,
    frames: u64,
    /// The last frame's identity, and the place of its queue.
    route: Option<(Vec<u8>, usize)>,
    /// The places of all the queues that it has fed.
    fed: Vec<usize>,
    has_damage: bool,
    has_wrong_clock: bool,
    has_no_sensor: bool,
}

impl Connection {
    pub(super) fn new(stream: Box<dyn Stream>, name: String) -> Self {
        Self {
            stream,
            session: Session::default(),
            sender: Sender {
                name,
                ..Sender::default()
            },
            opened: Instant::now(),
            last_heard: Instant::now(),
        }
    }

    /// Reads once, so that each sender gets its turn. Returns whether the connection stays open.
    pub(super) fn read(&mut self, buffer: &mut [u8], outlets: &mut Outlets) -> Result<bool> {
        let length = match self.stream.read(buffer) {
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                return Ok(true);
            }
            // Any other error means that the sender is gone.
            read => read.unwrap_or(0),
        };
        let (now, had_begun) = (system::now(), self.session.has_begun());
        self.last_heard = Instant::now();

        let mut each = |received: Received<'_>| self.sender.handle_frame(now, &received, outlets);
        let outcome = match length {
            0 => self.session.handle_end(now, &mut each),
            _ => self.session.handle_bytes(now, &buffer[..length], &mut each),
        };
        if let Some(reply) = self.session.poll_reply() {
            // The replies fit in any socket's buffer, so this fails only if the sender is gone. Its last frames
            // may still be there to read.
            let _ = self.stream.write_all(&reply);
        }
        if !had_begun && self.session.has_begun() {
            self.sender.begin(outlets);
        }

        outcome?;
        Ok(length > 0 && !self.session.is_finished())
    }

    pub(super) fn check_handshake(&self) -> Result<()> {
        ensure!(
            self.session.has_begun() || self.opened.elapsed() < HANDSHAKE_TIME,
            "it did not finish the handshake in {} s",
            HANDSHAKE_TIME.as_secs()
        );
        Ok(())
    }

    pub(super) fn has_begun(&self) -> bool {
        self.session.has_begun()
    }

    pub(super) fn close(self, cause: Option<anyhow::Error>, outlets: &mut Outlets) {
        let frames = plural(self.sender.frames, "frame");
        match cause {
            Some(cause) if self.has_begun() => self
                .sender
                .warn(format!("was closed after {frames}: {cause}"), outlets),
            Some(cause) => self.sender.warn(format!("was refused: {cause}"), outlets),
            None if self.has_begun() => outlets
                .notices
                .note(format!("{} ended after {frames}", self.sender.name)),
            None => {}
        }
        for &place in &self.sender.fed {
            outlets
                .router
                .queue(place)
                .counts
                .senders
                .fetch_sub(1, Relaxed);
        }
    }
}

impl Sender {
    fn begin(&mut self, outlets: &mut Outlets) {
        outlets.notices.note(format!("{} is open", self.name));
        if !outlets.router.is_by_identity {
            self.route(&[], outlets);
        }
    }

    fn handle_frame(&mut self, arrival: Nanos, received: &Received<'_>, outlets: &mut Outlets) {
        let place = self.route(received.identity, outlets);
        outlets.router.queue(place).push(arrival, &received.packet);
        self.frames += 1;

        // An empty frame stands for broken framing, which is reported as the connection closes.
        let is_damaged = !received.is_sound && !received.packet.data.is_empty();
        if is_damaged && !std::mem::replace(&mut self.has_damage, true) {
            let text = format!(
                "sent a damaged frame, number {}; such frames are skipped, and counted in packets_log_damaged",
                terminal::count(self.frames)
            );
            self.warn(text, outlets);
        }
        if received.lead.abs() > MAX_LEAD && !std::mem::replace(&mut self.has_wrong_clock, true) {
            let offset = terminal::duration(received.lead.abs() as f64 / 1e9);
            let fault = if received.lead > 0 {
                "in the future, so its clock or this host's is wrong"
            } else {
                "ago, so it sends a backlog or a clock is wrong"
            };
            self.warn(
                format!("sent a frame stamped {offset} {fault}; rows keep the sender's times"),
                outlets,
            );
        }
    }

    fn route(&mut self, identity: &[u8], outlets: &mut Outlets) -> usize {
        if let Some((_, place)) = self.route.as_ref().filter(|route| route.0 == identity) {
            return *place;
        }

        let own_place = outlets.router.place(identity);
        let place = own_place.unwrap_or_else(|| outlets.router.default_place());
        self.route = Some((identity.into(), place));
        if !self.fed.contains(&place) {
            self.fed.push(place);
            outlets
                .router
                .queue(place)
                .counts
                .senders
                .fetch_add(1, Relaxed);
        }
        if own_place.is_none() && !std::mem::replace(&mut self.has_no_sensor, true) {
            let text = format!(
                "has an identity beyond the first {MAX_SENSORS}, so its frames go to --sensor"
            );
            self.warn(text, outlets);
        }
        place
    }

    /// Prints a warning, and stores it with the sensors that it concerns.
    fn warn(&self, text: String, outlets: &mut Outlets) {
        let text = format!("{} {text}", self.name);
        let time = Micros::from_nanos(system::now()).format("%F %T");
        for &place in &self.fed {
            outlets
                .router
                .queue(place)
                .add_warning(&format!("{time}: {text}"));
        }
        outlets.notices.warning(text);
    }
}
