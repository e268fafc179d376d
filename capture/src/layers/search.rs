//! Looks for a DNS packet behind headers of an unknown format.

use super::ip::{self, Datagram};
use super::{guess, transport};
use crate::dns::Message;
use crate::packet::Payload;

/// How far in the IP header may start.
const MAX_WRAPPER_BYTES: usize = 256;

/// Whether an IP header, a UDP header with a DNS port and a DNS header follow one another somewhere.
pub(crate) fn holds_dns(bytes: Payload<'_>, dns_ports: &[u16]) -> bool {
    let starts = 0..bytes.data.len().min(MAX_WRAPPER_BYTES);
    starts
        .map(|start| bytes.skip(start))
        .any(|packet| guess::is_ip(packet.data) && is_dns(packet, dns_ports))
}

fn is_dns(packet: Payload<'_>, dns_ports: &[u16]) -> bool {
    let Ok(datagram) = Datagram::parse(packet) else {
        return false;
    };
    let (Ok(path), Ok(payload)) = (transport::path(&datagram), transport::udp(datagram.payload))
    else {
        return false;
    };
    datagram.protocol == ip::UDP
        && (dns_ports.contains(&path.to.port) || dns_ports.contains(&path.from.port))
        && Message::new(payload.data)
            .is_some_and(|message| message.has_plausible_header(payload.len()))
}
