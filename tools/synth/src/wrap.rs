//! Link layers and tunnels around an IP packet.

use std::net::SocketAddr;

use crate::packet::{at, ip, is_v4, udp};

/// A name, a `LINKTYPE_` number, and what makes such a frame of an IP packet.
pub type Link = (&'static str, u16, fn(&[u8]) -> Vec<u8>);
/// A name, and what puts an IP packet inside another.
pub type Tunnel = (&'static str, fn(&[u8]) -> Vec<u8>);

const MACS: [u8; 12] = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2];

fn ether_type(packet: &[u8]) -> [u8; 2] {
    if is_v4(packet) {
        [0x08, 0x00]
    } else {
        [0x86, 0xdd]
    }
}

fn ppp(packet: &[u8]) -> Vec<u8> {
    [&[0, if is_v4(packet) { 0x21 } else { 0x57 }], packet].concat()
}

fn snap(packet: &[u8]) -> Vec<u8> {
    [&[0xaa, 0xaa, 3, 0, 0, 0][..], &ether_type(packet), packet].concat()
}

fn wifi(packet: &[u8]) -> Vec<u8> {
    [&[0x88, 0x01][..], &[0; 24], &snap(packet)].concat()
}

fn nflog(packet: &[u8], word: fn(u16) -> [u8; 2]) -> Vec<u8> {
    [
        &[2, 0, 0, 0][..],
        &word(5),
        &word(10),
        &[0; 4],
        &word(4 + packet.len() as u16),
        &word(9),
        packet,
    ]
    .concat()
}

pub fn ethernet(packet: &[u8]) -> Vec<u8> {
    [&MACS[..], &ether_type(packet), packet].concat()
}

pub fn vlan(packet: &[u8]) -> Vec<u8> {
    [&MACS[..], &[0x81, 0, 0, 11], &ether_type(packet), packet].concat()
}

pub const LINKS: &[Link] = &[
    ("ethernet", 1, ethernet),
    ("padding and a trailer", 1, |p| {
        [ethernet(p), vec![0xee; 24]].concat()
    }),
    ("vlan", 1, vlan),
    ("qinq", 1, |p| {
        [&MACS[..], &[0x88, 0xa8, 0, 7], &vlan(p)[12..]].concat()
    }),
    ("802.3 snap", 1, |p| {
        [&MACS[..], &[0x05, 0xdc], &snap(p)].concat()
    }),
    ("mpls", 1, |p| {
        [&MACS[..], &[0x88, 0x47, 0, 1, 0, 64, 0, 2, 1, 64], p].concat()
    }),
    ("ethernet over mpls", 1, |p| {
        [
            &MACS[..],
            &[0x88, 0x47, 0, 2, 1, 64, 0, 0, 0, 0],
            &ethernet(p),
        ]
        .concat()
    }),
    ("pppoe", 1, |p| {
        [
            &MACS[..],
            &[0x88, 0x64, 0x11, 0, 0, 1],
            &(p.len() as u16 + 2).to_be_bytes(),
            &ppp(p),
        ]
        .concat()
    }),
    ("null", 0, |p| {
        [&[if is_v4(p) { 2 } else { 30 }, 0, 0, 0], p].concat()
    }),
    ("loop", 108, |p| {
        [&[0, 0, 0, if is_v4(p) { 2 } else { 24 }], p].concat()
    }),
    ("ppp", 9, |p| [vec![0xff, 3], ppp(p)].concat()),
    ("fddi", 10, |p| [&[0x50][..], &MACS, &snap(p)].concat()),
    ("raw", 101, <[u8]>::to_vec),
    ("cisco hdlc", 104, |p| {
        [&[0x0f, 0][..], &ether_type(p), p].concat()
    }),
    ("802.11", 105, wifi),
    ("sll", 113, |p| [&[0; 14][..], &ether_type(p), p].concat()),
    ("radiotap", 127, |p| {
        [vec![0, 0, 8, 0, 0, 0, 0, 0], wifi(p)].concat()
    }),
    ("arcnet", 129, |p| {
        [
            &[1, 2, 0, 0, if is_v4(p) { 0xd4 } else { 0xc4 }, 0, 0, 1],
            p,
        ]
        .concat()
    }),
    ("ppi", 192, |p| {
        [vec![0, 0, 8, 0, 105, 0, 0, 0], wifi(p)].concat()
    }),
    ("nflog", 239, |p| nflog(p, u16::to_le_bytes)),
    ("nflog, big-endian", 239, |p| nflog(p, u16::to_be_bytes)),
    ("pktap", 258, |p| {
        [&[108, 0, 0, 0, 1, 0, 0, 0, 1][..], &[0; 99], &ethernet(p)].concat()
    }),
    ("sll2", 276, |p| [&ether_type(p)[..], &[0; 18], p].concat()),
];

fn in_ip(protocol: u8, parts: &[&[u8]]) -> Vec<u8> {
    ip(
        [198, 18, 0, 1].into(),
        [198, 18, 0, 2].into(),
        protocol,
        &parts.concat(),
    )
}

fn in_udp(port: u16, parts: &[&[u8]]) -> Vec<u8> {
    udp(
        at("198.18.0.1:49999"),
        SocketAddr::from(([198, 18, 0, 2], port)),
        &parts.concat(),
    )
}

fn ip_protocol(packet: &[u8]) -> u8 {
    if is_v4(packet) { 4 } else { 41 }
}

pub fn vxlan(packet: &[u8]) -> Vec<u8> {
    in_udp(4789, &[&[8, 0, 0, 0, 0, 0, 1, 0], &ethernet(packet)])
}

pub const TUNNELS: &[Tunnel] = &[
    ("ip in ipv4", |p| in_ip(ip_protocol(p), &[p])),
    ("ip in ipv6", |p| {
        ip(
            at("[2001:db8:f::1]:0").ip(),
            at("[2001:db8:f::2]:0").ip(),
            ip_protocol(p),
            p,
        )
    }),
    ("mpls in ip", |p| in_ip(137, &[&[0, 2, 1, 64], p])),
    ("gre", |p| in_ip(47, &[&[0, 0], &ether_type(p), p])),
    ("gre with every field", |p| {
        in_ip(47, &[&[0xb0, 0, 0x65, 0x58], &[7; 12], &ethernet(p)])
    }),
    ("pptp", |p| {
        in_ip(47, &[&[0x30, 0x81, 0x88, 0x0b], &[7; 12], &ppp(p)])
    }),
    ("erspan i", |p| {
        in_ip(47, &[&[0, 0, 0x88, 0xbe], &ethernet(p)])
    }),
    ("erspan ii", |p| {
        in_ip(
            47,
            &[
                &[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10],
                &[0; 7],
                &ethernet(p),
            ],
        )
    }),
    ("erspan iii", |p| {
        in_ip(
            47,
            &[
                &[0x10, 0, 0x22, 0xeb, 0, 0, 0, 1, 0x20],
                &[0; 11],
                &ethernet(p),
            ],
        )
    }),
    ("erspan iii with a subheader", |p| {
        in_ip(
            47,
            &[
                &[0, 0, 0x22, 0xeb, 0x20],
                &[0; 10],
                &[1],
                &[0; 8],
                &ethernet(p),
            ],
        )
    }),
    ("gre in udp", |p| {
        in_udp(4754, &[&[0, 0], &ether_type(p), p])
    }),
    ("mpls in udp", |p| in_udp(6635, &[&[0, 2, 1, 64], p])),
    ("vxlan", vxlan),
    ("geneve", |p| {
        in_udp(
            6081,
            &[&[2, 0, 0x65, 0x58, 0, 0, 1, 0], &[0; 8], &ethernet(p)],
        )
    }),
    ("gtp-u", |p| {
        in_udp(
            2152,
            &[&[0x30, 0xff], &(p.len() as u16).to_be_bytes(), &[0; 4], p],
        )
    }),
    ("gtp-u with an extension", |p| {
        in_udp(2152, &[&[0x34, 0xff], &[0; 9], &[0x85, 1, 0, 0, 0], p])
    }),
    ("tzsp", |p| {
        in_udp(37008, &[&[1, 0, 0, 1, 0, 10, 1, 200, 1], &ethernet(p)])
    }),
];
