//! What only resembles a tunnel is left alone, and a wrapper that stays closed is named.

use std::net::SocketAddr;

use dnsvane_capture::{Counter, Decoder, DecoderConfig, Event, Packet};
use dnsvane_synth::Dns;
use dnsvane_synth::packet::{self, ACK, at};
use dnsvane_synth::wrap::{self, ethernet, in_ip, in_udp, macsec, tagged};

const PORTS_AT_EITHER_END: [u16; 5] = [1701, 2152, 3544, 5247, 7932];
const VXLAN_HEADER: [u8; 8] = [8, 0, 0, 0, 0, 0, 1, 0];

fn decoded(frames: impl IntoIterator<Item = Vec<u8>>) -> Decoder {
    let mut config = DecoderConfig::default();
    config.find_dns = true;
    config.vxlan_ports = vec![9999];
    let mut decoder = Decoder::new(config);
    let mut sink = |_: Event<'_>| {};
    for frame in frames {
        let packet = Packet {
            time: 0,
            link: 1,
            data: &frame,
            missing: 0,
        };
        decoder.handle_packet(&packet, &mut sink);
    }
    decoder.finish(&mut sink);
    decoder
}

fn listed(frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<String> {
    let mut lines = Vec::new();
    for wrapper in decoded(frames).unread_wrappers() {
        let content = if wrapper.holds_dns { " with DNS" } else { "" };
        lines.push(format!(
            "{} {}{content}: {}",
            wrapper.packets, wrapper.name, wrapper.advice
        ));
    }
    lines
}

fn query() -> Vec<u8> {
    let message = Dns::query(1, "example.org", 1).bytes();
    packet::udp(at("10.0.0.1:40000"), at("10.0.0.2:53"), &message)
}

fn opaque(ether_type: u16) -> Vec<u8> {
    [&[2; 12][..], &ether_type.to_be_bytes(), &[0x42; 46]].concat()
}

#[test]
fn other_traffic_from_a_tunnels_port_stays_on_other_ports() {
    for port in PORTS_AT_EITHER_END {
        let from = SocketAddr::from(([10, 0, 0, 1], port));
        let decoder = decoded((0..=u16::MAX).map(|start| {
            let payload = [&start.to_be_bytes()[..], &[0x42; 80]].concat();
            ethernet(&packet::udp(from, at("10.0.0.2:443"), &payload))
        }));
        assert_eq!(decoder.counters()[Counter::OtherPort], 65_536, "{port}");
    }
}

#[test]
fn dns_is_found_when_the_client_has_a_tunnels_port() {
    let ids_like_headers = [0x0002, 0x0003, 0x0010, 0x0800, 0x30ff, 0x6000];
    for port in PORTS_AT_EITHER_END.into_iter().chain([4789, 6081, 6635]) {
        for id in ids_like_headers {
            let client = SocketAddr::from(([10, 0, 0, 1], port));
            let server = at("10.0.0.2:5300");
            let query = Dns::query(id, "example.org", 1);
            let decoder = decoded([
                ethernet(&packet::udp(client, server, &query.bytes())),
                ethernet(&packet::udp(server, client, &query.reply().bytes())),
            ]);
            assert_eq!(decoder.counters()[Counter::DnsUdp], 2, "{port} {id}");
        }
    }
}

#[test]
fn the_innermost_closed_wrapper_is_named() {
    let unknown_tag = tagged(&[0x88, 0xb5, 1, 2, 3], &query());
    let unknown_gre = in_ip(47, &[&[0, 0, 0x12, 0x34, 9], &query()]);
    let cases = [
        ("EtherType 0x88b5", unknown_tag.clone()),
        (
            "EtherType 0x88b5",
            ethernet(&in_udp(4789, &[&VXLAN_HEADER, &unknown_tag])),
        ),
        (
            "IP protocol 253",
            ethernet(&in_ip(253, &[&[9; 3], &query()])),
        ),
        ("GRE protocol type 0x1234", ethernet(&unknown_gre)),
        (
            "GRE protocol type 0x1234",
            ethernet(&in_udp(9999, &[&VXLAN_HEADER, &ethernet(&unknown_gre)])),
        ),
        (
            "UDP port 7000",
            ethernet(&wrap::vxlan(&in_udp(7000, &[&[1; 5], &query()]))),
        ),
    ];
    for (name, frame) in cases {
        let wanted = format!("1 {name} with DNS: capture where the traffic is not wrapped");
        assert_eq!(listed([frame]), [wanted]);
    }
}

#[test]
fn wrappers_with_dns_come_first_and_encrypted_ones_stay_skipped() {
    let ciphertext = [0x42; 60];
    let mut frames = vec![ethernet(&in_udp(
        4790,
        &[&VXLAN_HEADER, &ethernet(&query())],
    ))];
    frames.extend(vec![macsec(0x2c, &ciphertext); 3]);
    frames.push(ethernet(&in_ip(50, &[&ciphertext])));
    frames.push(ethernet(&in_udp(4500, &[&ciphertext])));
    frames.push(ethernet(&in_udp(
        5247,
        &[&[1, 0, 0, 0, 23, 0xfe], &ciphertext],
    )));
    assert_eq!(
        listed(frames),
        [
            "1 UDP port 4790 with DNS: pass --vxlan-port 4790",
            "3 encrypted MACsec: capture where the traffic is not encrypted",
            "2 IPsec ESP: capture where the traffic is not encrypted",
            "1 CAPWAP with DTLS: capture where the traffic is not encrypted",
        ]
    );
    assert_eq!(
        decoded([macsec(0x2c, &query())]).counters()[Counter::NotIp],
        1
    );
}

#[test]
fn ordinary_traffic_is_not_listed() {
    let (arp, lldp, stp) = (opaque(0x0806), opaque(0x88cc), opaque(46));
    let tcp = packet::tcp(
        at("10.0.0.1:40000"),
        at("10.0.0.2:80"),
        (1, 1),
        ACK,
        &query(),
    );
    let quic = in_udp(443, &[&[0x42; 60]]);
    let ospf = in_ip(89, &[&[0x42; 60]]);
    let frames = [
        arp,
        lldp,
        stp,
        ethernet(&tcp),
        ethernet(&quic),
        ethernet(&ospf),
    ];
    assert_eq!(listed(frames), [""; 0]);
}

#[test]
fn a_port_scan_hides_no_wrapper() {
    let scan = (10_000..30_000).map(|port| ethernet(&in_udp(port, &[&[0x42; 20]])));
    let wrapped = vec![ethernet(&in_udp(7000, &[&[1; 5], &query()])); 300];
    let lines = listed(scan.chain(wrapped));
    assert!(
        matches!(&lines[..], [line] if line.contains("UDP port 7000 with DNS")),
        "{lines:?}"
    );
}

#[test]
fn a_full_table_loses_no_count() {
    let wrappers = decoded((0xa000..0xb000).map(opaque)).unread_wrappers();
    let packets: u64 = wrappers.iter().map(|wrapper| wrapper.packets).sum();
    assert_eq!(packets, 0x1000);
    assert_eq!(wrappers[0].name, "other wrappers");
}
