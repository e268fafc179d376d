//! Odd clocks are repaired where that is possible, and named in any case.

use dnsvane_synth::{Capture, stamp};

use crate::support::{Sandbox, cells, sum, transactions};
use crate::traffic::{client, is_response, question, server, steady};

const SECOND: i64 = 1_000_000_000;

fn restamped(capture: &Capture, new_time: impl Fn(i64) -> i64) -> Capture {
    Capture {
        packets: capture
            .packets
            .iter()
            .map(|(time, packet)| (new_time(*time), packet.clone()))
            .collect(),
    }
}

#[test]
fn blocks_out_of_order_give_the_rows_of_the_sorted_file_and_count_once() {
    for gap in [0.05, 1.0] {
        let sorted = steady(400, gap, |id| id % 25 == 7);
        let blocks: Vec<_> = sorted.packets.chunks(199).collect();
        let shuffled = Capture {
            packets: [2, 0, 3, 1].map(|block| blocks[block]).concat(),
        }
        .pcap();
        let sandbox = Sandbox::with(&shuffled);
        sandbox
            .ok("read in.pcap -o out")
            .warns("sorted by their stamps");
        sandbox
            .ok("read in.pcap -o out")
            .warns("replaces 1 earlier run");
        assert!(sandbox.rows("out/transactions") == transactions(&sorted.pcap()));
        sandbox
            .pipe("read -", &shuffled)
            .exits(0)
            .warns("but not pipes");
    }
}

#[test]
fn the_queries_in_flight_keep_their_response_times_across_a_step() {
    let busy = steady(4000, 0.005, |id| id == 5);
    for step in [3600, 30, -5, -3600] {
        let stepped = restamped(&busy, |time| {
            if time < stamp(10.001) {
                time
            } else {
                time + step * SECOND
            }
        });
        let sandbox = Sandbox::with(&stepped.pcap());
        sandbox
            .ok("read in.pcap -o out")
            .warns("clock was set 1 time");
        let rows = sandbox.rows("out/transactions");
        let answered: Vec<_> = rows
            .iter()
            .filter(|row| row["status"] == "answered")
            .cloned()
            .collect();
        assert_eq!((rows.len(), answered.len()), (4000, 3999), "{step}");
        assert!(
            (sum(&answered, "rtt_ns") / 3999.0 - 2e7).abs() < 1e4,
            "{step}"
        );
    }
}

#[test]
fn a_slow_server_on_a_quiet_link_is_no_step() {
    let mut capture = Capture::default();
    for id in 0..10 {
        let (query, response) = question(id);
        capture.exchange(
            (f64::from(id) / 100.0, 20.0),
            client(),
            server(),
            &query,
            &response,
        );
    }
    let statuses = cells(&transactions(&capture.sorted().pcap()), "status");
    assert_eq!(statuses, [["unanswered"; 10], ["late"; 10]].concat());
}

#[test]
fn a_frozen_clock_is_named() {
    let frozen = restamped(&steady(200, 0.1, |_| false), |time| {
        if time < stamp(15.0) {
            time.min(stamp(5.0))
        } else {
            time
        }
    });
    Sandbox::with(&frozen.pcap())
        .ok("read in.pcap")
        .warns("clock stood still, or is too coarse, for 200 packets");
}

/// Reads the two directions of a link from two files, of which the second is stamped `ahead` nanoseconds too late.
fn read_skewed(
    capture: &Capture,
    is_second: impl Fn(&[u8]) -> bool,
    ahead: i64,
) -> (Vec<String>, String) {
    let (second, first) = capture
        .packets
        .iter()
        .cloned()
        .partition(|(_, packet)| is_second(packet));
    let sandbox = Sandbox::with(&Capture { packets: first }.pcap());
    sandbox.write(
        "second",
        &restamped(&Capture { packets: second }, |time| time + ahead).pcap(),
    );
    let run = sandbox.ok("read second in.pcap -o out");
    let mut rows = cells(&sandbox.rows("out/transactions"), "status rtt_ns");
    rows.dedup();
    (rows, run.stderr)
}

#[test]
fn a_skew_between_two_files_is_measured_or_bounded() {
    let capture = steady(100, 0.2, |_| false);
    // Every fifth query crosses the link the other way.
    let both_ways = |packet: &[u8]| is_response(packet) != packet[29].is_multiple_of(5);
    for ahead in [-300_000_000, 300_000_000, 100 * SECOND] {
        let (rows, warnings) = read_skewed(&capture, both_ways, ahead);
        assert_eq!(rows, ["answered 20000000"]);
        assert!(
            warnings.contains("the clock of second is about"),
            "{warnings}"
        );
    }

    let (rows, warnings) = read_skewed(&capture, is_response, -300_000_000);
    assert!(
        rows == ["answered 0"] && warnings.contains("too short by that of the quickest"),
        "{warnings}"
    );
    let (rows, warnings) = read_skewed(&capture, is_response, 0);
    assert!(
        rows == ["answered 20000000"] && !warnings.contains("warning"),
        "{warnings}"
    );
}
