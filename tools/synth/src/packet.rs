//! IP packets. Checksums are left at zero, as offload leaves them.

use std::net::{IpAddr, SocketAddr};

pub const FIN: u8 = 0x01;
pub const SYN: u8 = 0x02;
pub const ACK: u8 = 0x10;

/// Parses `192.0.2.1:53` or `[2001:db8::1]:53`.
pub fn at(text: &str) -> SocketAddr {
    text.parse().expect("an address and a port")
}

pub fn is_v4(packet: &[u8]) -> bool {
    packet[0] >> 4 == 4
}

pub fn ip(from: IpAddr, to: IpAddr, protocol: u8, payload: &[u8]) -> Vec<u8> {
    let length = |header: usize| ((header + payload.len()) as u16).to_be_bytes();
    match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => [
            &[0x45, 0][..],
            &length(20),
            &[0, 0, 0, 0, 64, protocol, 0, 0],
            &from.octets(),
            &to.octets(),
            payload,
        ]
        .concat(),
        (IpAddr::V6(from), IpAddr::V6(to)) => [
            &[0x60, 0, 0, 0][..],
            &length(0),
            &[protocol, 64],
            &from.octets(),
            &to.octets(),
            payload,
        ]
        .concat(),
        _ => panic!("{from} and {to} are of different families"),
    }
}

pub fn udp(from: SocketAddr, to: SocketAddr, payload: &[u8]) -> Vec<u8> {
    let header = [from.port(), to.port(), 8 + payload.len() as u16, 0].map(u16::to_be_bytes);
    ip(
        from.ip(),
        to.ip(),
        17,
        &[header.as_flattened(), payload].concat(),
    )
}

pub fn tcp(
    from: SocketAddr,
    to: SocketAddr,
    (sequence, acknowledged): (u32, u32),
    flags: u8,
    payload: &[u8],
) -> Vec<u8> {
    let (ports, numbers) = (
        [from.port(), to.port()].map(u16::to_be_bytes),
        [sequence, acknowledged].map(u32::to_be_bytes),
    );
    let rest = [0x50, flags, 0xff, 0xff, 0, 0, 0, 0];
    ip(
        from.ip(),
        to.ip(),
        6,
        &[ports.as_flattened(), numbers.as_flattened(), &rest, payload].concat(),
    )
}

/// "Port unreachable" from `router` to `sender`, quoting the start of its packet.
pub fn port_unreachable(router: IpAddr, sender: IpAddr, quoted: &[u8]) -> Vec<u8> {
    let (protocol, kind) = if sender.is_ipv4() {
        (1, [3, 3])
    } else {
        (58, [1, 4])
    };
    ip(
        router,
        sender,
        protocol,
        &[&kind[..], &[0; 6], quoted].concat(),
    )
}

/// Cuts a packet's payload into pieces of `size` bytes, a multiple of eight.
pub fn fragments(packet: &[u8], id: u16, size: usize) -> Vec<Vec<u8>> {
    let (header, payload) = packet.split_at(if is_v4(packet) { 20 } else { 40 });
    let fragment = |(index, piece): (usize, &[u8])| {
        let (offset, more) = (
            (index * size) as u16,
            u16::from((index + 1) * size < payload.len()),
        );
        if is_v4(packet) {
            let fields =
                [20 + piece.len() as u16, id, more << 13 | (offset / 8)].map(u16::to_be_bytes);
            [&header[..2], fields.as_flattened(), &header[8..], piece].concat()
        } else {
            let fields = [offset | more, 0, id].map(u16::to_be_bytes);
            with_extension(
                &[header, piece].concat(),
                44,
                &[&[0], fields.as_flattened()].concat(),
            )
        }
    };
    payload.chunks(size).enumerate().map(fragment).collect()
}

/// Puts an extension header first in an IPv6 packet. `body` is all of it but the next-header byte.
pub fn with_extension(packet: &[u8], kind: u8, body: &[u8]) -> Vec<u8> {
    let length = ((packet.len() - 40 + 1 + body.len()) as u16).to_be_bytes();
    [
        &packet[..4],
        &length,
        &[kind],
        &packet[7..40],
        &[packet[6]],
        body,
        &packet[40..],
    ]
    .concat()
}
