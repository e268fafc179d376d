//! The receiving end of one dnstap connection. Nothing here does I/O, and no input causes a panic.
//!
//! ```text
//! sender:    Ready          Start  data … data  Stop
//! receiver:         Accept                            Finish
//! ```
//!
//! A sender that expects no answers leaves out `Ready`.

use super::dnstap::Stamper;
use super::frames::{self, Control, Frame, FrameError, Parsed};
use super::{HOLD, RECEIVED_LINK};
use crate::packet::{Nanos, Packet};

/// Why a connection cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SessionError {
    #[error("it does not open with the Frame Streams handshake")]
    NoHandshake,
    #[error("it offers something other than dnstap")]
    NotDnstap,
    #[error("it sent a control frame out of turn")]
    OutOfTurn,
    #[error("it ended inside a frame")]
    Unfinished,
    #[error(transparent)]
    Frame(#[from] FrameError),
}

/// One data frame, or an empty stand-in for one that was lost to broken framing.
pub struct Received<'a> {
    /// Its time is the frame's stamp, moved if need be to at most [`HOLD`] before its arrival. Order and timeouts go
    /// by that time, so a sender with a wrong clock cannot make any query time out. The message keeps its own stamp.
    pub packet: Packet<'a>,
    /// That of the last sound frame.
    pub identity: &'a [u8],
    pub is_sound: bool,
    /// How far its stamp is ahead of its arrival.
    pub lead: Nanos,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    New,
    Accepted,
    Flowing {
        is_two_way: bool,
    },
    /// A one-way sender has said `Stop`. It may start again, as joined files do.
    Stopped,
    Finished,
}

#[derive(Default)]
pub struct Session {
    state: State,
    /// The start of the next frame.
    unread: Vec<u8>,
    reply: Option<Vec<u8>>,
    stamper: Stamper,
    identity: Vec<u8>,
}

impl Session {
    /// Takes the next bytes, cut anywhere. After an error the connection must be closed.
    pub fn handle_bytes(
        &mut self,
        now: Nanos,
        bytes: &[u8],
        each: &mut impl FnMut(Received<'_>),
    ) -> Result<(), SessionError> {
        let mut unread = std::mem::take(&mut self.unread);
        unread.extend_from_slice(bytes);

        let (mut taken, mut arrival) = (0, now);
        while !self.is_finished() {
            let rest = &unread[taken..];
            // Other protocols are turned away at once, and not when their first word has been read as a length.
            if !self.has_begun() && rest.iter().take(4).any(|&byte| byte != 0) {
                return Err(SessionError::NoHandshake);
            }
            let handled = match frames::parse(rest) {
                Ok(Parsed::Needs(_)) => break,
                Ok(Parsed::Whole(frame, length)) => {
                    taken += length;
                    self.handle_frame(arrival, frame, each)
                }
                Err(error) => Err(error.into()),
            };
            handled.inspect_err(|_| self.count_loss(arrival, each))?;
            // Frames with one time would look like a clock that stands still.
            arrival += 1;
        }

        if !self.is_finished() {
            unread.drain(..taken);
            self.unread = unread;
        }
        Ok(())
    }

    /// The connection is closed. A sender may leave between any two frames.
    pub fn handle_end(
        &mut self,
        now: Nanos,
        each: &mut impl FnMut(Received<'_>),
    ) -> Result<(), SessionError> {
        if std::mem::take(&mut self.unread).is_empty() {
            return Ok(());
        }
        self.count_loss(now, each);
        Err(SessionError::Unfinished)
    }

    /// What to send back. A whole session has two replies, of 54 bytes together.
    pub fn poll_reply(&mut self) -> Option<Vec<u8>> {
        self.reply.take()
    }

    /// Whether the handshake is done.
    pub fn has_begun(&self) -> bool {
        !matches!(self.state, State::New | State::Accepted)
    }

    /// Whether the connection is to be closed once the reply is sent.
    pub fn is_finished(&self) -> bool {
        self.state == State::Finished
    }

    fn handle_frame(
        &mut self,
        arrival: Nanos,
        frame: Frame<'_>,
        each: &mut impl FnMut(Received<'_>),
    ) -> Result<(), SessionError> {
        match frame {
            Frame::Data(body) if self.has_begun() => each(self.receive(arrival, body)),
            Frame::Data(_) => return Err(SessionError::NoHandshake),
            Frame::Control {
                allows_dnstap: false,
                ..
            } => return Err(SessionError::NotDnstap),
            Frame::Control { kind, .. } => self.handle_control(kind)?,
        }
        Ok(())
    }

    fn handle_control(&mut self, kind: Control) -> Result<(), SessionError> {
        let flowing = |is_two_way| State::Flowing { is_two_way };
        let (state, reply) = match (self.state, kind) {
            (State::New, Control::Ready) => (State::Accepted, Some(Control::Accept)),
            (State::Accepted, Control::Start) => (flowing(true), None),
            (State::New | State::Stopped, Control::Start) => (flowing(false), None),
            (State::Flowing { is_two_way: true }, Control::Stop) => {
                (State::Finished, Some(Control::Finish))
            }
            (State::Flowing { .. }, Control::Stop) => (State::Stopped, None),
            _ => return Err(SessionError::OutOfTurn),
        };

        self.state = state;
        if let Some(reply) = reply {
            self.reply.get_or_insert_default().extend(reply.encode());
        }
        Ok(())
    }

    fn count_loss(&mut self, arrival: Nanos, each: &mut impl FnMut(Received<'_>)) {
        if self.has_begun() {
            each(self.receive(arrival, &[]));
        }
    }

    fn receive<'a>(&'a mut self, arrival: Nanos, body: &'a [u8]) -> Received<'a> {
        let is_sound = self.stamper.read(body);
        if is_sound {
            self.stamper.identity().clone_into(&mut self.identity);
        }
        let stamp = self.stamper.stamp().filter(|_| is_sound).unwrap_or(arrival);
        Received {
            packet: Packet {
                time: stamp.clamp(arrival - HOLD, arrival),
                link: RECEIVED_LINK,
                data: body,
                missing: 0,
            },
            identity: &self.identity,
            is_sound,
            lead: stamp - arrival,
        }
    }
}
