//! The header of version 2 of the PROXY protocol, which a load balancer puts before a datagram or a TCP stream.

use std::net::IpAddr;

use crate::packet::{Endpoint, be16};

const SIGNATURE: &[u8; 12] = b"\r\n\r\n\0\r\nQUIT\n";
const COMMAND_AT: usize = 12;
const FAMILY_AT: usize = 13;
const LENGTH_AT: usize = 14;
const FIXED_BYTES: usize = 16;
/// Version 2, on behalf of a client. The other command is for the balancer's own health checks.
const PROXY_COMMAND: u8 = 0x21;
const IPV4: u8 = 1;
const IPV6: u8 = 2;

/// The length of the header that `bytes` start with. It may be more than there is.
#[inline]
pub(crate) fn header_length(bytes: &[u8]) -> Option<usize> {
    if !bytes.starts_with(SIGNATURE) {
        return None;
    }
    Some(FIXED_BYTES + usize::from(be16(bytes, LENGTH_AT).unwrap_or(0)))
}

/// The client that a header names, if any.
pub(crate) fn client(header: &[u8]) -> Option<Endpoint> {
    if *header.get(COMMAND_AT)? != PROXY_COMMAND {
        return None;
    }
    // The source address, the destination address, and then their ports.
    let ends = header.get(FIXED_BYTES..)?;
    let (address, address_bytes) = match header[FAMILY_AT] >> 4 {
        IPV4 => (IpAddr::from(*ends.first_chunk::<4>()?), 4),
        IPV6 => (IpAddr::from(*ends.first_chunk::<16>()?), 16),
        _ => return None,
    };
    Some(Endpoint {
        address: address.into(),
        port: be16(ends, 2 * address_bytes)?,
    })
}
