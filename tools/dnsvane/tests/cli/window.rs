//! Work that is split by time or by name gives the rows of the whole.

use crate::support::{cells, demo, sum};

#[test]
fn windows_add_up_to_the_whole_and_none_is_stored_twice() {
    let sandbox = demo();
    sandbox.ok("read in.pcap -o whole");
    let windows = [
        "--to 2026-01-01T12:10",
        "--from 2026-01-01T12:10 --to 2026-01-01T12:25",
        "--from 2026-01-01T12:25",
    ];
    for window in windows.iter().chain(&windows[1..2]) {
        sandbox.ok(&format!("read in.pcap -o parts {window}"));
    }
    for table in ["transactions", "flows", "retries"] {
        // The last digits of a sum depend on its order.
        let is_exact = |column: &String, _: &mut String| {
            !["mean_ms", "stddev_ms", "skewness", "answer_mean_ms"].contains(&&**column)
        };
        let [mut parts, mut whole] =
            ["parts", "whole"].map(|folder| sandbox.rows(&format!("{folder}/{table}")));
        parts
            .iter_mut()
            .chain(&mut whole)
            .for_each(|row| row.retain(is_exact));
        parts.sort();
        whole.sort();
        assert!(parts == whole, "{table}");
    }
    assert_eq!(
        sum(&sandbox.rows("parts/runs"), "packets"),
        sum(&sandbox.rows("whole/runs"), "packets")
    );
    sandbox
        .run("read in.pcap -o parts --from 2026-01-01T12:20")
        .exits(1)
        .warns("already holds part");
    sandbox
        .run("read in.pcap --from 2026-01-02 --to 2026-01-01")
        .exits(2);
    sandbox
        .ok("read in.pcap -o parts")
        .warns("replaces 3 earlier runs");
}

#[test]
fn shards_of_freshness_add_up_to_the_whole() {
    let sandbox = demo();
    sandbox.ok("read in.pcap -o whole");
    (1..=3).for_each(|part| {
        drop(sandbox.ok(&format!("freshness whole --shard {part}/3 -o parts/{part}")))
    });
    assert!(!sandbox.rows("parts/2/freshness").is_empty());
    let mut estimates = [
        "parts/1/freshness",
        "parts/2/freshness",
        "parts/3/freshness",
    ]
    .map(|table| sandbox.rows(table))
    .concat();
    estimates.sort();
    assert_eq!(estimates, sandbox.rows("whole/freshness"));
    assert!(cells(&estimates, "name").contains(&"edge.cdn.example".into()));
}

#[test]
fn inspect_lists_each_file_and_names_the_bad_ones() {
    let sandbox = demo();
    sandbox
        .write("notes.txt", b"this is no capture, and never was")
        .ok("inspect in.pcap")
        .shows("2026-01-01 12:39:59");
    let result = sandbox
        .run("inspect in.pcap notes.txt --json")
        .exits(3)
        .warns("notes.txt")
        .json();
    assert_eq!(
        result["inputs"][0]["packets"],
        sandbox.ok("read in.pcap --json").json()["counters"]["packets"]
    );
}
