//! Starting points for the fuzzers.

use crate::file::{Frame, Pcap, Pcapng};
use crate::packet::{self, at};
use crate::wrap::{LINKS, TUNNELS};
use crate::{Dns, START, wire_name};

/// Each with the name of its fuzz target.
pub fn seeds() -> Vec<(&'static str, Vec<u8>)> {
    let query = Dns::query(1, "www.example.org", 15).client_subnet([10, 0, 0], 0);
    let exchange = [&[0, 5], &wire_name("mail.example.org")[..]].concat();
    let response = query
        .reply()
        .alias("www.example.org", 9, "a.example")
        .answer("a.example", 15, 9, &exchange)
        .soa("example", 9, 9);
    let udp = packet::udp(at("10.0.0.1:4000"), at("10.0.0.2:53"), &query.bytes());
    let tcp = packet::tcp(
        at("[::2]:53"),
        at("[::1]:4000"),
        (1, 1),
        packet::ACK,
        &response.prefixed(),
    );
    let icmp = packet::port_unreachable([10, 0, 0, 2].into(), [10, 0, 0, 1].into(), &udp);

    let mut seeds = vec![("dns", query.bytes()), ("dns", response.bytes())];
    for (link, wrap) in LINKS
        .iter()
        .map(|link| (link.1, link.2))
        .chain(TUNNELS.iter().map(|tunnel| (101, tunnel.1)))
    {
        seeds.extend([&udp, &tcp, &icmp].map(|packet| {
            (
                "decapsulation",
                [&link.to_be_bytes()[..], &[0], &wrap(packet)].concat(),
            )
        }));
    }
    let segment = |kind: u8, sequence: u8, data: &[u8]| {
        [&[kind, 0x10, 1, 0, sequence, 0, 0, data.len() as u8], data].concat()
    };
    for port in [0, 4] {
        let asked = query.prefixed();
        seeds.push((
            "reassembly",
            [
                segment(port, 0, &asked),
                segment(port, 99, &asked),
                segment(port | 1, 0, &response.prefixed()),
            ]
            .concat(),
        ));
    }
    seeds.extend([
        ("dnstap", crate::log_seeds::dnstap()),
        ("session", crate::log_seeds::dnstap()),
        ("cdns", crate::log_seeds::cdns()),
    ]);
    let frame = Frame::new(START, udp);
    for big_endian in [false, true] {
        seeds.push((
            "readers",
            Pcap {
                big_endian,
                ..Pcap::default()
            }
            .file(&[frame.clone(), frame.clone()]),
        ));
        seeds.push((
            "readers",
            Pcapng::default()
                .section(big_endian)
                .interface(101, 9, 1)
                .packet(0, &frame)
                .bytes
                .clone(),
        ));
    }
    seeds
}
