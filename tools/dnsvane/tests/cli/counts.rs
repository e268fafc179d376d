//! Counts by type, transport and response code, for each side.

use dnsvane_synth::packet::at;
use dnsvane_synth::{Capture, Dns};
use serde_json::{Value, json};

use crate::support::{Sandbox, demo, fixture};

const RECURSION_DESIRED: u16 = 0x0100;
const NXDOMAIN: u16 = 3;

fn counts(sandbox: &Sandbox, command: &str) -> Value {
    sandbox.ok(&format!("{command} --json")).json()["counts"].take()
}

/// 100 lookups at a forwarder. It passes on the 50 for AAAA from `outgoing`, with RD set, and those get NXDOMAIN.
fn forwarder(outgoing: &str) -> Sandbox {
    let (client, forwarder) = (at("10.0.1.1:4000"), at("10.0.0.53:53"));
    let (outgoing, upstream) = (at(outgoing), at("198.51.100.1:53"));
    let mut capture = Capture::default();
    for id in (0..100_u16).step_by(2) {
        let (time, name) = (f64::from(id), format!("n{id}.example"));
        let hit = Dns::query(id, &name, 1).set(RECURSION_DESIRED);
        capture.exchange((time, 0.001), client, forwarder, &hit, &hit.reply());

        let miss = Dns::query(id + 1, &name, 28).set(RECURSION_DESIRED);
        let reply = miss.reply().rcode(NXDOMAIN);
        capture.exchange((time + 1.0, 0.022), client, forwarder, &miss, &reply);
        capture.exchange((time + 1.001, 0.02), outgoing, upstream, &miss, &reply);
    }
    Sandbox::with(&capture.sorted().pcap())
}

fn at_the_forwarder() -> Value {
    json!({
        "clients": {
            "types": {"A": 50, "AAAA": 50},
            "transports": {"udp": 100},
            "rcodes": {"NOERROR": 50, "NXDOMAIN": 50},
            "statuses": {"answered": 100},
        },
        "upstream": {
            "types": {"AAAA": 50},
            "transports": {"udp": 50},
            "rcodes": {"NXDOMAIN": 50},
            "statuses": {"answered": 50},
        },
    })
}

#[test]
fn a_forwarders_queries_are_upstream_even_when_clients_are_disguised() {
    let sandbox = forwarder("10.0.0.53:5000");
    for command in [
        "read in.pcap",
        "read in.pcap --mask 8,32 -o out",
        "summary out",
    ] {
        assert_eq!(counts(&sandbox, command), at_the_forwarder(), "{command}");
    }
    sandbox
        .ok("read in.pcap")
        .shows("Clients 100: A 50%, AAAA 50%; UDP 100%; NXDOMAIN 50%")
        .shows("Upstream 50: AAAA 100%; UDP 100%; NXDOMAIN 100%");
}

#[test]
fn a_forwarders_other_address_is_given_or_found_by_the_search() {
    let sandbox = forwarder("192.0.2.7:5000");
    for command in [
        "read in.pcap --resolver 10.0.0.53=192.0.2.7",
        "read in.pcap -o out",
        "summary out",
    ] {
        assert_eq!(counts(&sandbox, command), at_the_forwarder(), "{command}");
    }
    assert_eq!(
        counts(&sandbox, "read in.pcap")["clients"]["transports"]["udp"],
        150
    );
}

#[test]
fn the_demos_sides_are_those_of_its_incidents_in_the_summary_and_the_report() {
    let sandbox = demo();
    let json = sandbox.ok("read in.pcap -o out --json").json();
    assert_eq!(counts(&sandbox, "read in.pcap --threads 3"), json["counts"]);
    for side in ["clients", "upstream"] {
        let (counts, found) = (&json["counts"][side], &json["explanation"][side]);
        let types = counts["types"].as_object().unwrap().values();
        assert_eq!(
            types.filter_map(Value::as_u64).sum::<u64>(),
            found["queries"]
        );
        assert_eq!(counts["rcodes"]["NXDOMAIN"], found["nxdomain"]);
        assert_eq!(counts["statuses"]["unanswered"], found["unanswered"]);
    }

    let text = sandbox.ok("summary out").shows("TCP").stdout;
    assert_eq!(text.matches("\n  asked    A ").count(), 2, "{text}");
    sandbox
        .ok("report out -o -")
        .shows("Clients' types")
        .shows("Upstream transports");
}

#[test]
fn a_selection_counts_the_same_from_the_table_as_from_transactions() {
    let sandbox = demo();
    sandbox.ok("read in.pcap -o out --no-freshness --sensor a");
    sandbox.ok("read in.pcap -o out --no-freshness --sensor b");
    sandbox
        .shell("cp -r out bare && rm -r bare/counts out/transactions")
        .exits(0);

    let selection = "--sensor b --from 2026-01-01T12:11 --to 2026-01-01T12:24";
    let json = sandbox
        .ok(&format!("summary out {selection} --json"))
        .json();
    assert_eq!(
        counts(&sandbox, &format!("summary bare {selection}")),
        json["counts"]
    );
    let sides = ["clients", "upstream"].map(|side| &json["counts"][side]["statuses"]["answered"]);
    let answered: u64 = sides.into_iter().filter_map(Value::as_u64).sum();
    assert_eq!(answered, json["outcomes"]["answered"]);
    assert!((1000..5000).contains(&answered));
}

#[test]
fn a_dataset_of_format_1_is_counted_from_its_transactions_or_says_that_it_cannot_be() {
    let sandbox = forwarder("10.0.0.53:5000");
    sandbox
        .shell(&format!("cp -r {} old", fixture("format-1").display()))
        .exits(0);
    sandbox.ok("read in.pcap -o old --sensor new");
    let rows = sandbox.rows("old/transactions");
    let json = counts(&sandbox, "summary old");
    let count = |side: &str| json[side]["types"]["AAAA"].as_u64().unwrap() as usize;
    assert_eq!(
        count("clients") + count("upstream"),
        rows.iter().filter(|row| row["qtype"] == "AAAA").count()
    );

    std::fs::remove_dir_all(sandbox.path("old/transactions")).unwrap();
    for command in ["summary old", "report old -o -"] {
        sandbox
            .ok(command)
            .shows("has the types of only 150 of its");
    }
}

#[test]
fn codes_without_a_name_share_one_label_and_the_line_stays_short() {
    let mut capture = Capture::default();
    for id in 0..2000_u16 {
        let query = Dns::query(id, "a.example", id).set(RECURSION_DESIRED);
        let (client, server) = (at("10.0.0.1:4000"), at("10.0.0.2:53"));
        let reply = query.reply().rcode(id % 16);
        capture.exchange((f64::from(id), 0.001), client, server, &query, &reply);
    }
    let sandbox = Sandbox::with(&capture.pcap());
    let json = counts(&sandbox, "read in.pcap");
    let types = json["clients"]["types"].as_object().unwrap();
    assert!(types.len() < 110 && types["CAA"] == 1 && types["other"] == 2001 - types.len());
    assert_eq!(json["clients"]["rcodes"]["other"], 500);

    let text = sandbox.ok("read in.pcap").stdout;
    let line = text
        .lines()
        .find(|line| line.starts_with("Types      other 95%"));
    assert!(
        line.is_some_and(|line| line.ends_with("; UDP 100%")),
        "{text}"
    );
}
