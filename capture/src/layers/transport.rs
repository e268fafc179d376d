//! UDP and TCP headers.

use super::ip::{Datagram, TCP};
use super::{Parsed, field};
use crate::counters::Counter;
use crate::packet::{Endpoint, Path, Payload, Transport, be16, be32};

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
    let length = usize::from(field(be16(packet.data, 4))?);
    Ok(if (8..packet.len()).contains(&length) {
        packet.sized(length)
    } else {
        packet
    }
    .skip(8))
}

/// Options are not read, so a snap length may cut them.
pub(crate) fn tcp(packet: Payload<'_>) -> Parsed<(TcpHeader, Payload<'_>)> {
    let (sequence, acknowledged) = (field(be32(packet.data, 4))?, field(be32(packet.data, 8))?);
    let word = field(be16(packet.data, 12))?;
    let length = usize::from(word >> 12) * 4;
    if length < 20 {
        return Err(Counter::Malformed);
    }
    let (fin, syn, reset, ack) = (
        word & 1 != 0,
        word & 2 != 0,
        word & 4 != 0,
        word & 0x10 != 0,
    );
    let header = TcpHeader {
        sequence,
        acknowledged: ack.then_some(acknowledged),
        syn,
        closes: fin || reset,
    };
    // What a reset carries is a diagnostic, not part of the stream.
    Ok((
        header,
        packet.skip(if reset { packet.len() } else { length }),
    ))
}
