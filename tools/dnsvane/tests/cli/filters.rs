//! The filters, in `log`, in the meter and in the analyses.

use dnsvane_synth::packet::at;
use dnsvane_synth::{Capture, Dns};

use crate::support::{Sandbox, cells, demo, sum};
use crate::traffic::{client, server, steady};

/// The IDs are 1 to 6. The first lookup is lost and then fails over, as 6.
fn varied() -> Sandbox {
    let (a, b, v6) = (
        at("10.0.0.1:4000"),
        at("10.1.0.1:4000"),
        at("[2001:db8::1]:4000"),
    );
    let (one, two, six) = (
        at("192.0.2.1:53"),
        at("192.0.2.2:53"),
        at("[2001:db8::53]:53"),
    );
    let mut capture = Capture::default();
    capture.udp(0.0, a, one, &Dns::query(1, "www.example.com", 1));
    let exchanges = [
        (2, (20.0, 0.01), a, one, "example.com", 28, 0),
        (3, (21.0, 0.4), b, one, "badexample.com", 1, 2),
        (4, (22.0, 0.01), b, two, "xn--bcher-kva.example", 65, 3),
        (5, (23.0, 2.0), v6, six, "ads.example.net", 1, 0),
        (6, (2.0, 0.01), a, two, "www.example.com", 1, 0),
    ];
    for (id, times, from, to, name, qtype, rcode) in exchanges {
        let query = Dns::query(id, name, qtype);
        capture.exchange(times, from, to, &query, &query.reply().rcode(rcode));
    }
    Sandbox::with(&capture.sorted().pcap())
}

const CASES: [(&str, &str); 20] = [
    ("--client 10.0.0.1", "126"),
    ("--client 10.0.0.0/8 --client not:10.0.0.1", "34"),
    ("--client 2001:DB8::/32,10.1.0.1", "345"),
    ("--server !192.0.2.0/24", "5"),
    ("--name Example.COM.", "126"),
    ("--name exact:example.com", "2"),
    ("--name *example.com --name not:www.example.com", "23"),
    ("--name BÜCHER.example --name ad?.*", "45"),
    ("--type aaaa,65", "24"),
    ("--type not:A,AAAA", "4"),
    ("--rcode servfail --rcode 3", "34"),
    ("--rcode not:noerror", "134"),
    ("--status unanswered", "1"),
    ("--transport udp,doh", "123456"),
    ("--transport not:udp", ""),
    ("--failed", "13"),
    ("--not-failed", "2456"),
    ("--slower-than 100ms", "35"),
    ("--slower-than 100ms --slower-than not:1s", "3"),
    (
        "--failed --type A --server 192.0.2.1 --client 10.1.0.0/16",
        "3",
    ),
];

fn in_order(ids: impl IntoIterator<Item = String>) -> String {
    let mut ids = Vec::from_iter(ids);
    ids.sort();
    ids.concat()
}

#[test]
fn a_filter_keeps_the_same_rows_everywhere() {
    let sandbox = varied();
    sandbox.ok("read in.pcap -o all");
    for (number, (flags, ids)) in CASES.into_iter().enumerate() {
        for input in ["in.pcap", "all"] {
            let log = sandbox.ok(&format!("log {input} --json {flags}")).stdout;
            let id =
                |line| serde_json::from_str::<serde_json::Value>(line).unwrap()["id"].to_string();
            assert_eq!(in_order(log.lines().map(id)), ids, "{input} {flags}");
        }

        sandbox.ok(&format!("read in.pcap -o {number} --no-freshness {flags}"));
        let rows = |table| sandbox.rows(&format!("{number}/{table}"));
        assert_eq!(in_order(cells(&rows("transactions"), "id")), ids, "{flags}");
        assert_eq!(sum(&rows("flows"), "queries"), ids.len() as f64, "{flags}");
        assert_eq!(sum(&rows("runs"), "filtered_rows"), 6.0 - ids.len() as f64);
        // A lookup goes with its first try.
        assert_eq!(
            sum(&rows("retries"), "lookups"),
            ids.replace('6', "").len() as f64,
            "{flags}"
        );
    }
}

#[test]
fn a_wrong_value_is_refused_with_one_that_would_do() {
    let sandbox = varied();
    let cases = [
        ("--client laptop", "10.0.0.0/8"),
        ("--name https://a.example/", "bare name"),
        ("--type AAA", "AAAA"),
        ("--status lost", "unanswered"),
        ("--slower-than 100", "500ms"),
        ("--failed --not-failed", "cannot be used"),
    ];
    for (flags, advice) in cases {
        sandbox
            .run(&format!("log in.pcap {flags}"))
            .exits(2)
            .warns(advice);
    }
}

#[test]
fn a_run_records_its_filter_and_analyses_say_what_that_hides() {
    let sandbox = varied();
    let settings = |folder: &str| sandbox.rows(&format!("{folder}/runs"))[0]["settings"].clone();
    sandbox.ok("read in.pcap -o all");
    assert!(!settings("all").contains("filter"));
    assert!(!sandbox.ok("explain all").stderr.contains("filter"));

    sandbox
        .ok("read in.pcap -o some --failed")
        .warns("a filter left transactions out");
    for command in ["summary", "explain", "latency", "freshness", "report"] {
        sandbox
            .ok(&format!("{command} some"))
            .warns("(--failed) left out 4 transactions")
            .warns("are biased");
    }

    // The meter tests the real address, and does not store it.
    sandbox.ok("read in.pcap -o hidden --client 10.1.0.1 --mask 8,8");
    assert_eq!(
        cells(&sandbox.rows("hidden/transactions"), "client id"),
        ["10.0.0.0 3", "10.0.0.0 4"]
    );
    assert!(settings("hidden").contains(r#""filter":{"client":["hidden"]}"#));
}

#[test]
fn a_filtered_analysis_leaves_the_stored_results_alone() {
    let sandbox = demo();
    sandbox.ok("read in.pcap -o out --name com,example --type A,NS");
    sandbox.ok("latency out");
    let files = sandbox.tree("out");
    for command in [
        "latency",
        "freshness",
        "cache --policy lru --capacity 10",
        "replicate --nodes 16",
    ] {
        sandbox
            .ok(&format!("{command} out --type A"))
            .warns("the results are not stored");
        assert_eq!(sandbox.tree("out"), files, "{command}");
    }
    sandbox.run("freshness out --type A -o other").exits(2);
}

#[test]
fn latency_describes_only_what_matches() {
    let mut capture = steady(300, 0.1, |_| false);
    for id in 0..300 {
        let query = Dns::query(id, "a.test", 16);
        capture.exchange(
            (id.into(), 0.05),
            client(),
            at("192.0.2.99:53"),
            &query,
            &query.reply(),
        );
    }
    let sandbox = Sandbox::with(&capture.sorted().pcap());
    let explained = |flags: &str| {
        sandbox
            .ok(&format!("latency in.pcap --json {flags}"))
            .json()["explained"]
            .clone()
    };
    assert_eq!(
        [
            explained(""),
            explained(&format!("--server {}", server().ip()))
        ],
        [2, 1]
    );
}

#[test]
fn counts_are_filtered_only_while_they_are_made() {
    let sandbox = varied();
    let summary = sandbox
        .ok("summary in.pcap --json --client 10.1.0.1")
        .json();
    assert_eq!(summary["outcomes"]["answered"], 2);

    sandbox.ok("read in.pcap -o out");
    for command in ["summary", "report"] {
        sandbox
            .run(&format!("{command} out --failed"))
            .exits(2)
            .warns("cannot be filtered afterwards");
    }
}

#[test]
fn explain_tells_of_the_lookups_that_match() {
    let sandbox = varied();
    for flags in [
        "--rcode servfail",
        "--client 10.1.0.0/16 --type A",
        "--slower-than 100ms --name not:net",
    ] {
        let stories = sandbox
            .ok(&format!("explain in.pcap --json {flags}"))
            .json();
        assert_eq!(stories["lookups"], 1, "{flags}");
        assert_eq!(stories["stories"][0]["id"], 3, "{flags}");
    }
}
