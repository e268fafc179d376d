//! The one way in which dnsvane sends packets: UDP queries to the resolver that the user named, under a rate limit.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use dnsvane_capture::dns::{Flags, Type};

pub(crate) const RD: Flags = Flags(0x0100);
pub(crate) const AD: Flags = Flags(0x0020);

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

/// A query of class IN, with room for a 1,232-byte answer. `name` is in wire form.
pub(crate) fn query(id: u16, flags: Flags, name: &[u8], rtype: Type) -> Vec<u8> {
    let header = [id, flags.0, 1, 0, 0, 1].map(u16::to_be_bytes);
    [
        header.as_flattened(),
        name,
        &rtype.0.to_be_bytes(),
        &[0, 1],
        &[0, 0, 41, 0x04, 0xd0, 0, 0, 0, 0, 0, 0],
    ]
    .concat()
}
