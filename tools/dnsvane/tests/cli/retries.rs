//! What is a retry, and what only looks like one.

use std::net::SocketAddr;

use dnsvane_synth::packet::at;
use dnsvane_synth::{Capture, Dns};

use crate::support::{Sandbox, cells, sum, transactions};
use crate::traffic::{client, question, server};

/// The `retry` of each of some queries from one resolver, given when each is sent and how long its answer takes.
fn retries(sends: &[(f64, Option<f64>)], query: impl Fn(u16) -> Dns) -> Vec<String> {
    let mut capture = Capture::default();
    for (id, &(time, rtt)) in (0..).zip(sends) {
        let from = SocketAddr::new(server().ip(), 2000 + id);
        let to = SocketAddr::from(([198, 51, 100, id as u8 + 1], 53));
        let query = query(id).clear(Dns::RD);
        match rtt {
            Some(rtt) => capture.exchange((time, rtt), from, to, &query, &query.authoritative()),
            None => capture.udp(time, from, to, &query),
        };
    }
    let (last, answer) = question(99);
    capture.exchange((30.0, 0.01), client(), server(), &last, &answer);
    let rows = transactions(&capture.sorted().pcap());
    assert_eq!(rows.len(), sends.len() + 1);
    cells(&rows[..sends.len()], "retry")
}

#[test]
fn a_hasty_second_query_is_a_retry_only_if_the_first_is_lost() {
    let same = |id| Dns::query(id, "site.example", 1);
    assert_eq!(
        retries(
            &[(0.0, Some(0.06)), (0.015, Some(0.06)), (0.03, Some(0.06))],
            same
        ),
        ["0"; 3]
    );
    assert_eq!(
        retries(&[(0.0, Some(0.5)), (0.1, Some(0.02))], same),
        ["0"; 2]
    );
    assert_eq!(retries(&[(0.0, None), (0.1, Some(0.02))], same), ["0", "1"]);
    assert_eq!(
        retries(&[(0.0, None), (0.1, None), (0.3, Some(0.02))], same),
        ["0", "1", "2"]
    );
    assert_eq!(
        retries(&[(0.0, Some(0.6)), (0.4, Some(0.02))], same),
        ["0", "1"]
    );
}

#[test]
fn other_subnets_updates_and_notifies_are_lookups_of_their_own() {
    const NOTIFY: u16 = 4 << 11;
    const UPDATE: u16 = 5 << 11;
    let sends = [(0.0, None), (0.5, None), (1.0, Some(0.02))];
    assert_eq!(
        retries(&sends, |id| Dns::query(id, "cdn.example", 1)
            .client_subnet([10, id as u8, 0], 0)),
        ["0"; 3]
    );
    for opcode in [NOTIFY, UPDATE] {
        assert_eq!(
            retries(&sends, |id| Dns::query(id, "example", 6).set(opcode)),
            ["0"; 3]
        );
        assert_eq!(
            retries(&sends, |_| Dns::query(7, "example", 6).set(opcode)),
            ["0", "1", "2"]
        );
    }
}

#[test]
fn a_forwarder_on_its_clients_host_retries_nothing_for_them() {
    let (mut capture, (query, response)) = (Capture::default(), question(1));
    capture.exchange(
        (0.0, 2.0),
        at("127.0.0.1:4000"),
        at("127.0.0.1:53"),
        &query,
        &response,
    );
    capture.exchange(
        (0.5, 1.4),
        at("127.0.0.1:5000"),
        at("127.0.0.2:53"),
        &query,
        &response,
    );
    assert_eq!(
        cells(&transactions(&capture.sorted().pcap()), "retry"),
        ["0", "0"]
    );
}

#[test]
fn asking_again_after_badcookie_or_badvers_is_a_retry() {
    for rcode in [16, 23] {
        let (mut capture, (query, response)) = (Capture::default(), question(1));
        capture.exchange(
            (0.0, 0.02),
            client(),
            server(),
            &query,
            &query.reply().rcode(rcode),
        );
        capture.exchange(
            (0.021, 0.02),
            at("10.0.0.1:40001"),
            server(),
            &query,
            &response,
        );
        assert_eq!(cells(&transactions(&capture.pcap()), "retry"), ["0", "1"]);
    }
}

#[test]
fn a_stream_of_sends_is_not_one_long_duplicate() {
    let (mut capture, (query, response)) = (Capture::default(), question(1));
    for send in 0..10 {
        capture.udp(f64::from(send) * 0.008, client(), server(), &query);
    }
    let sandbox = Sandbox::with(&capture.udp(0.1, server(), client(), &response).pcap());
    sandbox.ok("read in.pcap -o out");
    assert_eq!(
        cells(&sandbox.rows("out/retries"), "retries duplicates"),
        ["4 5"]
    );
}

#[test]
fn a_truncated_answer_with_none_over_tcp_is_printed() {
    let (mut capture, (query, response)) = (Capture::default(), question(1));
    capture.exchange(
        (0.0, 0.02),
        client(),
        server(),
        &query,
        &query.reply().set(Dns::TC),
    );
    capture.exchange((20.0, 0.02), client(), server(), &query, &response);
    let sandbox = Sandbox::with(&capture.pcap());
    sandbox
        .ok("read in.pcap -o out")
        .shows("1 lookup needed TCP and got no answer");
    assert_eq!(sum(&sandbox.rows("out/retries"), "tcp_failed"), 1.0);
}
