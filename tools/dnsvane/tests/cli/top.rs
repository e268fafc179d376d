//! `dnsvane top` on captures and datasets. The system tests drive its screen.

use std::collections::BTreeMap;

use dnsvane_synth::packet::at;
use dnsvane_synth::{Capture, Dns};
use serde_json::{Value, json};

use crate::support::{Run, Sandbox, demo};
use crate::traffic::{client, server};

fn rows(run: &Run) -> Vec<Value> {
    run.json()["rows"].as_array().unwrap().clone()
}

/// One client is busy, one is refused, one loses a query, and one waits long.
fn office() -> Sandbox {
    let queries = [
        ("10.0.0.1:4000", "www.shop.co.uk", 4, 0.001, Some(0)),
        ("10.0.0.2:4000", "wpad", 3, 0.002, Some(5)),
        ("10.0.1.3:4000", "a.example.com", 1, 0.003, Some(3)),
        ("10.0.1.3:4000", "b.example.com", 1, 0.0, None),
        ("10.0.1.4:4000", "=1+1", 1, 0.5, Some(0)),
    ];
    let (mut capture, mut id) = (Capture::default(), 0);
    for (client, name, times, rtt, rcode) in queries {
        for _ in 0..times {
            id += 1;
            let (time, query) = (f64::from(id) * 10.0, Dns::query(id, name, 1));
            match rcode {
                Some(rcode) => {
                    _ = capture.exchange(
                        (time, rtt),
                        at(client),
                        server(),
                        &query,
                        &query.reply().rcode(rcode),
                    )
                }
                None => _ = capture.udp(time, at(client), server(), &query),
            }
        }
    }
    Sandbox::with(&capture.pcap())
}

#[test]
fn each_figure_can_put_its_own_client_first() {
    let sandbox = office();
    sandbox
        .ok("top in.pcap")
        .shows("client count share failed loss p50 ms p95 ms p99 ms 10.0.0.1 4 40.0% 0 0% 1.00 1.00 1.00")
        .shows("10.0.1.3 2 20.0% 1 50.0% 3.00 3.00 3.00")
        .shows("(all 4) 10 100% 4 10.0% 2.00 500 500");

    let orders = [
        ("count", "1234"),
        ("failed", "2314"),
        ("loss", "3124"),
        ("p50", "4321"),
        ("p95", "4321"),
        ("p99", "4321"),
        ("key", "1234"),
        ("p50 --min-count 2 --top 2", "32"),
    ];
    for (sort, expected) in orders {
        let rows = rows(&sandbox.ok(&format!("top in.pcap --json --sort {sort}")));
        let digits: String = rows
            .iter()
            .map(|row| &row["client"].as_str().unwrap()[7..])
            .collect();
        assert_eq!(digits, expected, "{sort}");
    }
}

#[test]
fn keys_that_are_no_column_are_derived() {
    let sandbox = office();
    let values = |key: &str, flags: &str| {
        let rows = rows(&sandbox.ok(&format!("top in.pcap --json --by {key} {flags}")));
        Value::from_iter(rows.iter().map(|row| row[key].clone()))
    };
    assert_eq!(values("subnet", ""), json!(["10.0.0.0/24", "10.0.1.0/24"]));
    assert_eq!(values("subnet", "--by-subnet 8,32"), json!(["10.0.0.0/8"]));
    assert_eq!(
        values("domain", ""),
        json!(["shop.co.uk", "wpad", "example.com", "=1+1"])
    );
    assert_eq!(values("tld", "--client 10.0.0.0/24"), json!(["uk", "wpad"]));
    assert_eq!(
        values("rcode", "--failed"),
        json!(["REFUSED", "unanswered"])
    );

    sandbox
        .run("top in.pcap --by asn")
        .exits(2)
        .warns("--geoip");
    sandbox
        .ok("top in.pcap --type MX")
        .shows("No transaction matches.");
}

#[test]
fn counts_are_those_of_the_table_and_times_those_of_the_summary() {
    let sandbox = demo();
    let summary = sandbox
        .ok("read in.pcap -o out --no-freshness --json")
        .json();
    let mut expected = BTreeMap::new();
    for row in sandbox.rows("out/transactions") {
        let group =
            ["client", "server", "qname", "qtype", "transport"].map(|column| row[column].clone());
        *expected.entry(group).or_insert(0) += 1;
    }

    let flags = "--by client,server,name,type,transport --top 99999 --json";
    let stored = sandbox.ok(&format!("top out {flags}"));
    assert_eq!(
        sandbox.ok(&format!("top in.pcap {flags}")).stdout,
        stored.stdout
    );
    let counted = |row: &Value| {
        let group = ["client", "server", "name", "type", "transport"]
            .map(|key| row[key].as_str().unwrap().to_owned());
        (group, row["count"].as_u64().unwrap())
    };
    assert_eq!(
        rows(&stored)
            .iter()
            .map(counted)
            .collect::<BTreeMap<_, _>>(),
        expected
    );
    assert_eq!(stored.json()["approximate"], false);

    for row in rows(&sandbox.ok("top out --by server --json")) {
        let mut servers = summary["servers"].as_array().unwrap().iter();
        let server = servers
            .find(|server| server["server"] == row["server"])
            .unwrap();
        for figure in ["p50_ms", "p99_ms"] {
            let [ours, theirs] = [&row, server].map(|of| of[figure].as_f64().unwrap_or(1.0));
            assert!((ours / theirs - 1.0).abs() < 0.01, "{row} {server}");
        }
    }
}

#[test]
fn clients_have_names_unless_disguised_and_no_cell_is_a_formula() {
    let sandbox = office();
    sandbox.write("hosts", "10.0.1.4 @büro\n10.0.1.0 network\n".as_bytes());
    sandbox
        .ok("top in.pcap --client-names hosts")
        .shows("10.0.1.4(@büro) 1");
    let masked = sandbox.ok("top in.pcap --client-names hosts --mask 24,48 --json");
    assert!(rows(&masked).iter().all(|row| row["client_name"].is_null()));

    let table = sandbox
        .ok("top in.pcap --by client,name --client-names hosts --slower-than 100ms --format csv");
    assert_eq!(
        table.stdout.lines().collect::<Vec<_>>(),
        [
            "client,client_name,name,count,failed,unanswered,loss,p50_ms,p95_ms,p99_ms,max_missed",
            r#"10.0.1.4,"\064büro","\0611+1",1,0,0,0.0,500.0,500.0,500.0,0"#
        ]
    );
}

#[test]
fn a_flood_of_names_makes_counts_approximate_and_every_format_says_so() {
    let mut capture = Capture::default();
    for id in 0..6000_u16 {
        let name = match id {
            _ if id % 10 == 0 => "steady.example".into(),
            5000.. if id % 10 == 1 => "late.example".into(),
            _ => format!("n{id}.example"),
        };
        let query = Dns::query(id, &name, 1);
        capture.exchange(
            (f64::from(id) * 0.01, 0.001),
            client(),
            server(),
            &query,
            &query.reply(),
        );
    }
    let sandbox = Sandbox::with(&capture.pcap());
    let top = |flags: &str| sandbox.ok(&format!("top in.pcap --by name --memory 1MiB {flags}"));

    top("--top 2")
        .shows("steady.example 600 ")
        .shows("late.example ~100 ")
        .shows("A count marked ~ is approximate");
    top("--format csv").warns("the list is approximate");
    let result = top("--json --threads 1").json();
    assert_eq!(
        (&result["approximate"], &result["total"]["count"]),
        (&json!(true), &json!(6000))
    );
    assert!(result["groups"].as_u64().unwrap() < 1000);
    assert_eq!(top("--json --threads 3").json(), result);
}
