//! DNS on other ports, and what only looks like it.

use dnsvane_synth::Capture;
use dnsvane_synth::packet::{self, ACK, at};

use crate::support::{Sandbox, cells, transactions};
use crate::traffic::{client, mixed, question};

#[test]
fn find_dns_gives_the_rows_that_the_port_would() {
    let mut capture = mixed();
    for (_, packet) in &mut capture.packets {
        let ports = if packet::is_v4(packet) { 20 } else { 40 };
        let port = packet[ports..ports + 4]
            .chunks_mut(2)
            .find(|port| **port == [0, 53])
            .unwrap();
        port.copy_from_slice(&5353_u16.to_be_bytes());
    }
    let sandbox = Sandbox::with(&capture.pcap());
    sandbox
        .ok("read in.pcap")
        .warns("no DNS was found")
        .shows("192.0.2.53:5353")
        .shows("meter it with --find-dns");
    sandbox
        .ok("read in.pcap -o found --find-dns")
        .shows("Found DNS at");
    sandbox.ok("read in.pcap -o given --port 5353 --port 53");
    assert_eq!(
        sandbox.rows("found/transactions"),
        sandbox.rows("given/transactions")
    );
    assert_eq!(
        cells(&sandbox.rows("found/transactions"), "id rtt_ns"),
        cells(&transactions(&mixed().pcap()), "id rtt_ns")
    );
}

#[test]
fn lookalikes_are_no_servers() {
    let ((query, response), mut capture) = (question(1), Capture::default());
    // An echo service, a reply with another ID, NetBIOS, mDNS and LLMNR.
    capture.exchange((0.0, 0.01), client(), at("10.0.0.7:7"), &query, &query);
    capture.exchange(
        (0.1, 0.01),
        client(),
        at("10.0.0.8:8"),
        &query,
        &question(2).1,
    );
    capture.exchange((0.2, 0.01), client(), at("10.0.0.9:137"), &query, &response);
    capture.exchange(
        (0.3, 0.01),
        at("10.0.0.1:5353"),
        at("10.0.0.9:5353"),
        &query,
        &response,
    );
    capture
        .udp(0.4, client(), at("224.0.0.251:5353"), &query)
        .udp(0.5, client(), at("224.0.0.252:5355"), &query);
    capture.push(
        0.6,
        packet::tcp(
            client(),
            at("10.0.0.9:853"),
            (1, 1),
            ACK,
            &[0x17, 3, 3, 0, 1, 0],
        ),
    );
    let sandbox = Sandbox::with(&capture.pcap());
    sandbox
        .ok("read in.pcap --find-dns")
        .shows("1 packet of encrypted DNS on port 853")
        .shows("4 mDNS or LLMNR");
    let summary = sandbox.ok("read in.pcap --find-dns --json").json();
    assert_eq!(
        (
            summary["other_servers"].to_string(),
            summary["counters"]["query_messages"].as_u64()
        ),
        ("{}".into(), Some(0))
    );
}
