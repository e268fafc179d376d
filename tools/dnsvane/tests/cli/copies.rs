//! A packet that the tap sees several times counts once, with its true client and server.

use std::net::SocketAddr;

use dnsvane_synth::file::{Frame, Pcap};
use dnsvane_synth::packet::{ACK, at, is_v4, udp};
use dnsvane_synth::{Capture, Connection, stamp};

use crate::support::{Row, Sandbox, cells};
use crate::traffic::{question, steady};

const IN: u8 = 3;
const OUT: u8 = 4;

/// A capture as `tcpdump -i any` makes it.
#[derive(Default)]
struct Any(Vec<Frame>);

impl Any {
    /// `mark` is the IPv4 identification, and `hops` how many routers the packet has passed.
    fn see(&mut self, time: f64, direction: u8, mut packet: Vec<u8>, (mark, hops): (u16, u8)) {
        let ether_type = if is_v4(&packet) {
            packet[4..6].copy_from_slice(&mark.to_be_bytes());
            packet[8] -= hops;
            [0x08, 0x00]
        } else {
            packet[7] -= hops;
            [0x86, 0xdd]
        };
        let header = [
            &ether_type[..],
            &[0, 0, 0, 0, 0, 2, 0, 1, direction, 6],
            &[0; 8],
        ]
        .concat();
        self.0
            .push(Frame::new(stamp(time), [header, packet].concat()));
    }

    /// The rows, and the copies of queries and of responses.
    fn read(mut self) -> (Vec<Row>, String) {
        self.0.sort_by_key(|frame| frame.time);
        read(
            &Pcap {
                link: 276,
                ..Pcap::default()
            }
            .file(&self.0),
        )
    }
}

fn read(capture: &[u8]) -> (Vec<Row>, String) {
    let sandbox = Sandbox::with(capture);
    sandbox.ok("read in.pcap -o out --no-freshness");
    let copies = cells(&sandbox.rows("out/runs"), "query_copies response_copies").remove(0);
    (sandbox.rows("out/transactions"), copies)
}

const COLUMNS: &str = "status client server server_port sends rtt_ns";

/// One exchange that NAT turns from `inside` into `outside`, each a client and a server.
fn through_nat(inside: [&str; 2], outside: [&str; 2], mark: u16) -> (Vec<String>, String) {
    let (inside, outside) = (inside.map(at), outside.map(at));
    let (query, response) = question(1);
    let mut any = Any::default();
    any.see(
        0.0,
        IN,
        udp(inside[0], inside[1], &query.bytes()),
        (mark, 0),
    );
    any.see(
        0.000_02,
        OUT,
        udp(outside[0], outside[1], &query.bytes()),
        (mark, 1),
    );
    any.see(
        0.02,
        IN,
        udp(outside[1], outside[0], &response.bytes()),
        (2 * mark, 0),
    );
    any.see(
        0.020_02,
        OUT,
        udp(inside[1], inside[0], &response.bytes()),
        (2 * mark, 1),
    );
    let (rows, copies) = any.read();
    (cells(&rows, COLUMNS), copies)
}

#[test]
fn nat_of_either_end_or_both_keeps_the_first_client_and_the_last_server() {
    let v4 = ["10.1.0.5:4000", "10.96.0.10:53"];
    let v6 = ["[fd00::5]:4000", "[fd96::10]:53"];
    let cases = [
        (v4, ["10.1.0.5:4000", "10.2.0.9:53"], "10.1.0.5 10.2.0.9 53"),
        (
            v4,
            ["192.0.2.1:6000", "10.96.0.10:53"],
            "10.1.0.5 10.96.0.10 53",
        ),
        (
            v4,
            ["192.0.2.1:6000", "10.2.0.9:5353"],
            "10.1.0.5 10.2.0.9 5353",
        ),
        (v6, ["[fd00::5]:4000", "[fd02::9]:53"], "fd00::5 fd02::9 53"),
        (
            v6,
            ["[2001:db8::1]:6000", "[fd02::9]:53"],
            "fd00::5 fd02::9 53",
        ),
    ];
    for (inside, outside, ends) in cases {
        for mark in [0, 777] {
            let expected = (
                vec![format!("answered {ends} 1 20000000")],
                "1 1".to_owned(),
            );
            assert_eq!(
                through_nat(inside, outside, mark),
                expected,
                "{outside:?} {mark}"
            );
        }
    }
}

#[test]
fn a_tcp_connection_through_nat_is_one() {
    let mut any = Any::default();
    let (query, response) = question(1);
    for (delay, direction, server) in [(0.0, IN, "10.96.0.10:53"), (0.000_02, OUT, "10.2.0.9:53")] {
        let mut tcp = Connection::new(at("10.1.0.5:4000"), at(server), 9);
        for (step, packet) in (0..).zip(tcp.handshake()) {
            any.see(
                f64::from(step) * 0.001 + delay,
                direction,
                packet,
                (step + 1, 0),
            );
        }
        any.see(
            0.01 + delay,
            direction,
            tcp.client(ACK, &query.prefixed()),
            (4, 0),
        );
        any.see(
            0.03 - delay,
            IN + OUT - direction,
            tcp.server(ACK, &response.prefixed()),
            (5, 0),
        );
    }
    let (rows, copies) = any.read();
    assert_eq!(
        (cells(&rows, COLUMNS), &*copies),
        (
            vec!["answered 10.1.0.5 10.2.0.9 53 1 19980000".into()],
            "1 1"
        )
    );
}

#[test]
fn a_redirect_on_loopback_is_found_by_its_first_response() {
    let mut any = Any::default();
    for id in 0..4 {
        let (client, (query, response)) =
            (SocketAddr::from(([127, 0, 0, 1], 5000 + id)), question(id));
        any.see(
            f64::from(id) * 5.0,
            IN,
            udp(client, at("127.0.0.11:41953"), &query.bytes()),
            (id + 1, 0),
        );
        if id > 0 {
            any.see(
                f64::from(id) * 5.0 + 0.02,
                IN,
                udp(at("127.0.0.11:53"), client, &response.bytes()),
                (id + 9, 0),
            );
        }
    }
    assert_eq!(
        cells(&any.read().0, "status"),
        ["unanswered", "answered", "answered", "answered"]
    );
}

#[test]
fn a_mirror_port_that_repeats_each_frame_changes_no_row() {
    let once = steady(100, 0.2, |id| id % 10 == 3 && id < 50);
    let mut twice = once.packets.clone();
    twice.extend(
        once.packets
            .iter()
            .map(|(time, packet)| (time + 30_000, packet.clone())),
    );
    assert_eq!(
        read(&Capture { packets: twice }.sorted().pcap()),
        (read(&once.pcap()).0, "100 95".into())
    );
}

#[test]
fn a_forwarder_two_clients_and_two_servers_are_no_copies() {
    let pairs = [
        // A forwarder that keeps the ID.
        [
            (IN, "[fd00::5]:4000", "[fd00::53]:53"),
            (OUT, "[fd00::53]:4000", "[fd02::9]:53"),
        ],
        // Two forwarders that pass on one query.
        [
            (IN, "10.0.0.1:4000", "10.0.0.53:53"),
            (IN, "10.0.0.2:4000", "10.0.0.53:53"),
        ],
        // A stub that asks all its servers from one socket.
        [
            (OUT, "[fd00::5]:4000", "[fd00::53]:53"),
            (OUT, "[fd00::5]:4000", "[fd00::54]:53"),
        ],
    ];
    for pair in pairs {
        let (mut any, (query, response)) = (Any::default(), question(1));
        for (delay, (direction, client, server)) in [0.0, 0.000_1].into_iter().zip(pair) {
            any.see(
                delay,
                direction,
                udp(at(client), at(server), &query.bytes()),
                (0, 0),
            );
            any.see(
                0.02 - delay,
                IN + OUT - direction,
                udp(at(server), at(client), &response.bytes()),
                (0, 0),
            );
        }
        let (rows, copies) = any.read();
        assert_eq!(
            (cells(&rows, "status"), &*copies),
            (vec!["answered".to_owned(); 2], "0 0"),
            "{pair:?}"
        );
    }
}
