//! The one way in which dnsvane sends packets: UDP queries to the resolver that the user named, under a rate limit.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use dnsvane_capture::dns::Type;
use hickory_proto::op::{Edns, Message, MessageType, OpCode, Query};
use hickory_proto::rr::Name;
use hickory_proto::serialize::binary::BinDecodable;

/// The largest answer that passes nearly every path without fragments.
const EDNS_BYTES: u16 = 1232;

/// What a query asks of the resolver.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Asking {
    /// An answer, fetched if need be.
    Recursion,
    /// Only what the cache holds.
    CacheOnly,
    /// The same, and whether that was validated.
    CacheAndValidation,
}

pub(crate) struct ResolverClient {
    socket: UdpSocket,
    pub(crate) local: SocketAddr,
    pub(crate) remote: SocketAddr,
    spacing: Duration,
    /// How many queries may go out at once, less one, as time.
    slack: Duration,
    next_slot: Instant,
    buffer: Vec<u8>,
}

impl ResolverClient {
    /// At most `rate` queries go out in any second, and at most `burst` of them at once.
    pub(crate) fn connect(remote: SocketAddr, rate: f64, burst: u32) -> Result<Self> {
        let any = if remote.is_ipv4() {
            SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0))
        } else {
            (Ipv6Addr::UNSPECIFIED, 0).into()
        };
        let socket =
            UdpSocket::bind(any).and_then(|socket| socket.connect(remote).map(|()| socket));
        let socket = socket.with_context(|| format!("cannot reach {remote}"))?;
        // The burst comes out of the second's allowance, not on top of it.
        let extra = (burst - 1).min((rate / 2.0) as u32);
        let spacing = Duration::from_secs_f64(1.0 / (rate - f64::from(extra)));
        let (local, slack) = (socket.local_addr()?, spacing * extra);
        Ok(Self {
            socket,
            local,
            remote,
            spacing,
            slack,
            next_slot: Instant::now(),
            buffer: vec![0; 65_535],
        })
    }

    /// How long until the rate limit allows another query.
    pub(crate) fn wait(&self) -> Duration {
        self.next_slot
            .saturating_duration_since(Instant::now() + self.slack)
    }

    /// Sends a query, unless the rate limit forbids it. Returns whether it went out.
    pub(crate) fn send(&mut self, query: &[u8]) -> io::Result<bool> {
        if !self.wait().is_zero() {
            return Ok(false);
        }
        self.next_slot = self.next_slot.max(Instant::now()) + self.spacing;
        self.socket.send(query).map(|_| true)
    }

    /// The next datagram from the resolver, if one comes in time.
    pub(crate) fn receive(&mut self, patience: Duration) -> io::Result<Option<&[u8]>> {
        self.socket.set_nonblocking(patience.is_zero())?;
        self.socket
            .set_read_timeout(Some(patience).filter(|patience| !patience.is_zero()))?;
        match self.socket.recv(&mut self.buffer) {
            Ok(length) => Ok(Some(&self.buffer[..length])),
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
                ) =>
            {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}

/// A query of class IN. `name` is in wire form.
pub(crate) fn query(id: u16, asking: Asking, name: &[u8], rtype: Type) -> Result<Vec<u8>> {
    let mut message = Message::new(id, MessageType::Query, OpCode::Query);
    message.metadata.recursion_desired = asking == Asking::Recursion;
    message.metadata.authentic_data = asking == Asking::CacheAndValidation;
    message.add_query(Query::query(Name::from_bytes(name)?, rtype.0.into()));
    message.edns.insert(Edns::new()).set_max_payload(EDNS_BYTES);
    Ok(message.to_vec()?)
}
