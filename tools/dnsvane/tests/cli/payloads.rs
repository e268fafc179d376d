//! What port 53 carries beside plain DNS: other protocols, PROXY headers, and several messages in one datagram.

use std::net::{IpAddr, SocketAddr};

use dnsvane_synth::packet::{ACK, at, udp};
use dnsvane_synth::{Capture, Connection, rng};
use rand::RngExt;

use crate::support::{Sandbox, cells, transactions};
use crate::traffic::{client, question, server, steady};

#[test]
fn a_vpn_on_port_53_is_counted_apart_and_makes_no_row() {
    let (mut capture, mut rng) = (steady(20, 0.1, |_| false), rng(1));
    let (inside, outside) = (at("10.0.0.77:51820"), at("203.0.113.9:53"));
    let mut tcp = Connection::new(inside, outside, 1);
    capture.packets.extend(
        tcp.handshake()
            .map(|packet| (dnsvane_synth::stamp(0.0), packet)),
    );
    for index in 0..400 {
        let noise: Vec<u8> = (0..rng.random_range(300..1200))
            .map(|_| rng.random())
            .collect();
        let length = (noise.len() as u16).to_be_bytes();
        let packet = match index % 4 {
            0 => udp(inside, outside, &noise),
            // A small header and a counter, as WireGuard has.
            1 => udp(
                outside,
                inside,
                &[&[4, 0, 0, 0, 9, 9, 9, 9, index as u8, 0, 0, 0], &noise[..]].concat(),
            ),
            2 => tcp.client(ACK, &[&length, &noise[..]].concat()),
            _ => tcp.server(ACK, &noise),
        };
        capture.push(f64::from(index) / 200.0, packet);
    }
    let sandbox = Sandbox::with(&capture.sorted().pcap());
    sandbox
        .ok("read in.pcap -o out")
        .shows("400 on a DNS port but not DNS");
    assert_eq!(
        cells(&sandbox.rows("out/transactions"), "status"),
        ["answered"; 20]
    );
}

/// A header with one further field, which says nothing.
fn proxy_header(client: SocketAddr) -> Vec<u8> {
    let (family, addresses) = match client.ip() {
        IpAddr::V4(address) => (0x12, address.octets().repeat(2)),
        IpAddr::V6(address) => (0x22, address.octets().repeat(2)),
    };
    let body = [
        &addresses[..],
        &client.port().to_be_bytes(),
        &[0, 53],
        &[4, 0, 1, 0],
    ]
    .concat();
    [
        &b"\r\n\r\n\0\r\nQUIT\n\x21"[..],
        &[family, 0, body.len() as u8],
        &body,
    ]
    .concat()
}

#[test]
fn the_client_is_the_one_in_the_proxy_header() {
    let mut capture = Capture::default();
    for (id, true_client) in (0..).zip(["203.0.113.7:5000", "[2001:db8::7]:6000"]) {
        let (time, header, (query, response)) =
            (f64::from(id), proxy_header(at(true_client)), question(id));
        capture.push(
            time,
            udp(
                client(),
                server(),
                &[header.clone(), query.bytes()].concat(),
            ),
        );
        capture.udp(time + 0.02, server(), client(), &response);

        let mut tcp = Connection::new(SocketAddr::new(client().ip(), 3000 + id), server(), 1);
        for packet in tcp.handshake() {
            capture.push(time + 0.1, packet);
        }
        let stream = [header, query.prefixed()].concat();
        for piece in stream.chunks(if id == 0 { 7 } else { 1000 }) {
            capture.push(time + 0.2, tcp.client(ACK, piece));
        }
        capture.push(time + 0.22, tcp.server(ACK, &response.prefixed()));
    }
    let expected = [
        "203.0.113.7 5000 udp",
        "203.0.113.7 5000 tcp",
        "2001:db8::7 6000 udp",
        "2001:db8::7 6000 tcp",
    ];
    let rows = transactions(&capture.pcap());
    assert_eq!(cells(&rows, "client client_port transport"), expected);
    assert_eq!(cells(&rows, "status"), ["answered"; 4]);
}

#[test]
fn an_offloaded_datagram_gives_each_of_its_messages() {
    let exchanges = [11, 12, 13, 4].map(question);
    let queries: Vec<u8> = exchanges
        .iter()
        .flat_map(|(query, _)| query.bytes())
        .collect();
    let responses: Vec<u8> = exchanges
        .iter()
        .flat_map(|(_, response)| response.bytes())
        .collect();
    let mut capture = Capture::default();
    capture
        .push(0.0, udp(client(), server(), &queries))
        .push(0.02, udp(server(), client(), &responses));
    assert_eq!(
        cells(&transactions(&capture.pcap()), "status damage"),
        ["answered null"; 4]
    );
}

#[test]
fn every_extended_error_is_kept() {
    let (query, response) = question(1);
    let response = response
        .option(15, &[0, 3])
        .option(10, &[0; 8])
        .option(15, b"\0\x16why");
    let rows = transactions(
        &Capture::default()
            .exchange((0.0, 0.02), client(), server(), &query, &response)
            .pcap(),
    );
    assert_eq!(
        cells(&rows, "extended_error extended_errors"),
        ["STALE_ANSWER STALE_ANSWER NO_REACHABLE_AUTHORITY"]
    );
}
