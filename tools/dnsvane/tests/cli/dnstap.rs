//! dnstap files, from tidy and untidy senders.

use dnsvane_synth::dnstap::{self, CLIENT, Frame, RESOLVER};
use dnsvane_synth::packet::at;
use dnsvane_synth::{Capture, Dns};

use crate::support::{Row, Sandbox, cells, sum, transactions};

const MISSES: u16 = 30;
const NAME: &str = "www.example.org";

fn frames() -> Vec<Frame> {
    misses(MISSES, 8)
}

/// A resolver fetches a record every 10 s for a client, and the record changes every third time.
fn misses(count: u16, ttl: u32) -> Vec<Frame> {
    let miss = |number: u16| {
        let (time, address) = (f64::from(number) * 10.0, [192, 0, 2, (number / 3) as u8]);
        let (query, onward) = (
            Dns::query(number, NAME, 1),
            Dns::query(1000 + number, NAME, 1).clear(Dns::RD),
        );
        let own = at(&format!("10.0.0.53:{}", 5000 + number));
        let asked = Frame::query(
            CLIENT,
            time,
            at("10.0.1.1:4000"),
            at("10.0.0.53:53"),
            &query,
        );
        let sent = Frame::query(RESOLVER, time + 0.001, own, at("198.51.100.1:53"), &onward);
        let fetched = sent.answer(
            time + 0.021,
            &onward.authoritative().address(NAME, ttl, address),
        );
        let replied = asked.answer(time + 0.022, &query.reply().address(NAME, ttl, address));
        [asked, sent, fetched, replied]
    };
    (0..count).flat_map(miss).collect()
}

fn changed(change: impl FnMut(&mut Frame)) -> Vec<Frame> {
    let mut frames = frames();
    frames.iter_mut().for_each(change);
    frames
}

fn only(is_kept: impl Fn(&Frame) -> bool) -> Vec<Frame> {
    frames().into_iter().filter(is_kept).collect()
}

/// The same messages as packets.
fn packets(frames: &[Frame]) -> Vec<u8> {
    let packet = |frame: &Frame| {
        let (client, server) = frame.client.zip(frame.server).unwrap();
        match frame.response_time {
            Some(time) => (
                time,
                dnsvane_synth::packet::udp(server, client, &frame.response),
            ),
            None => (
                frame.query_time.unwrap(),
                dnsvane_synth::packet::udp(client, server, &frame.query),
            ),
        }
    };
    Capture {
        packets: frames.iter().map(packet).collect(),
    }
    .pcap()
}

fn true_rows() -> Vec<Row> {
    transactions(&packets(&frames()))
}

/// The sandbox's file is called `in.pcap`, since a log is known by its content.
fn logged(frames: &[Frame]) -> Sandbox {
    Sandbox::with(&dnstap::file(frames))
}

#[test]
fn a_log_gives_the_rows_of_its_packets_from_a_file_a_pipe_or_an_archive() {
    let (log, truth) = (dnstap::file(&frames()), true_rows());
    let sandbox = Sandbox::with(&log);
    sandbox
        .ok("read in.pcap -o file")
        .shows("120 dnstap frames from 1 input");
    sandbox.pipe("read - -o pipe", &log).exits(0);
    sandbox
        .shell("gzip -k in.pcap && $0 read in.pcap.gz -o packed")
        .exits(0);
    for dataset in ["file", "pipe", "packed"] {
        assert_eq!(sandbox.rows(&format!("{dataset}/transactions")), truth);
    }

    sandbox
        .ok("read in.pcap.gz -o file")
        .warns("already holds this input");
    assert_eq!(sandbox.rows("file/transactions"), truth);
    assert_eq!(
        sandbox.ok("inspect in.pcap --json").json()["inputs"][0]["dns_messages"],
        120
    );
}

#[test]
fn logs_and_captures_share_one_time_line_and_its_windows() {
    let sandbox = logged(&only(|frame| frame.kind >= CLIENT));
    sandbox.write(
        "upstream.pcap",
        &packets(&only(|frame| frame.kind < CLIENT)),
    );
    sandbox.ok("read in.pcap upstream.pcap -o out --to 2026-01-01T12:02:00");
    sandbox.ok("read in.pcap upstream.pcap -o out --from 2026-01-01T12:02:00");
    assert_eq!(sandbox.rows("out/transactions"), true_rows());
    assert_eq!(sum(&sandbox.rows("out/runs"), "packets_dnstap"), 60.0);
}

#[test]
fn every_protocol_has_its_transport() {
    let mut frames = only(|frame| frame.kind >= CLIENT)[..16].to_vec();
    (0..)
        .zip(&mut frames)
        .for_each(|(place, frame)| frame.protocol = 1 + place / 2);
    assert_eq!(
        cells(&transactions(&dnstap::file(&frames)), "transport"),
        [
            "udp",
            "tcp",
            "dot",
            "doh",
            "dnscrypt-udp",
            "dnscrypt-tcp",
            "doq",
            "null"
        ]
    );
}

#[test]
fn the_port_tells_dot_and_doh_where_the_sender_does_not() {
    for (protocol, server, transport) in [
        (2, "10.0.0.53:853", "dot"),
        (0, "10.0.0.53:443", "doh"),
        (0, "10.0.0.53:8443", "null"),
    ] {
        let frames = changed(|frame| (frame.protocol, frame.server) = (protocol, Some(at(server))));
        assert_eq!(
            cells(&transactions(&dnstap::file(&frames)), "transport"),
            [transport; 60]
        );
    }
}

#[test]
fn disorder_doubles_and_wrong_ports_change_no_row() {
    let mut untidy = Vec::new();
    for [asked, sent, mut fetched, replied] in frames().as_chunks().0.iter().cloned() {
        fetched.client = Some(at("10.0.0.53:9"));
        let double = Frame {
            response_time: replied.response_time.map(|time| time + 3_000_000),
            ..replied.clone()
        };
        untidy.extend([replied, fetched, double, asked, sent]);
    }
    let sandbox = logged(&untidy);
    sandbox
        .ok("read in.pcap -o out")
        .shows("30 responses logged twice");
    assert_eq!(sandbox.rows("out/transactions"), true_rows());
    assert_eq!(
        cells(
            &sandbox.rows("out/runs"),
            "packets response_copies repaired_ports"
        ),
        ["150 30 30"]
    );
}

#[test]
fn both_sides_join_without_the_resolvers_address() {
    let estimates = |frames: &[Frame]| {
        let sandbox = logged(frames);
        sandbox.ok("read in.pcap -o out");
        let rows = sandbox.rows("out/freshness");
        (
            cells(&rows, "cache"),
            cells(&rows, "vantage downloads freshness"),
        )
    };
    let (_, truth) = estimates(&frames());
    assert!(truth[0].starts_with("both 30"), "{truth:?}");

    let upstream_unknown =
        changed(|frame| frame.client = frame.client.filter(|_| frame.kind >= CLIENT));
    assert_eq!(
        estimates(&upstream_unknown),
        (vec!["10.0.0.53".into()], truth.clone())
    );
    let unknown = changed(|frame| match frame.kind {
        CLIENT.. => frame.server = None,
        _ => frame.client = Some(at("[::]:0")),
    });
    assert_eq!(estimates(&unknown), (vec!["0.0.0.0".into()], truth));
    logged(&unknown)
        .ok("read in.pcap")
        .warns("one from 0.0.0.0/8 stands in");
}

#[test]
fn responses_alone_are_timed_by_the_query_time_inside() {
    let sandbox = logged(&only(Frame::is_response));
    sandbox
        .ok("read in.pcap -o out")
        .warns("has responses but no queries (RESOLVER, CLIENT)");
    let (rows, columns) = (
        sandbox.rows("out/transactions"),
        "time status client id qname rd rtt_ns answer_digest",
    );
    assert_eq!(cells(&rows, columns), cells(&true_rows(), columns));
    assert!(rows.iter().all(|row| row["query_bytes"] == "null"));
}

#[test]
fn queries_alone_are_neither_lost_nor_retried() {
    let mut frames = only(|frame| !frame.is_response());
    // A second apart, the same question would look like a retry.
    let start = dnsvane_synth::START;
    frames.iter_mut().for_each(|frame| {
        frame.query_time = frame.query_time.map(|time| start + (time - start) / 10)
    });
    let sandbox = logged(&frames);
    sandbox
        .ok("read in.pcap -o out")
        .shows("in a log without responses");
    assert_eq!(
        cells(&sandbox.rows("out/transactions"), "status retry"),
        ["cut_off 0"; 60]
    );
    let explained = sandbox
        .ok("explain out --json")
        .warns("has queries but no responses");
    assert_eq!(explained.json()["incidents"], serde_json::json!([]));
}

#[test]
fn a_lost_response_is_still_loss() {
    let mut frames = frames();
    frames.remove(42);
    let statuses = cells(&transactions(&dnstap::file(&frames)), "status");
    assert_eq!(
        statuses
            .iter()
            .filter(|status| *status != "answered")
            .collect::<Vec<_>>(),
        ["unanswered"]
    );
}

#[test]
fn identities_become_sensors() {
    let mut frames = frames();
    let names = ["ams/1", "fra", ""].into_iter().cycle();
    for (miss, name) in frames.chunks_mut(4).zip(names) {
        miss.iter_mut()
            .for_each(|frame| frame.identity = name.into());
    }
    let sandbox = logged(&frames);
    for _ in 0..2 {
        sandbox.ok("read in.pcap -o out --sensor-from-identity --sensor rest");
        let expected = ["ams-1", "ams-1", "fra", "fra", "rest", "rest"].repeat(10);
        assert_eq!(cells(&sandbox.rows("out/transactions"), "sensor"), expected);
    }
}

#[test]
fn a_damaged_frame_is_named_and_counted_and_the_rest_is_kept() {
    let mut frames = frames();
    frames[100].kind = 99;
    let mut log = dnstap::file(&frames);
    let offset = dnstap::file(&frames[..50]).len() - 12;
    log[offset..offset + 9].fill(0xff);

    let sandbox = Sandbox::with(&log);
    sandbox
        .run("read in.pcap -o out")
        .exits(3)
        .warns(&format!("in.pcap is damaged at byte {offset}"));
    let counters = "packets packets_dnstap packets_log_damaged packets_log_unknown";
    assert_eq!(cells(&sandbox.rows("out/runs"), counters), ["120 118 1 1"]);
    sandbox
        .run("read in.pcap -o named --sensor-from-identity")
        .exits(3);
}

#[test]
fn log_and_every_analysis_say_the_same_of_a_log_as_of_its_packets() {
    let frames = misses(200, 60);
    let sandboxes = [logged(&frames), Sandbox::with(&packets(&frames))];
    for command in [
        "log",
        "explain",
        "latency",
        "freshness",
        "cache",
        "replicate",
    ] {
        let [of_log, of_packets] = sandboxes
            .each_ref()
            .map(|sandbox| sandbox.ok(&format!("{command} in.pcap")).stdout);
        assert!(!of_log.is_empty(), "{command}");
        assert_eq!(of_log, of_packets, "{command}");
    }
}
