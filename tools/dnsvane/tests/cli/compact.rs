//! `dnsvane compact`.

use std::time::Duration;

use crate::support::{Row, Sandbox, demo};

/// The demo, stored as eight runs.
fn scattered() -> Sandbox {
    let sandbox = demo();
    for minute in (0..40).step_by(5) {
        sandbox.ok(&format!(
            "read in.pcap -o out --from 2026-01-01T12:{minute:02} --to 2026-01-01T12:{:02}",
            minute + 5
        ));
    }
    sandbox
}

fn tables(sandbox: &Sandbox, folder: &str) -> [Vec<Row>; 5] {
    ["transactions", "flows", "retries", "runs", "downloads"]
        .map(|table| sandbox.rows(&format!("{folder}/{table}")))
}

#[test]
fn files_are_merged_and_rows_are_kept() {
    let sandbox = scattered();
    let (rows, summary) = (tables(&sandbox, "out"), sandbox.ok("summary out").stdout);
    let result = sandbox.ok("compact out --json").json();
    assert_eq!(
        (&result["files_before"], &result["files_after"]),
        (&56.into(), &7.into())
    );
    assert!(tables(&sandbox, "out") == rows);
    assert_eq!(sandbox.ok("summary out").stdout, summary);
    sandbox
        .run("read in.pcap -o out")
        .exits(1)
        .warns("already holds part of this input");
}

#[test]
fn clustering_keeps_every_row_and_is_done_once() {
    let sandbox = scattered();
    let searches = [
        "--name bank.example",
        "--name exact:nowhere.example",
        "--server 198.51.100.40",
        "--type not:A",
    ];
    let found = || searches.map(|filter| sandbox.run(&format!("log out {filter}")).stdout);
    let before = (tables(&sandbox, "out"), found());

    let clustered = |column: &str| {
        sandbox
            .ok(&format!("compact out --cluster-by {column} --json"))
            .json()["clustered"]
            .clone()
    };
    assert_eq!(["qname", "qname", "client"].map(clustered), [8, 0, 1]);
    assert!((tables(&sandbox, "out"), found()) == before);
}

#[test]
fn a_kill_at_any_moment_loses_and_doubles_nothing() {
    let sandbox = scattered();
    let rows = tables(&sandbox, "out");
    for milliseconds in [2, 5, 9, 14, 20, 30, 45, 70, 100] {
        sandbox.shell("rm -rf copy && cp -r out copy").exits(0);
        let mut child = sandbox.command("compact copy").spawn().unwrap();
        std::thread::sleep(Duration::from_millis(milliseconds));
        child.kill().and_then(|()| child.wait()).unwrap();
        assert!(tables(&sandbox, "copy") == rows, "after {milliseconds} ms");
        assert_eq!(sandbox.ok("compact copy --json").json()["files_after"], 7);
        assert_eq!(
            sandbox
                .tree("copy")
                .iter()
                .filter(|path| path.is_file())
                .count(),
            7
        );
    }
}

#[test]
fn settings_that_cannot_take_effect_any_more_are_not_ignored_in_silence() {
    let sandbox = demo();
    sandbox.write("other.pcap", &crate::traffic::mixed().pcap());
    for command in [
        "read in.pcap -o out",
        "read other.pcap -o out",
        "compact out",
    ] {
        sandbox.ok(command);
    }
    sandbox
        .ok("read in.pcap -o out --timeout 1s")
        .warns("with other settings");
    sandbox
        .run("read in.pcap -o out --mask 24,48")
        .exits(1)
        .warns("other --anonymize or --mask");
}
