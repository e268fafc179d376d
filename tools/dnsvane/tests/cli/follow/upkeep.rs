//! Freshness windows, retention and metrics, and a disk that is full.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use dnsvane_synth::demo;

use super::{
    FLAGS, Follower, TO_THE_END, assert_equals_one_read, cut, minutes, packets, traffic, write,
};
use crate::support::{Sandbox, cells, sum};

#[test]
fn freshness_is_estimated_for_windows_of_time_and_not_for_files() {
    let (sandbox, parts) = (Sandbox::new(), cut(&demo::capture(), 7));
    write(&sandbox, &parts, 0..3);
    let flags = "--freshness-every 20m";
    Follower::start(&sandbox, flags)
        .says("stored:")
        .stop()
        .exits(0);
    write(&sandbox, &parts, 3..7);
    Follower::start(&sandbox, &format!("{flags} {TO_THE_END}"))
        .stores(packets(&parts))
        .stop()
        .exits(0);

    let columns = "name rtype downloads changes freshness";
    let (ours, downloads) = (sandbox.rows("out/freshness"), sandbox.rows("out/downloads"));
    sandbox.ok("freshness out --to 2026-01-01T12:20");
    sandbox.ok("freshness out --from 2026-01-01T12:20");
    assert_eq!(
        ours.iter()
            .filter(|row| row["name"] == "edge.cdn.example" && row["rtype"] == "A")
            .count(),
        2
    );
    assert_eq!(
        cells(&ours, columns),
        cells(&sandbox.rows("out/freshness"), columns)
    );
    assert_eq!(downloads.len(), sandbox.rows("out/downloads").len());
}

#[test]
fn retention_removes_old_runs_and_never_a_capture_and_they_do_not_come_back() {
    for limit in ["--max-size 1KiB", "--keep 1s"] {
        let (sandbox, parts) = (Sandbox::new(), cut(&traffic(120, 150.0), 4));
        write(&sandbox, &parts, 0..4);
        Follower::start(&sandbox, &format!("{limit} {TO_THE_END}"))
            .reaches("16:57:33")
            .stop()
            .exits(0);
        let kept = sandbox.rows("out/transactions");
        assert_eq!(sandbox.rows("out/runs").len(), 1);
        assert!((1..60).contains(&kept.len()));

        Follower::start(&sandbox, TO_THE_END)
            .says("passed over 3 files")
            .stop()
            .exits(0);
        assert_eq!(sandbox.rows("out/transactions"), kept);
        assert_eq!(sandbox.tree("in").len(), 4);
    }
}

#[test]
fn the_metrics_count_each_transaction_and_each_file_once() {
    let (sandbox, parts) = (Sandbox::new(), minutes());
    let address = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let metrics = || {
        let (mut connection, mut page) = (TcpStream::connect(address).unwrap(), String::new());
        connection
            .write_all(b"GET /metrics HTTP/1.1\r\n\r\n")
            .unwrap();
        connection.read_to_string(&mut page).unwrap();
        page
    };
    write(&sandbox, &parts, 0..3);
    let follower =
        Follower::start(&sandbox, &format!("--metrics {address} --idle 3s")).reaches("12:01:30");
    write(&sandbox, &parts, 3..6);
    let _follower =
        follower.until(|_| metrics().contains("dnsvane_files_total{fate=\"metered\"} 6\n"));

    let (page, runs) = (metrics(), sandbox.rows("out/runs"));
    for line in [
        "status=\"answered\"} 600".into(),
        format!(
            "dnsvane_packets_total{{fate=\"dns_udp\"}} {}",
            sum(&runs, "packets")
        ),
        format!(
            "dnsvane_stored_until_seconds {}",
            parts[5].packets.last().unwrap().0 / 1_000_000_000
        ),
    ] {
        assert!(page.contains(&(line + "\n")), "{page}");
    }
}

#[test]
fn what_cannot_be_written_stays_in_the_captures_for_the_next_try() {
    let (sandbox, parts) = (Sandbox::new(), minutes());
    write(&sandbox, &parts, 0..6);
    let limited = format!(
        "ulimit -f 4; $0 read in --follow -o out {FLAGS} {TO_THE_END} 2>log & \
        for _ in $(seq 600); do grep -q 'tried again' log && break; sleep 0.1; done; kill $!; wait $!"
    );
    sandbox.shell(&limited).exits(1);
    assert!(
        fs::read_to_string(sandbox.path("log"))
            .unwrap()
            .contains("the next start on this folder will try again")
    );

    Follower::start(&sandbox, TO_THE_END)
        .stores(packets(&parts))
        .stop()
        .exits(0);
    assert_equals_one_read(&sandbox, &parts);
}
