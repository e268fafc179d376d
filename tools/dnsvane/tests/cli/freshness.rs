//! Freshness through the binary. The estimators have tests of their own.

use dnsvane_synth::cache::{Kind, Law, Model, Until};
use dnsvane_synth::packet::at;
use dnsvane_synth::{Capture, Dns};

use crate::support::{Sandbox, cells, demo, number, sum};
use crate::traffic::{cached, client, mixed, server};

const OUTGOING: &str = "192.0.2.53:50000";

#[test]
fn each_vantage_finds_the_true_freshness() {
    let model = Model {
        law: Law::Pareto(3.0),
        probes: Some(4.0),
        rounds_up: true,
        ..Model::default()
    };
    let vantages: [(&str, &[Kind]); 4] = [
        ("upstream", &[Kind::Download]),
        ("client", &[Kind::Reply]),
        ("both", &[Kind::Download, Kind::Reply]),
        ("probe", &[Kind::ProbeHit, Kind::ProbeMiss]),
    ];
    for (vantage, sides) in vantages {
        let mut capture = Capture::default();
        let truth = cached(&mut capture, "www.example", &model, sides, OUTGOING);
        let sandbox = Sandbox::with(&capture.sorted().pcap());
        sandbox.ok("read in.pcap -o out");
        let (rows, downloads) = (sandbox.rows("out/freshness"), sandbox.rows("out/downloads"));
        assert_eq!(
            cells(&rows, "cache name rtype vantage caveats"),
            [format!("192.0.2.53 www.example A {vantage} []")]
        );
        assert!(
            (number(&rows[0], "freshness") - truth).abs() < 0.02,
            "{vantage}: {} against {truth}",
            rows[0]["freshness"]
        );
        assert!(
            (number(&rows[0], "freshness_low")..number(&rows[0], "freshness_high"))
                .contains(&truth)
        );
        assert_eq!(
            downloads
                .iter()
                .filter(|row| row["changed"] == "true")
                .count() as f64,
            number(&rows[0], "changes")
        );
        assert!(
            vantage == "probe" || downloads.len().abs_diff(1000) <= 5,
            "{vantage}: {}",
            downloads.len()
        );
    }
}

#[test]
fn resolver_joins_two_addresses_and_is_remembered() {
    let mut capture = Capture::default();
    cached(
        &mut capture,
        "www.example",
        &Model {
            until: Until::Downloads(50),
            ..Model::default()
        },
        &[Kind::Download, Kind::Reply],
        "192.0.2.7:1",
    );
    let sandbox = Sandbox::with(&capture.sorted().pcap());
    let vantages = |arguments: &str| {
        sandbox.ok(arguments);
        let mut found = cells(&sandbox.rows("out/freshness"), "cache vantage");
        found.sort();
        found
    };
    assert_eq!(
        vantages("read in.pcap -o out"),
        ["192.0.2.53 client", "192.0.2.7 upstream"]
    );
    assert_eq!(
        vantages("read in.pcap -o out --resolver 192.0.2.53=192.0.2.7"),
        ["192.0.2.53 both"]
    );
    assert_eq!(vantages("freshness out --em plain"), ["192.0.2.53 both"]);
}

pub(crate) fn sorted_cells(sandbox: &Sandbox, columns: &str) -> Vec<String> {
    let mut found = cells(&sandbox.rows("out/freshness"), columns);
    found.sort();
    found
}

/// A download every 10 s for ten minutes. `answer` gets the download's number.
fn downloads(answer: impl Fn(u8, Dns) -> Dns) -> Sandbox {
    let mut capture = Capture::default();
    for step in 0..60 {
        let query = Dns::query(step.into(), "www.example", 1).clear(Dns::RD);
        capture.exchange(
            (f64::from(step) * 10.0, 0.01),
            at(OUTGOING),
            at("198.51.100.1:53"),
            &query,
            &answer(step, query.authoritative()),
        );
    }
    let sandbox = Sandbox::with(&capture.pcap());
    sandbox.ok("read in.pcap -o out");
    sandbox
}

#[test]
fn each_link_of_a_chain_has_a_row_and_rotation_is_no_change() {
    let sandbox = downloads(|step, response| {
        let chain = response.alias("www.example", 3600, "edge.cdn.example");
        (0..3).fold(chain, |response, host| {
            response.address("edge.cdn.example", 9, [10, step / 20, 0, (host + step) % 3])
        })
    });
    assert_eq!(
        sorted_cells(&sandbox, "name downloads changes ttl_mean_s"),
        ["edge.cdn.example 60 2 9.0", "www.example 60 0 3600.0"]
    );
    sandbox
        .ok("freshness out --name WWW.example.")
        .shows("edge.cdn.example A at 192.0.2.53");
}

#[test]
fn answers_for_different_subnets_are_different_records() {
    let sandbox = downloads(|step, response| {
        response.client_subnet([10, 0, step % 2], 24).address(
            "www.example",
            19,
            [10, 0, 0, step % 2],
        )
    });
    assert_eq!(
        cells(
            &sandbox.rows("out/freshness"),
            "client_subnet changes freshness caveats"
        ),
        [
            r#"10.0.0.0/24 0 1.0 ["client_subnet"]"#,
            r#"10.0.1.0/24 0 1.0 ["client_subnet"]"#
        ]
    );
}

#[test]
fn referrals_errors_and_truncated_replies_are_no_downloads() {
    let sandbox = downloads(|step, response| match step % 4 {
        0 => response.address("www.example", 39, [10; 4]),
        1 => response.address("www.example", 39, [11; 4]).set(Dns::TC),
        2 => response.address("www.example", 39, [12; 4]).rcode(2),
        _ => response.clear(Dns::AA).referral("example", "ns.example"),
    });
    assert_eq!(
        cells(&sandbox.rows("out/freshness"), "downloads changes"),
        ["15 0"]
    );
}

#[test]
fn pooling_splits_the_series_where_the_meter_was_off() {
    let mut capture = Capture::default();
    cached(
        &mut capture,
        "www.example",
        &Model {
            until: Until::Seconds(3000.0),
            ..Model::default()
        },
        &[Kind::Reply],
        OUTGOING,
    );
    let (packets, sandbox) = (capture.sorted().packets, Sandbox::new());
    for (name, part) in [("a", &packets[..2000]), ("b", &packets[2060..])] {
        sandbox
            .write(
                name,
                &Capture {
                    packets: part.into(),
                }
                .pcap(),
            )
            .ok(&format!("read {name} -o out"));
    }
    let windows = sandbox.rows("out/freshness");
    sandbox.ok("freshness out");
    let pooled = sandbox.rows("out/freshness");
    assert_eq!(
        (windows.len(), cells(&pooled, "caveats")),
        (2, vec![r#"["capture_gaps"]"#.into()])
    );
    assert_eq!(sum(&pooled, "changes"), sum(&windows, "changes"));
}

#[test]
fn too_few_downloads_get_a_short_true_answer() {
    let mut capture = mixed();
    for step in 0..3 {
        let query = Dns::query(step, "again.example", 1);
        capture.exchange(
            (f64::from(step) * 400.0, 0.01),
            client(),
            server(),
            &query,
            &query.reply().address("again.example", 300, [1; 4]),
        );
    }
    let sandbox = Sandbox::with(&capture.sorted().pcap());
    sandbox.ok("read in.pcap -o out");
    let run = sandbox
        .ok("freshness out")
        .shows("39 records had fewer than 10 downloads; about 68 min of capture");
    assert!(run.stdout.lines().count() <= 3);
}

#[test]
fn the_list_advises_and_name_explains() {
    let sandbox = demo();
    sandbox.ok("read in.pcap -o out --no-freshness");
    let listing = sandbox.ok("freshness out --target 0.95 --json").json();
    let records = listing["records"].as_array().unwrap();
    let safe_end = |row: &serde_json::Value| {
        let value = |key: &str| row[key].as_f64().unwrap();
        value("stale_replies") * (1.0 - value("freshness_high")) / (1.0 - value("freshness"))
    };
    assert!(records.is_sorted_by(|a, b| safe_end(a) >= safe_end(b)));
    let record = |name: &str| {
        records
            .iter()
            .find(|record| record["name"] == name)
            .unwrap()
    };
    assert!(
        (2..=9).contains(
            &record("edge.cdn.example")["advised_ttl_s"]
                .as_u64()
                .unwrap()
        )
    );
    assert!(record("home.dyn.example")["advised_ttl_s"].is_null());
    sandbox
        .ok("freshness out")
        .shows("Only the zone's owner can set an advised TTL");

    let tables = sandbox.tree("out");
    sandbox
        .ok("freshness out --name edge.cdn.example")
        .shows("Time between updates")
        .shows("TTL hit rate downloads an hour freshness");
    sandbox
        .run("freshness out --name nowhere.example")
        .exits(1)
        .warns("shows no cache downloading nowhere.example");
    assert_eq!(sandbox.tree("out"), tables);
}

#[test]
fn spilling_to_disk_changes_nothing() {
    let sandbox = demo();
    sandbox.ok("read in.pcap -o roomy");
    sandbox.ok("read in.pcap -o tight --memory 16KiB --threads 1");
    // The smallest sorter holds about a thousand sightings, so these have spilled.
    assert!(
        sandbox.rows("tight/transactions").len() > 5000
            && sandbox.rows("tight/downloads").len() > 100
    );
    assert!(
        ["downloads", "freshness"]
            .iter()
            .all(|table| sandbox.rows(&format!("roomy/{table}"))
                == sandbox.rows(&format!("tight/{table}")))
    );
}
