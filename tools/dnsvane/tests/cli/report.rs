//! `dnsvane report`, as a file. The system tests open it in a browser.

use std::net::SocketAddr;

use dnsvane_synth::packet::at;
use dnsvane_synth::{Capture, Dns};

use crate::support::{Sandbox, demo};

fn page(sandbox: &Sandbox) -> String {
    sandbox.ok("read in.pcap -o out --no-freshness");
    sandbox.ok("report out -o -").stdout
}

#[test]
fn it_runs_the_missing_analyses_and_leaves_the_dataset_alone() {
    let sandbox = demo();
    let (first, files) = (page(&sandbox), sandbox.tree("out"));
    assert!(
        ["became slower together", "edge.cdn.example", "<svg"]
            .iter()
            .all(|text| first.contains(text))
    );
    assert!(!first.contains("s3fifo") && !files.iter().any(|file| file.ends_with("modes")));
    sandbox.ok("cache out");
    sandbox.ok("replicate out");
    let second = sandbox.ok("report out -o -").stdout;
    assert!(second.contains("s3fifo") && second.contains("beehive"));
    sandbox
        .run("report out -o missing/report.html")
        .exits(1)
        .warns("missing/report.html");
}

#[test]
fn no_packet_or_one_gives_a_page_without_nonsense() {
    let mut one = Capture::default();
    one.udp(
        0.0,
        at("10.0.0.1:4000"),
        at("10.0.0.2:53"),
        &Dns::query(1, "a.example", 1),
    );
    for capture in [Capture::default(), one] {
        let page = page(&Sandbox::with(&capture.pcap()));
        let body = page
            .split_once("<body")
            .unwrap()
            .1
            .split_once("<script")
            .unwrap()
            .0;
        assert!(
            body.contains("<h1")
                && !["NaN", "inf ", "1970"]
                    .iter()
                    .any(|text| body.contains(text)),
            "{body}"
        );
    }
}

#[test]
fn a_week_of_10_000_servers_stays_under_5_mb_and_says_what_it_leaves_out() {
    let (mut capture, query) = (Capture::default(), Dns::query(1, "a.example", 1));
    for number in 0..240_000_u32 {
        // Half of the queries go to 100 busy servers, which get charts.
        let [.., high, low] =
            (number / 2 % if number % 2 == 0 { 10_000 } else { 100 }).to_be_bytes();
        let (server, rtt) = (
            SocketAddr::from(([198, 18, high, low], 53)),
            0.02 + f64::from(number.wrapping_mul(2_654_435_761) >> 22) * 1e-5,
        );
        capture.exchange(
            (f64::from(number) * 2.52, rtt),
            at("10.0.0.1:4000"),
            server,
            &query,
            &query.authoritative(),
        );
    }
    let page = page(&Sandbox::with(&capture.pcap()));
    println!("{} bytes", page.len());
    assert!(page.len() < 5_000_000 && page.contains("lossiest servers, of 10,000"));
}

#[test]
fn the_page_covers_the_time_that_it_says() {
    let sandbox = demo();
    let whole = page(&sandbox);
    sandbox.ok("freshness out --to 2026-01-01T12:15");
    assert!(sandbox.ok("report out -o -").stdout == whole);
    sandbox
        .ok("report out -o - --from 2026-01-01T12:21 --to 2026-01-01T12:24")
        .shows("12:20:00 to 12:25:00");
}
