//! ICMP errors, and the packet that each quotes.

use super::ip::{Datagram, ICMP, TCP, UDP};
use super::transport;
use crate::packet::{IcmpError, Path};

pub(crate) struct Quote<'a> {
    pub(crate) error: IcmpError,
    pub(crate) path: Path,
    /// The start of a UDP payload. Routers need quote nothing past the UDP header.
    pub(crate) payload: &'a [u8],
}

pub(crate) fn quote<'a>(icmp: &Datagram<'a>) -> Option<Quote<'a>> {
    let [kind, code] = *icmp.payload.data.first_chunk()?;
    let error = match (icmp.protocol == ICMP, kind, code) {
        (true, 3, 0 | 6 | 11) | (false, 1, 0) => IcmpError::NetUnreachable,
        (true, 3, 1 | 7 | 12) | (false, 1, 3) => IcmpError::HostUnreachable,
        (true, 3, 3) | (false, 1, 4) => IcmpError::PortUnreachable,
        (true, 3, 9 | 10 | 13) | (false, 1, 1 | 5 | 6) => IcmpError::Prohibited,
        (true, 3, 4) | (false, 2, _) => IcmpError::TooBig,
        (true, 11, _) | (false, 3, _) => IcmpError::TimeExceeded,
        (true, 3 | 12, _) | (false, 1 | 4, _) => IcmpError::Other,
        _ => return None,
    };
    let quoted = Datagram::parse(icmp.payload.skip(8)).ok()?;
    if !matches!(quoted.protocol, UDP | TCP)
        || quoted.fragment.is_some_and(|fragment| fragment.offset > 0)
    {
        return None;
    }
    let payload = if quoted.protocol == UDP {
        quoted.payload.skip(8).data
    } else {
        &[]
    };
    Some(Quote {
        error,
        path: transport::path(&quoted).ok()?,
        payload,
    })
}
