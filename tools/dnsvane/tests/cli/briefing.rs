//! How the summary and the report open, keep a resolver's sides apart, and end.

use dnsvane_synth::packet::at;
use dnsvane_synth::{Capture, Dns};

use crate::support::{Sandbox, demo};

const RECURSION_DESIRED: u16 = 0x0100;
const SERVFAIL: u16 = 2;

/// 300 lookups that each need one upstream query. The zone's only server is silent for the middle 100.
fn outage(zone: &str) -> Sandbox {
    let (resolver, outgoing) = (at("10.0.0.53:53"), at("10.0.0.53:5000"));
    let server = at("198.51.100.1:53");
    let mut capture = Capture::default();
    for id in 0..300_u16 {
        let time = f64::from(id);
        let client = at(&format!("10.0.1.{}:4000", 1 + id % 20));
        let lookup = Dns::query(id, format!("www{}.{zone}", id % 10), 1).set(RECURSION_DESIRED);
        let query = lookup.clone().clear(RECURSION_DESIRED);
        if (100..200).contains(&id) {
            let failure = lookup.reply().rcode(SERVFAIL);
            capture.exchange((time, 0.9), client, resolver, &lookup, &failure);
            capture.udp(time + 0.001, outgoing, server, &query);
        } else {
            capture.exchange((time, 0.022), client, resolver, &lookup, &lookup.reply());
            let answer = query.authoritative();
            capture.exchange((time + 0.001, 0.02), outgoing, server, &query, &answer);
        }
    }
    Sandbox::with(&capture.sorted().pcap())
}

#[test]
fn the_summary_opens_with_incidents_parts_the_sides_and_ends_with_a_command() {
    let sandbox = outage("shop.example");
    for command in ["read in.pcap -o out", "summary out"] {
        let text = sandbox
            .ok(command)
            .shows("shop.example was unreachable")
            .shows("Clients 300 lookups: 0% from the cache, 100 SERVFAIL")
            .shows("Upstream 300 queries: 100 unanswered")
            .stdout;
        assert!(text.starts_with("Incidents"), "{text}");
        assert!(text.ends_with("run `dnsvane explain out`.\n"), "{text}");
    }
    let json = sandbox.ok("summary out --json").json();
    assert_eq!(json["outcomes"]["queries"], 600);
    assert_eq!(json["explanation"]["incidents"][0]["lookups_failed"], 100);
}

#[test]
fn a_name_server_that_gets_some_recursive_queries_has_no_upstream() {
    let mut capture = Capture::default();
    for id in 0..100_u16 {
        let mut query = Dns::query(id, "a.example", 1).clear(RECURSION_DESIRED);
        if id % 10 == 0 {
            query = query.set(RECURSION_DESIRED);
        }
        let (client, server) = (at("10.0.0.1:4000"), at("10.0.0.2:53"));
        capture.exchange(
            (f64::from(id), 0.001),
            client,
            server,
            &query,
            &query.authoritative(),
        );
    }
    let run = Sandbox::with(&capture.pcap()).ok("summary in.pcap");
    assert!(!run.shows("Queries 100").stdout.contains("Upstream"));
}

#[test]
fn the_next_command_runs_as_it_is_given() {
    let sandbox = demo();
    for command in [
        "read in.pcap",
        "read in.pcap -o out",
        "summary in.pcap",
        "summary out --from 2026-01-01T12:10 --sensor default",
    ] {
        let json = sandbox.ok(&format!("{command} --json")).json();
        let next = json["next_command"].as_str().unwrap();
        sandbox.ok(next.strip_prefix("dnsvane ").unwrap());
    }
}

#[test]
fn without_transactions_nobody_claims_that_there_was_no_incident() {
    let sandbox = outage("shop.example");
    sandbox.ok("read in.pcap").shows("Incidents not looked for");
    sandbox.ok("read in.pcap -o out");
    std::fs::remove_dir_all(sandbox.path("out/transactions")).unwrap();
    sandbox.ok("summary out").shows("Incidents not looked for");
    sandbox.ok("report out -o -").shows("were not looked for");
}

#[test]
fn the_report_opens_with_incidents_whose_names_stay_text() {
    let page = outage("<q>.example").ok("report in.pcap -o -").stdout;
    let places = [
        "<details open>",
        "&lt;q&gt;.example was unreachable",
        "What to do",
        "What clients got",
        "What came from upstream",
        "<h2>Findings",
        "dnsvane explain in.pcap --name '&lt;q&gt;.example'",
    ]
    .map(|text| page.find(text).expect(text));
    assert!(places.is_sorted());
    assert!(!page.contains("<q>") && !page.contains("Nothing calls for action"));
}
