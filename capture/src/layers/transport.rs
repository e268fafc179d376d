//! UDP and TCP headers.

use super::ip::{Datagram, TCP};
use super::{Parsed, field};
use crate::counters::Counter;
use crate::packet::{Endpoint, Path, Payload, Transport, be16, be32};

pub(super) const UDP_HEADER_BYTES: usize = 8;
const UDP_LENGTH_AT: usize = 4;

const TCP_SEQUENCE_AT: usize = 4;
const TCP_ACKNOWLEDGED_AT: usize = 8;
const TCP_LENGTH_AND_FLAGS_AT: usize = 12;
const MIN_TCP_HEADER_BYTES: usize = 20;
const FIN: u16 = 0x01;
const SYN: u16 = 0x02;
const RST: u16 = 0x04;
const ACK: u16 = 0x10;

#[derive(Clone, Copy, Debug)]
pub(crate) struct TcpHeader {
    pub(crate) sequence: u32,
    pub(crate) acknowledged: Option<u32>,
    pub(crate) syn: bool,
    /// FIN or RST.
    pub(crate) closes: bool,
}

/// The addresses and ports of a UDP or TCP packet.
#[inline(always)]
pub(crate) fn path(datagram: &Datagram<'_>) -> Parsed<Path> {
    let ports = field(be32(datagram.payload.data, 0))?;
    Ok(Path {
        from: Endpoint {
            address: datagram.source,
            port: (ports >> 16) as u16,
        },
        to: Endpoint {
            address: datagram.destination,
            port: ports as u16,
        },
        transport: if datagram.protocol == TCP {
            Transport::Tcp
        } else {
            Transport::Udp
        },
    })
}

/// A UDP length that is zero or too large gives way to the IP length.
#[inline(always)]
pub(crate) fn udp(packet: Payload<'_>) -> Parsed<Payload<'_>> {
    let length = usize::from(field(be16(packet.data, UDP_LENGTH_AT))?);
    let whole = if (UDP_HEADER_BYTES..packet.len()).contains(&length) {
        packet.sized(length)
    } else {
        packet
    };
    Ok(whole.skip(UDP_HEADER_BYTES))
}

/// Options are not read, so a snap length may cut them.
pub(crate) fn tcp(packet: Payload<'_>) -> Parsed<(TcpHeader, Payload<'_>)> {
    let sequence = field(be32(packet.data, TCP_SEQUENCE_AT))?;
    let acknowledged = field(be32(packet.data, TCP_ACKNOWLEDGED_AT))?;
    let word = field(be16(packet.data, TCP_LENGTH_AND_FLAGS_AT))?;
    let length = usize::from(word >> 12) * 4;
    if length < MIN_TCP_HEADER_BYTES {
        return Err(Counter::Malformed);
    }

    let has = |flag: u16| word & flag != 0;
    let header = TcpHeader {
        sequence,
        acknowledged: has(ACK).then_some(acknowledged),
        syn: has(SYN),
        closes: has(FIN) || has(RST),
    };

    // What a reset carries is a diagnostic, not part of the stream.
    let skipped = if has(RST) { packet.len() } else { length };
    Ok((header, packet.skip(skipped)))
}
