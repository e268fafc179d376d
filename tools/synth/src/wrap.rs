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

fn cisco_hdlc(packet: &[u8]) -> Vec<u8> {
    [&[0x0f, 0][..], &ether_type(packet), packet].concat()
}

/// An EtherType and the packet.
fn typed(packet: &[u8]) -> Vec<u8> {
    [&ether_type(packet), packet].concat()
}

/// `tag` starts with its own EtherType.
pub fn tagged(tag: &[u8], packet: &[u8]) -> Vec<u8> {
    [&MACS, tag, &typed(packet)].concat()
}

/// `flags` is the first byte of the security tag.
pub fn macsec(flags: u8, packet: &[u8]) -> Vec<u8> {
    let channel_id: &[u8] = if flags & 0x20 == 0 { &[] } else { &[7; 8] };
    let tag = [&[0x88, 0xe5, flags, 0, 0, 0, 0, 1], channel_id].concat();
    [tagged(&tag, packet), vec![0xee; 16]].concat()
}

/// `between` is the extension headers and padding.
fn erf(kind: u8, between: &[u8], frame: &[u8]) -> Vec<u8> {
    let lengths = [16 + between.len() + frame.len(), 0, frame.len()]
        .map(|length| (length as u16).to_be_bytes());
    [
        &[0; 8][..],
        &[kind, 4],
        lengths.as_flattened(),
        between,
        frame,
    ]
    .concat()
}

/// `parts` start with the protocol field.
fn sll(parts: &[&[u8]]) -> Vec<u8> {
    [
        &[0, 0, 0, 1, 0, 6][..],
        &MACS[..6],
        &[0, 0],
        &parts.concat(),
    ]
    .concat()
}

fn sll2(protocol: [u8; 2], parts: &[&[u8]]) -> Vec<u8> {
    let fields = [0, 0, 0, 0, 0, 2, 0, 1, 0, 6];
    [&protocol[..], &fields, &MACS[..6], &[0, 0], &parts.concat()].concat()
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
    ("cisco hdlc", 104, cisco_hdlc),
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
    ("ttag", 1, |p| tagged(&[0x89, 0x05, 0, 1, 0, 1, 2, 3], p)),
    ("vn-tag", 1, |p| tagged(&[0x89, 0x26, 0x80, 5, 0, 7], p)),
    ("fabricpath", 1, |p| {
        let checksum = [0xee; 4];
        [&MACS[..], &[0x89, 0x03, 0, 0x60], &vlan(p), &checksum].concat()
    }),
    ("802.1ah", 1, |p| {
        [
            &MACS[..],
            &[0x88, 0xa8, 0, 7, 0x88, 0xe7, 0, 0, 1, 0],
            &vlan(p),
        ]
        .concat()
    }),
    ("macsec", 1, |p| macsec(0, p)),
    ("macsec with a channel id", 1, |p| macsec(0x20, p)),
    ("serial ppp", 50, |p| [vec![0xff, 3], ppp(p)].concat()),
    ("serial cisco hdlc", 50, cisco_hdlc),
    ("erf ethernet", 197, |p| erf(2, &[0; 2], &ethernet(p))),
    ("erf with extensions", 197, |p| {
        let between = [&[0x91][..], &[0; 7], &[0x10], &[0; 7], &[0; 2]].concat();
        erf(0x80 | 16, &between, &ethernet(p))
    }),
    ("erf cisco hdlc", 197, |p| erf(1, &[], &cisco_hdlc(p))),
    ("erf ppp", 197, |p| {
        erf(1, &[], &[vec![0xff, 3], ppp(p)].concat())
    }),
    ("erf multichannel hdlc", 197, |p| {
        erf(5, &[0; 4], &cisco_hdlc(p))
    }),
    ("erf ip", 197, |p| {
        erf(if is_v4(p) { 22 } else { 23 }, &[], p)
    }),
    ("sll with a tag", 113, |p| {
        sll(&[&[0x81, 0, 0x45, 11], &typed(p)])
    }),
    ("sll with a tag twice", 113, |p| {
        sll(&[&[0x81, 0, 0, 11, 0x81, 0, 0, 11], &typed(p)])
    }),
    ("sll with an unannounced tag", 113, |p| {
        sll(&[&ether_type(p), &[0x60, 11], &typed(p)])
    }),
    ("sll with an unannounced second tag", 113, |p| {
        sll(&[&[0x81, 0, 0, 11], &ether_type(p), &[0, 11], &typed(p)])
    }),
    ("sll with a tag in the protocol field", 113, |p| {
        sll(&[&[0, 200, 0, 0], &typed(p)])
    }),
    ("sll with a missing tag", 113, |p| sll(&[&[0x81, 0], p])),
    ("sll2 with a tag", 276, |p| {
        sll2([0x81, 0], &[&[0, 11], &typed(p)])
    }),
    ("sll2 with an unannounced tag", 276, |p| {
        sll2(ether_type(p), &[&[0x45, 11], &typed(p)])
    }),
    ("sll2 with a tag in the address", 276, |p| {
        let frame = sll2(ether_type(p), &[p]);
        [&frame[..14], &[0x81, 0, 0, 11], &frame[14..]].concat()
    }),
];

pub fn in_ip(protocol: u8, parts: &[&[u8]]) -> Vec<u8> {
    ip(
        [198, 18, 0, 1].into(),
        [198, 18, 0, 2].into(),
        protocol,
        &parts.concat(),
    )
}

pub fn in_udp(port: u16, parts: &[&[u8]]) -> Vec<u8> {
    udp(
        at("198.18.0.1:49999"),
        SocketAddr::from(([198, 18, 0, 2], port)),
        &parts.concat(),
    )
}

fn from_udp(port: u16, parts: &[&[u8]]) -> Vec<u8> {
    udp(
        SocketAddr::from(([198, 18, 0, 2], port)),
        at("198.18.0.1:49999"),
        &parts.concat(),
    )
}

fn in_ipv6(packet: &[u8]) -> Vec<u8> {
    ip(
        at("[2001:db8:f::1]:0").ip(),
        at("[2001:db8:f::2]:0").ip(),
        ip_protocol(packet),
        packet,
    )
}

/// For a tunnel that carries nothing else.
fn as_ipv6(packet: &[u8]) -> Vec<u8> {
    if is_v4(packet) {
        in_ipv6(packet)
    } else {
        packet.to_vec()
    }
}

fn gtp(packet: &[u8]) -> Vec<u8> {
    [
        &[0x30, 0xff][..],
        &(packet.len() as u16).to_be_bytes(),
        &[0; 4],
        packet,
    ]
    .concat()
}

fn ip_protocol(packet: &[u8]) -> u8 {
    if is_v4(packet) { 4 } else { 41 }
}

pub fn vxlan(packet: &[u8]) -> Vec<u8> {
    in_udp(4789, &[&[8, 0, 0, 0, 0, 0, 1, 0], &ethernet(packet)])
}

pub const TUNNELS: &[Tunnel] = &[
    ("ip in ipv4", |p| in_ip(ip_protocol(p), &[p])),
    ("ip in ipv6", in_ipv6),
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
    ("gtp-u", |p| in_udp(2152, &[&gtp(p)])),
    ("gtp-u from its port", |p| from_udp(2152, &[&gtp(p)])),
    ("gtp-u with an extension", |p| {
        let length = (p.len() as u16 + 8).to_be_bytes();
        in_udp(
            2152,
            &[&[0x34, 0xff], &length, &[0; 7], &[0x85, 1, 0, 0, 0], p],
        )
    }),
    ("tzsp", |p| {
        in_udp(37008, &[&[1, 0, 0, 1, 0, 10, 1, 200, 1], &ethernet(p)])
    }),
    ("capwap", |p| {
        in_udp(5247, &[&[0, 0x10, 0x42, 0], &[0; 4], &ethernet(p)])
    }),
    ("capwap from its port", |p| {
        from_udp(5247, &[&[0, 0x10, 0x42, 0], &[0; 4], &ethernet(p)])
    }),
    ("capwap with 802.11 and optional fields", |p| {
        let radio_address = [6, 2, 0, 0, 0, 0, 1, 0];
        let signal = [4, 200, 30, 0, 110, 0, 0, 0];
        in_udp(
            5247,
            &[
                &[0, 0x30, 0x43, 0x30],
                &[0; 4],
                &radio_address,
                &signal,
                &wifi(p),
            ],
        )
    }),
    ("capwap with swapped 802.11", |p| {
        let mut frame = wifi(p);
        frame.swap(0, 1);
        from_udp(5247, &[&[0, 0x10, 0x43, 0], &[0; 4], &frame])
    }),
    ("aruba 802.11", |p| {
        in_ip(47, &[&[0, 0, 0x82, 0x10], &wifi(p)])
    }),
    ("aruba ethernet", |p| {
        in_ip(47, &[&[0, 0, 0x83, 0x00], &ethernet(p)])
    }),
    ("hp erm", |p| {
        in_udp(7932, &[&[0; 8], &[0, 0, 0, 0x80], &ethernet(p)])
    }),
    ("l2tp", |p| in_udp(1701, &[&[0, 2, 0, 1, 0, 1], &ppp(p)])),
    ("l2tp with every field", |p| {
        let length = (p.len() as u16 + 20).to_be_bytes();
        let offset = [0, 2, 0, 0];
        from_udp(
            1701,
            &[&[0x4b, 2], &length, &[7; 8], &offset, &[0xff, 3], &ppp(p)],
        )
    }),
    ("l2tpv3 in udp", |p| {
        in_udp(1701, &[&[0, 3, 0, 0], &[7; 4], &ethernet(p)])
    }),
    ("l2tpv3 with a cookie and a sublayer", |p| {
        in_ip(115, &[&[7; 4], &[0x45; 8], &[0x40, 0, 0, 1], &vlan(p)])
    }),
    ("l2tpv3 with ppp", |p| {
        in_ip(115, &[&[7; 4], &[9; 4], &ppp(p)])
    }),
    ("teredo", |p| in_udp(3544, &[&as_ipv6(p)])),
    ("teredo with indicators", |p| {
        let authentication = [&[0, 1, 2, 3][..], &[7; 2 + 3 + 8], &[0]].concat();
        let origin = [0, 0, 7, 7, 7, 7, 7, 7];
        from_udp(3544, &[&authentication, &origin, &as_ipv6(p)])
    }),
];
