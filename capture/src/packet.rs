//! What goes into the decoder and what comes out.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv6Addr};

/// Nanoseconds: a duration, or a time since the Unix epoch.
pub type Nanos = i64;
pub const MILLISECOND: Nanos = 1_000_000;
pub const SECOND: Nanos = 1_000_000_000;

/// Stamps are clamped to the years 1970 to 2199, so their sums and differences cannot overflow.
pub(crate) const LATEST: Nanos = 7_258_118_399 * SECOND;

/// One captured frame.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    pub time: Nanos,
    /// A `LINKTYPE_` number.
    pub link: u16,
    pub data: &'a [u8],
    /// Bytes that were on the wire after `data` but were not captured.
    pub missing: u32,
}

/// An IP address. IPv4 is held in its IPv6-mapped form, so that keys have one size.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    // Two words travel in registers, where an array of bytes would be copied through memory.
    high: u64,
    low: u64,
}

impl Address {
    pub(crate) const UNSPECIFIED: Self = Self { high: 0, low: 0 };

    #[inline]
    fn from_bits(bits: u128) -> Self {
        Self {
            high: (bits >> 64) as u64,
            low: bits as u64,
        }
    }
    #[inline]
    pub fn ip(self) -> IpAddr {
        Ipv6Addr::from_bits(self.bits()).to_canonical()
    }

    #[inline]
    pub fn bits(self) -> u128 {
        u128::from(self.high) << 64 | u128::from(self.low)
    }

    /// The address with all but its first `v4` or `v6` bits cleared.
    pub fn masked(self, v4: u8, v6: u8) -> Self {
        let kept = if self.ip().is_ipv4() {
            96 + u32::from(v4.min(32))
        } else {
            u32::from(v6.min(128))
        };
        Self::from_bits(self.bits() & !u128::MAX.checked_shr(kept).unwrap_or(0))
    }
}

const MAPPED_PREFIX: u64 = 0xffff << 32;

impl From<IpAddr> for Address {
    #[inline]
    fn from(ip: IpAddr) -> Self {
        match ip {
            IpAddr::V4(ip) => Self {
                high: 0,
                low: MAPPED_PREFIX | u64::from(ip.to_bits()),
            },
            IpAddr::V6(ip) => Self::from_bits(ip.to_bits()),
        }
    }
}

impl Hash for Address {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u128(self.bits());
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.ip().fmt(f)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.ip().fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Endpoint {
    pub address: Address,
    pub port: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Transport {
    Udp,
    Tcp,
    /// DNS over TLS. Only a log can show this and those after it.
    Dot,
    /// DNS over HTTPS.
    Doh,
    /// DNS over QUIC.
    Doq,
    DnscryptUdp,
    DnscryptTcp,
}

impl Transport {
    /// In the order of their discriminants.
    #[doc(hidden)]
    pub const ALL: [Self; 7] = [
        Self::Udp,
        Self::Tcp,
        Self::Dot,
        Self::Doh,
        Self::Doq,
        Self::DnscryptUdp,
        Self::DnscryptTcp,
    ];
    pub fn name(self) -> &'static str {
        match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
            Self::Dot => "dot",
            Self::Doh => "doh",
            Self::Doq => "doq",
            Self::DnscryptUdp => "dnscrypt-udp",
            Self::DnscryptTcp => "dnscrypt-tcp",
        }
    }
}

/// Who talks to whom. The client is whoever sends the queries, whatever the ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stream {
    pub client: Endpoint,
    pub server: Endpoint,
    pub transport: Transport,
}

impl Hash for Stream {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.client.address.hash(state);
        self.server.address.hash(state);
        state.write_u64(
            u64::from(self.client.port) << 32
                | u64::from(self.server.port) << 8
                | self.transport as u64,
        );
    }
}

/// Why the network refused a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IcmpError {
    NetUnreachable,
    HostUnreachable,
    PortUnreachable,
    Prohibited,
    TooBig,
    TimeExceeded,
    Other,
}

impl IcmpError {
    pub fn name(self) -> &'static str {
        match self {
            Self::NetUnreachable => "net_unreachable",
            Self::HostUnreachable => "host_unreachable",
            Self::PortUnreachable => "port_unreachable",
            Self::Prohibited => "prohibited",
            Self::TooBig => "too_big",
            Self::TimeExceeded => "time_exceeded",
            Self::Other => "other",
        }
    }
}

/// A DNS message, or an ICMP error that quotes a query.
#[derive(Clone, Copy, Debug)]
pub struct Event<'a> {
    /// The stamp of the packet that completed the message.
    pub time: Nanos,
    /// The steady clock that drives timeouts; see [`Moment`](crate::Moment).
    pub clock: Nanos,
    pub stream: Stream,
    /// The captured part of the message: at least a whole header, except in an ICMP quote.
    pub bytes: &'a [u8],
    /// The message's length on the wire, which fits 16 bits. The others are zero unless it comes from a log.
    pub size: u32,
    pub icmp: Option<IcmpError>,
}

/// The direction in which one packet travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Path {
    pub(crate) from: Endpoint,
    pub(crate) to: Endpoint,
    pub(crate) transport: Transport,
}

impl Path {
    pub(crate) fn reversed(self) -> Self {
        Self {
            from: self.to,
            to: self.from,
            transport: self.transport,
        }
    }

    /// The stream of a query, or of a response, that travels this way.
    #[inline]
    pub(crate) fn stream(self, response: bool) -> Stream {
        let (client, server) = if response {
            (self.to, self.from)
        } else {
            (self.from, self.to)
        };
        Stream {
            client,
            server,
            transport: self.transport,
        }
    }
}

/// Bytes of which the capture may hold only the first part.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Payload<'a> {
    pub(crate) data: &'a [u8],
    pub(crate) missing: usize,
}

impl Payload<'_> {
    #[inline]
    pub(crate) fn len(self) -> usize {
        self.data.len() + self.missing
    }

    /// Everything after the first `count` bytes.
    #[inline]
    pub(crate) fn skip(self, count: usize) -> Self {
        match self.data.get(count..) {
            Some(data) => Self {
                data,
                missing: self.missing,
            },
            None => Self {
                data: &[],
                missing: self.len().saturating_sub(count),
            },
        }
    }

    /// The payload as long as its header says: trailers go, and absent bytes count as missing.
    #[inline]
    pub(crate) fn sized(self, length: usize) -> Self {
        let data = self.data.get(..length).unwrap_or(self.data);
        Self {
            data,
            missing: length - data.len(),
        }
    }
}

#[inline]
pub(crate) fn be16(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

#[inline]
pub(crate) fn be32(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn masks_count_bits_within_each_family() {
        let masked = |text: &str, v4, v6| {
            Address::from(text.parse::<IpAddr>().unwrap())
                .masked(v4, v6)
                .to_string()
        };
        assert_eq!(masked("192.0.2.77", 24, 48), "192.0.2.0");
        assert_eq!(masked("192.0.2.77", 0, 48), "0.0.0.0");
        assert_eq!(masked("192.0.2.77", 32, 0), "192.0.2.77");
        assert_eq!(masked("2001:db8:1:2::5", 24, 48), "2001:db8:1::");
        assert_eq!(masked("2001:db8:1:2::5", 24, 128), "2001:db8:1:2::5");
    }
}

/// A packet that is held back for a while.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct OwnedPacket {
    pub time: Nanos,
    link: u16,
    pub(crate) data: Vec<u8>,
    missing: u32,
}

impl From<&Packet<'_>> for OwnedPacket {
    fn from(packet: &Packet<'_>) -> Self {
        Self {
            time: packet.time,
            link: packet.link,
            data: packet.data.to_vec(),
            missing: packet.missing,
        }
    }
}

impl OwnedPacket {
    pub fn as_packet(&self) -> Packet<'_> {
        Packet {
            time: self.time,
            link: self.link,
            data: &self.data,
            missing: self.missing,
        }
    }
}
