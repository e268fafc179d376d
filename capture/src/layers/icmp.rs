//! ICMP errors, and the packet that each quotes.

use super::ip::{Datagram, ICMP, TCP, UDP};
use super::numbers::{icmp_v4, icmp_v6};
use super::transport::{self, UDP_HEADER_BYTES};
use crate::packet::{IcmpError, Path};

const ICMP_HEADER_BYTES: usize = 8;

pub(crate) struct Quote<'a> {
    pub(crate) error: IcmpError,
    pub(crate) path: Path,
    /// The start of a UDP payload. Routers need quote nothing past the UDP header.
    pub(crate) payload: &'a [u8],
}

pub(crate) fn quote<'a>(icmp: &Datagram<'a>) -> Option<Quote<'a>> {
    let [kind, code] = *icmp.payload.data.first_chunk()?;
    let error = if icmp.protocol == ICMP {
        error_v4(kind, code)?
    } else {
        error_v6(kind, code)?
    };

    let quoted = Datagram::parse(icmp.payload.skip(ICMP_HEADER_BYTES)).ok()?;
    if !matches!(quoted.protocol, UDP | TCP)
        || quoted.fragment.is_some_and(|fragment| fragment.offset > 0)
    {
        return None;
    }
    let payload = if quoted.protocol == UDP {
        quoted.payload.skip(UDP_HEADER_BYTES).data
    } else {
        &[]
    };
    Some(Quote {
        error,
        path: transport::path(&quoted).ok()?,
        payload,
    })
}

fn error_v4(kind: u8, code: u8) -> Option<IcmpError> {
    use icmp_v4::*;

    Some(match (kind, code) {
        (UNREACHABLE, NET | NET_UNKNOWN | NET_FOR_TOS) => IcmpError::NetUnreachable,
        (UNREACHABLE, HOST | HOST_UNKNOWN | HOST_FOR_TOS) => IcmpError::HostUnreachable,
        (UNREACHABLE, PORT) => IcmpError::PortUnreachable,
        (UNREACHABLE, NET_PROHIBITED | HOST_PROHIBITED | FILTERED) => IcmpError::Prohibited,
        (UNREACHABLE, FRAGMENTATION_NEEDED) => IcmpError::TooBig,
        (TIME_EXCEEDED, _) => IcmpError::TimeExceeded,
        (UNREACHABLE | PARAMETER_PROBLEM, _) => IcmpError::Other,
        _ => return None,
    })
}

fn error_v6(kind: u8, code: u8) -> Option<IcmpError> {
    use icmp_v6::*;

    Some(match (kind, code) {
        (UNREACHABLE, NO_ROUTE) => IcmpError::NetUnreachable,
        (UNREACHABLE, ADDRESS) => IcmpError::HostUnreachable,
        (UNREACHABLE, PORT) => IcmpError::PortUnreachable,
        (UNREACHABLE, PROHIBITED | SOURCE_POLICY | REJECT_ROUTE) => IcmpError::Prohibited,
        (TOO_BIG, _) => IcmpError::TooBig,
        (TIME_EXCEEDED, _) => IcmpError::TimeExceeded,
        (UNREACHABLE | PARAMETER_PROBLEM, _) => IcmpError::Other,
        _ => return None,
    })
}
