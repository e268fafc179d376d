//! What one dnstap frame says.

use std::net::IpAddr;

use prost::Message as _;

use super::Logged;
use crate::counters::Counter;
use crate::dns::Message;
use crate::lacks::Lacks;
use crate::packet::{Address, Endpoint, LATEST, Nanos, SECOND, Stream, Transport};

/// The only type of frame that dnstap defines.
const MESSAGE: i32 = 1;
const DOT_PORT: u32 = 853;
const HTTPS_PORT: u32 = 443;

/// The fields of dnstap's schema that we use. One value is reused, so that its buffers are.
#[derive(prost::Message)]
pub(super) struct Dnstap {
    #[prost(bytes = "vec", tag = "1")]
    identity: Vec<u8>,
    #[prost(message, required, tag = "14")]
    message: Body,
    #[prost(int32, optional, tag = "15")]
    kind: Option<i32>,
}

#[derive(prost::Message)]
struct Body {
    #[prost(int32, tag = "1")]
    kind: i32,
    #[prost(int32, tag = "3")]
    socket_protocol: i32,
    #[prost(bytes = "vec", tag = "4")]
    query_address: Vec<u8>,
    #[prost(bytes = "vec", tag = "5")]
    response_address: Vec<u8>,
    #[prost(uint32, tag = "6")]
    query_port: u32,
    #[prost(uint32, tag = "7")]
    response_port: u32,
    #[prost(uint64, tag = "8")]
    query_time_sec: u64,
    #[prost(fixed32, tag = "9")]
    query_time_nsec: u32,
    #[prost(bytes = "vec", tag = "10")]
    query_message: Vec<u8>,
    #[prost(uint64, tag = "12")]
    response_time_sec: u64,
    #[prost(fixed32, tag = "13")]
    response_time_nsec: u32,
    #[prost(bytes = "vec", tag = "14")]
    response_message: Vec<u8>,
}

/// What the sender was in an exchange. Each has a type for its queries, and the next for its responses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Role {
    Auth,
    Resolver,
    Client,
    Forwarder,
    Stub,
    Tool,
    Update,
}

impl Role {
    pub(super) const ALL: [Self; 7] = [
        Self::Auth,
        Self::Resolver,
        Self::Client,
        Self::Forwarder,
        Self::Stub,
        Self::Tool,
        Self::Update,
    ];

    /// Whether the sender is the server.
    pub(super) fn serves(self) -> bool {
        matches!(self, Self::Auth | Self::Client | Self::Update)
    }
}

/// A frame that holds a DNS message.
pub(super) struct Entry<'a> {
    pub(super) identity: &'a [u8],
    pub(super) role: Role,
    pub(super) logged: Logged<'a>,
    /// What a response's frame says of the query.
    pub(super) query_time: Option<Nanos>,
    pub(super) query: Option<Message<'a>>,
}

impl Dnstap {
    /// Returns whether the bytes are a dnstap frame, of any type.
    pub(super) fn read(&mut self, frame: &[u8]) -> bool {
        self.clear();
        self.merge(frame).is_ok() && (self.kind.is_some() || self.message.kind != 0)
    }

    /// The time of its message, or else that of the query.
    pub(super) fn stamp(&self) -> Option<Nanos> {
        self.message.own_time().or(self.message.query_time())
    }

    /// `time` is the stamp that the frame was given. An error is the counter in which the frame belongs.
    pub(super) fn entry(&self, time: Nanos) -> Result<Entry<'_>, Counter> {
        let body = &self.message;
        let role = body
            .role()
            .filter(|_| self.kind.is_none_or(|kind| kind == MESSAGE));
        let role = role.ok_or(Counter::LogUnknown)?;
        let bytes = if body.is_response() {
            &body.response_message
        } else {
            &body.query_message
        };
        let message = Message::new(bytes).ok_or(Counter::ShortDns)?;
        // A server logs whatever it was sent, and that may be a stray response.
        if message.flags().qr() != body.is_response() {
            return Err(Counter::NotDns);
        }

        let mut lacks = Lacks::NOTHING;
        lacks.fill(Lacks::DELAY, body.own_time());
        let stream = Stream {
            client: Endpoint {
                address: lacks.fill(Lacks::CLIENT, address(&body.query_address)),
                port: lacks.fill(Lacks::CLIENT_PORT, port(body.query_port)),
            },
            server: Endpoint {
                address: lacks.fill(Lacks::SERVER, address(&body.response_address)),
                port: lacks.fill(Lacks::SERVER_PORT, port(body.response_port)),
            },
            transport: body.transport().unwrap_or_else(|| {
                lacks |= Lacks::TRANSPORT;
                Transport::Udp
            }),
        };
        Ok(Entry {
            identity: &self.identity,
            role,
            logged: Logged {
                time,
                stream,
                message,
                size: bytes.len(),
                lacks,
            },
            query_time: body.query_time(),
            query: Message::new(&body.query_message),
        })
    }
}

impl Body {
    fn role(&self) -> Option<Role> {
        let place = usize::try_from(self.kind).ok()?.checked_sub(1)? / 2;
        Role::ALL.get(place).copied()
    }

    fn is_response(&self) -> bool {
        self.kind % 2 == 0
    }

    fn transport(&self) -> Option<Transport> {
        Some(match self.socket_protocol {
            // Unbound 1.17 names no protocol for DoH.
            0 if self.response_port == HTTPS_PORT => Transport::Doh,
            1 => Transport::Udp,
            // Senders that are older than the number for DoT call it TCP.
            2 if self.response_port == DOT_PORT => Transport::Dot,
            2 => Transport::Tcp,
            3 => Transport::Dot,
            4 => Transport::Doh,
            5 => Transport::DnscryptUdp,
            6 => Transport::DnscryptTcp,
            7 => Transport::Doq,
            _ => return None,
        })
    }

    fn query_time(&self) -> Option<Nanos> {
        stamp(self.query_time_sec, self.query_time_nsec)
    }

    fn own_time(&self) -> Option<Nanos> {
        if self.is_response() {
            stamp(self.response_time_sec, self.response_time_nsec)
        } else {
            self.query_time()
        }
    }
}

fn stamp(seconds: u64, nanos: u32) -> Option<Nanos> {
    let whole = seconds.min((LATEST / SECOND) as u64) as Nanos * SECOND;
    (seconds > 0).then_some(LATEST.min(whole + Nanos::from(nanos)))
}

fn address(bytes: &[u8]) -> Option<Address> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    let ip = v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from));
    ip.ok().map(Address::from)
}

fn port(number: u32) -> Option<u16> {
    u16::try_from(number).ok().filter(|&port| port != 0)
}

/// Gives data frames their stamps.
#[derive(Default)]
pub struct Stamper {
    frame: Dnstap,
    time: Nanos,
}

impl Stamper {
    /// Returns whether the frame can be decoded.
    pub fn read(&mut self, frame: &[u8]) -> bool {
        let is_sound = self.frame.read(frame);
        if is_sound {
            self.time = self.stamp().unwrap_or(self.time);
        }
        is_sound
    }

    /// The time in the last frame, if it had one.
    pub(super) fn stamp(&self) -> Option<Nanos> {
        self.frame.stamp()
    }

    /// The time in the last frame that had one.
    pub fn time(&self) -> Nanos {
        self.time
    }

    /// The name that the sender of the last frame gave itself. It may be empty, and may hold any bytes.
    pub fn identity(&self) -> &[u8] {
        &self.frame.identity
    }
}
