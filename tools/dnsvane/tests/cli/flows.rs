//! Distributions, and their merging by `summary`.

use dnsvane_synth::Capture;
use dnsvane_synth::packet::at;

use crate::support::{Sandbox, cells, demo, number};
use crate::traffic::{client, question, server};

/// One query a second, each from another client, with these RTTs in milliseconds.
fn timed(rtts: impl IntoIterator<Item = f64>) -> Sandbox {
    let mut capture = Capture::default();
    for (id, rtt) in (0..).zip(rtts) {
        let ((query, response), client) = (
            question(id),
            at(&format!("10.0.{}.{}:40000", id % 2, id % 251)),
        );
        capture.exchange(
            (id.into(), rtt / 1000.0),
            client,
            server(),
            &query,
            &response,
        );
    }
    Sandbox::with(&capture.sorted().pcap())
}

#[test]
fn values_are_kept_in_order_of_arrival_then_binned() {
    let sandbox = timed([1500.0, 10.0, 18.0, 12.0, 30.0]);
    let flow = |flags: &str| {
        sandbox.ok(&format!("read in.pcap -o out --threads 4 {flags}"));
        cells(
            &sandbox.rows("out/flows"),
            "transform values_ms lower_ms upper_ms counts",
        )
        .remove(0)
    };
    assert_eq!(
        flow(""),
        "5 [10.0, 1500.0, 18.0, 12.0, 30.0] null null null"
    );
    assert_eq!(flow("--bin-count 3"), "6 null 0.0 1872.5 [0, 4, 1, 0]");
    assert_eq!(
        flow("--bin-count 3 --bins published --rtt-range 1ms..41ms"),
        "6 null 1.0 1510.0 [0, 4, 1, 0]"
    );
    assert_eq!(
        flow("--bin-count 3 --bins linear --rtt-range 10ms..30ms"),
        "1 null 10.0 30.0 [1, 2, 1, 1]"
    );
    assert_eq!(
        flow("--bin-count 3 --bins log --rtt-range 1ms..100ms"),
        "2 null 1.0 100.0 [0, 1, 3, 1]"
    );
}

#[test]
fn intervals_go_by_query_time_and_subnets_split_flows() {
    let sandbox = timed([10.0, 10.0, 10.0, 2000.0, 10.0]);
    sandbox.ok("read in.pcap -o out --interval 4s --by-subnet 24,48");
    let mut flows = cells(
        &sandbox.rows("out/flows"),
        "interval_start client_net answered max_ms",
    );
    flows.sort();
    assert_eq!(
        flows,
        [
            "1767268800000000 10.0.0.0/24 2 10.0",
            "1767268800000000 10.0.1.0/24 2 2000.0",
            "1767268804000000 10.0.0.0/24 1 10.0"
        ]
    );
}

#[test]
fn an_rtt_after_a_resend_is_ambiguous() {
    let ((query, response), mut capture) = (question(1), Capture::default());
    capture.udp(0.0, client(), server(), &query).exchange(
        (1.0, 0.02),
        client(),
        server(),
        &query,
        &response,
    );
    let sandbox = Sandbox::with(&capture.pcap());
    sandbox.ok("read in.pcap -o out");
    assert_eq!(
        cells(
            &sandbox.rows("out/flows"),
            "queries answered ambiguous p50_ms hdr"
        ),
        ["1 1 1 null null"]
    );
    assert_eq!(
        cells(
            &sandbox.rows("out/retries"),
            "retries lookups answered resend answer_mean_ms"
        ),
        ["1 1 1 1 1020.0"]
    );
}

#[test]
fn summary_merges_any_span_and_any_sensors() {
    let sandbox = timed((1..=1200).map(|step| f64::from(step) / 4.0));
    sandbox.ok("read in.pcap -o out --sensor a");
    sandbox.ok("read in.pcap -o out --sensor b --interval 1m --bins log");
    let merged = |flags: &str| {
        let server =
            sandbox.ok(&format!("summary out --json {flags}")).json()["servers"][0].clone();
        (
            server["queries"].as_u64().unwrap(),
            server["p50_ms"].as_f64().unwrap(),
        )
    };
    for (flags, queries, median) in [
        ("", 2400, 150.0),
        ("--sensor b", 1200, 150.0),
        ("--from 2026-01-01T12:10 --to 2026-01-01T12:15", 600, 187.5),
    ] {
        let got = merged(flags);
        assert!(
            got.0 == queries && (got.1 / median - 1.0).abs() < 0.01,
            "{flags}: {got:?}"
        );
    }
    assert_eq!(
        sandbox
            .rows("out/flows")
            .iter()
            .map(|flow| number(flow, "answered"))
            .sum::<f64>(),
        2400.0
    );
    sandbox
        .run("summary out --sensor c")
        .exits(1)
        .warns("from the sensors: a, b");
}

#[test]
fn summary_repeats_what_read_printed() {
    let sandbox = demo();
    let (mut read, again) = (
        sandbox.ok("read in.pcap -o out --json").json(),
        sandbox.ok("summary out --json").json(),
    );
    read["freshness"].take();
    assert_eq!(read, again);
}

#[test]
fn a_server_seen_one_way_is_not_called_lossy() {
    let mut capture = Capture::default();
    capture.udp(0.0, client(), server(), &question(1).0).udp(
        30.0,
        at("192.0.2.54:53"),
        client(),
        &question(2).1,
    );
    let sandbox = Sandbox::with(&capture.pcap());
    sandbox
        .ok("read in.pcap")
        .shows("192.0.2.53 (only queries), 192.0.2.54 (only responses)");
    assert!(sandbox.ok("read in.pcap --json").json()["servers"][0]["loss"].is_null());
}
