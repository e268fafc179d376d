//! A command changes the rows in its scope, and no others.

use std::io::Write;
use std::process::Stdio;

use dnsvane_synth::cache::{Kind, Model};
use dnsvane_synth::{Capture, Dns};

use crate::support::{Row, Run, Sandbox, cells, demo, fixture, sum};
use crate::traffic::{cached, client, mixed, server};

fn of_sensor(sandbox: &Sandbox, table: &str, sensor: &str) -> Vec<Row> {
    let mut rows = sandbox.rows(&format!("out/{table}"));
    rows.retain(|row| row["sensor"] == sensor);
    assert!(!rows.is_empty(), "{table} has nothing of {sensor}");
    rows
}

/// Two sensors that each see one side of the same resolver.
fn one_resolver_from_two_sensors() -> Sandbox {
    let sandbox = Sandbox::new();
    for (sensor, side) in [("inside", Kind::Reply), ("outside", Kind::Download)] {
        let mut capture = Capture::default();
        cached(
            &mut capture,
            "www.example",
            &Model::default(),
            &[side],
            "192.0.2.53:999",
        );
        sandbox.write(sensor, &capture.sorted().pcap());
        sandbox.ok(&format!("read {sensor} -o out --sensor {sensor}"));
    }
    sandbox
}

#[test]
fn a_record_that_two_sensors_share_is_pooled_again_when_one_is_read_again() {
    let sandbox = one_resolver_from_two_sensors();
    sandbox.ok("freshness out");
    let pooled = [sandbox.rows("out/freshness"), sandbox.rows("out/downloads")];
    assert_eq!(cells(&pooled[0], "sensor vantage"), ["null both"]);
    for sensor in ["inside", "inside", "outside"] {
        sandbox.ok(&format!("read {sensor} -o out --sensor {sensor}"));
        assert!([sandbox.rows("out/freshness"), sandbox.rows("out/downloads")] == pooled);
    }
}

#[test]
fn a_narrow_estimate_stays_beside_a_wide_one_and_no_download_is_lost_or_doubled() {
    let sandbox = demo();
    sandbox.ok("read in.pcap -o out");
    let (downloads, wide) = (sandbox.rows("out/downloads"), sandbox.rows("out/freshness"));
    let seen_upstream = |rows: &[Row]| {
        let seen: Vec<Row> = rows
            .iter()
            .filter(|row| row["name"] == "edge.cdn.example")
            .cloned()
            .collect();
        cells(&seen, "time cache vantage")
    };
    for _ in 0..2 {
        sandbox
            .ok("freshness out --from 2026-01-01T12:10 --to 2026-01-01T12:30")
            .warns("stay beside the new ones");
        assert_eq!(
            seen_upstream(&sandbox.rows("out/downloads")),
            seen_upstream(&downloads)
        );
    }
    let both = sandbox.rows("out/freshness");
    assert!(both.len() > wide.len() && wide.iter().all(|row| both.contains(row)));
    sandbox.ok("freshness out");
    assert!(sandbox.rows("out/freshness") == wide && sandbox.rows("out/downloads") == downloads);
}

#[test]
fn an_analysis_of_a_new_sensor_leaves_the_rows_of_format_1_alone() {
    let sandbox = demo();
    sandbox
        .shell(&format!("cp -r {} out", fixture("format-1").display()))
        .exits(0);
    let old = || ["freshness", "modes"].map(|table| of_sensor(&sandbox, table, "default"));
    let before = old();
    sandbox.ok("read in.pcap -o out --sensor new");
    for command in ["freshness", "latency"] {
        sandbox.ok(&format!("{command} out --sensor new"));
    }
    assert!(old() == before);
}

#[test]
fn reading_again_under_a_mask_removes_the_results_that_show_addresses() {
    let sandbox = demo();
    for command in ["read in.pcap -o out", "freshness out", "latency out"] {
        sandbox.ok(command);
    }
    sandbox
        .ok("read in.pcap -o out --mask 8,16 --no-freshness")
        .warns("earlier analyses of this input are removed");
    assert_eq!(
        ["downloads", "freshness", "modes"]
            .map(|table| sandbox.rows(&format!("out/{table}")).len()),
        [0; 3]
    );
}

#[test]
fn ctrl_c_ends_a_pipe_and_keeps_what_was_read() {
    let sandbox = Sandbox::new();
    let mut child = sandbox
        .command("read - -o out")
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    let mut pipe = child.stdin.take().unwrap();
    pipe.write_all(&mixed().pcap()).unwrap();
    sandbox.wait_for("out");
    sandbox.shell(&format!("kill -INT {}", child.id())).exits(0);
    Run::of(child.wait_with_output().unwrap())
        .exits(0)
        .warns("what was read is kept");
    assert_eq!(sum(&sandbox.rows("out/transactions"), "sends"), 40.0);
}

#[test]
fn a_wild_stamp_anywhere_leaves_the_counters_of_a_window_right() {
    let mut capture = Capture::default();
    for id in 0..600 {
        let query = Dns::query(id, "www.example", 1);
        capture.exchange(
            (f64::from(id), 0.02),
            client(),
            server(),
            &query,
            &query.reply(),
        );
    }
    for (position, ahead) in [
        (0, 1e8),
        (50, 1e8),
        (50, 3600.0),
        (500, 200.0),
        (700, 3600.0),
    ] {
        let mut packets = capture.packets.clone();
        let not_dns = dnsvane_synth::packet::ip(client().ip(), server().ip(), 253, &[]);
        packets.insert(
            position,
            (dnsvane_synth::stamp(position as f64 / 2.0 + ahead), not_dns),
        );
        let sandbox = Sandbox::with(&Capture { packets }.pcap());
        sandbox.ok("read in.pcap -o out --from 2026-01-01T12:05 --to 2026-01-01T12:08");
        assert_eq!(
            cells(
                &sandbox.rows("out/runs"),
                "query_messages response_messages"
            ),
            ["180 180"],
            "{position}"
        );
        assert_eq!(sandbox.rows("out/transactions").len(), 180);
    }
}

#[test]
fn a_tilde_in_a_path_is_the_home_folder() {
    let sandbox = Sandbox::with(&mixed().pcap());
    sandbox
        .shell("mkdir home && HOME=$PWD/home $0 read in.pcap --output=~/x")
        .exits(0);
    assert_eq!(sandbox.rows("home/x/transactions").len(), 40);
    assert!(!sandbox.path("~").exists());
}
