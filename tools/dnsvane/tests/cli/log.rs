//! `dnsvane log`: its lines, its formats, its order and its names for clients.

use std::fs;
use std::io::Read;

use dnsvane_synth::packet::at;
use dnsvane_synth::wire_name;
use dnsvane_synth::{Capture, Dns};
use serde_json::{Map, Value};

use crate::support::{Row, Run, Sandbox, fixture};
use crate::traffic::{client, mixed, server, steady};

/// Each line without its time, and with single spaces.
fn lines(run: &Run) -> Vec<String> {
    let words = |line: &str| {
        line.split_whitespace()
            .skip(2)
            .collect::<Vec<_>>()
            .join(" ")
    };
    run.stdout.lines().map(words).collect()
}

/// A lost query, an alias, a reverse lookup of one client, and then that client again.
fn household() -> Sandbox {
    let (phone, resolver) = (at("10.0.0.7:4000"), at("10.0.0.1:53"));
    let mut capture = Capture::default();
    capture.udp(0.0, phone, resolver, &Dns::query(1, "lost.example", 28));

    let query = Dns::query(2, "www.example", 1);
    let alias = query.reply().alias("www.example", 60, "cdn.test");
    capture.exchange(
        (1.0, 0.0125),
        phone,
        resolver,
        &query,
        &alias.address("cdn.test", 60, [192, 0, 2, 9]),
    );

    let query = Dns::query(3, "7.0.0.10.in-addr.arpa", 12);
    let named = query
        .reply()
        .answer("7.0.0.10.in-addr.arpa", 12, 60, &wire_name("phone.lan"));
    capture.exchange((2.0, 0.001), at("10.0.0.8:4000"), resolver, &query, &named);

    let query = Dns::query(4, "gone.example", 1);
    capture.exchange(
        (20.0, 0.3),
        phone,
        resolver,
        &query,
        &query.reply().rcode(3),
    );
    Sandbox::with(&capture.pcap())
}

#[test]
fn a_capture_and_its_dataset_give_the_same_lines() {
    let sandbox = household();
    let log = sandbox.ok("log in.pcap");
    assert_eq!(
        lines(&log),
        [
            "10.0.0.7 10.0.0.1 lost.example AAAA unanswered -",
            "10.0.0.7 10.0.0.1 www.example A NOERROR 12.50ms cdn.test -> 192.0.2.9",
            "10.0.0.8 10.0.0.1 7.0.0.10.in-addr.arpa PTR NOERROR 1.00ms phone.lan",
            "10.0.0.7(phone.lan) 10.0.0.1 gone.example A NXDOMAIN 300.00ms",
        ]
    );
    sandbox.ok("read in.pcap -o out");
    assert_eq!(sandbox.ok("log out").stdout, log.stdout);
    assert_eq!(
        sandbox
            .pipe("log -", &fs::read(sandbox.path("in.pcap")).unwrap())
            .stdout,
        log.stdout
    );

    assert!(!log.stdout.contains('\x1b'));
    sandbox
        .ok("log out --color always")
        .shows("\x1b[31munanswered\x1b[0m");
    sandbox
        .run("log out --port 54")
        .exits(2)
        .warns("is a dataset");
}

/// As `Sandbox::rows` would give it.
fn as_stored(line: &str) -> Row {
    let cell = |(key, value): (String, Value)| {
        let is_time = matches!(&*key, "time" | "lookup_start" | "signature_expiry");
        let text = match value {
            Value::String(time) if is_time => time
                .parse::<jiff::Timestamp>()
                .unwrap()
                .as_microsecond()
                .to_string(),
            Value::String(text) => text,
            other => other.to_string(),
        };
        (key, text)
    };
    serde_json::from_str::<Map<_, _>>(line)
        .unwrap()
        .into_iter()
        .map(cell)
        .collect()
}

#[test]
fn json_has_the_keys_and_values_of_the_table() {
    let mut odd = mixed();
    let query = Dns::query(9, &b"a\"\x07.co.uk"[..], 65280).client_subnet([10, 0, 1], 16);
    odd.exchange(
        (0.5, 0.1),
        client(),
        server(),
        &query,
        &query.reply().rcode(23).option(15, &[0, 6]),
    );
    odd.udp(
        0.7,
        server(),
        client(),
        &Dns::query(10, "a", 1).reply().without_question(),
    );
    let demo = fs::read(fixture("demo.pcap.xz")).unwrap();

    for (capture, flags) in [
        (odd.sorted().pcap(), "--sensor edge"),
        (demo, "--server not:192.0.2.53"),
    ] {
        let sandbox = Sandbox::with(&capture);
        sandbox.ok(&format!("read in.pcap -o out --no-freshness {flags}"));
        let mut stored = sandbox.rows("out/transactions");
        stored.sort();
        assert!(stored.len() > 3);

        let log = sandbox.ok(&format!("log in.pcap --json {flags}")).stdout;
        let mut printed: Vec<Row> = log.lines().map(as_stored).collect();
        printed.sort();
        assert_eq!(printed.len(), stored.len());
        printed
            .iter()
            .zip(&stored)
            .for_each(|(printed, stored)| assert_eq!(printed, stored));
        assert!(sandbox.ok("log out --format json").stdout == log);
    }
}

#[test]
fn optional_columns_appear_if_the_dataset_has_them() {
    let sandbox = household();
    sandbox.ok("read in.pcap -o out --answers");
    let row = sandbox.ok("log out --json --name www.example").json();
    let last = serde_json::json!({"name": "cdn.test", "type": "A", "ttl": 60, "data": "192.0.2.9"});
    assert_eq!(row["answers"][1], last);
    assert!(sandbox.ok("log out --json --failed").json()["answers"].is_null());
}

#[test]
fn an_old_dataset_has_lines_without_members() {
    let old = fixture("format-1");
    Sandbox::new()
        .ok(&format!("log {} --type A", old.display()))
        .shows("(A data)");
}

#[test]
fn no_name_becomes_a_formula_or_an_escape_sequence() {
    let mut capture = Capture::default();
    let names = [
        "=1+1",
        "+1",
        "-1",
        "@sum(1)",
        "\"=1",
        "a,=1",
        "a;=1",
        "\x1b[2J\t=1",
    ];
    for (name, id) in names.into_iter().zip(0..) {
        let query = Dns::query(id, name, 1);
        capture.exchange((id.into(), 0.1), client(), server(), &query, &query.reply());
    }
    let sandbox = Sandbox::with(&capture.pcap());

    let table = sandbox.ok("log in.pcap --format csv").stdout;
    let mut reader = csv::Reader::from_reader(table.as_bytes());
    let column = reader
        .headers()
        .unwrap()
        .iter()
        .position(|title| title == "qname")
        .unwrap();
    let cells: Vec<String> = reader
        .records()
        .map(|record| record.unwrap()[column].into())
        .collect();
    let safe = [
        r"\0611+1",
        r"\0431",
        r"\0451",
        r"\064sum(1)",
        r"\034=1",
        "a,=1",
        r"a\059=1",
        r"\027[2j\009=1",
    ];
    assert_eq!(cells, safe);

    // The escaped form is still that name.
    assert_eq!(lines(&sandbox.ok(r"log in.pcap --name \0611+1")).len(), 1);
    assert!(!sandbox.ok("log in.pcap").stdout.contains(['\x1b', '\t']));
    let empty = sandbox
        .ok("log in.pcap --format csv --failed")
        .warns("no transaction matches");
    assert_eq!(empty.stdout.lines().count(), 1);
}

#[test]
fn the_order_is_that_of_time_whatever_the_threads_and_the_memory() {
    let mut capture = Capture::default();
    for id in 0..12_000_u16 {
        let (time, asker) = (
            f64::from(id / 2) * 0.01,
            at(&format!("10.0.0.{}:4000", id % 50)),
        );
        let query = Dns::query(id, format!("n{id}.example"), 1);
        match id % 100 {
            0 => capture.udp(time, asker, server(), &query),
            slowness => capture.exchange(
                (time, f64::from(slowness) * 0.05),
                asker,
                server(),
                &query,
                &query.reply(),
            ),
        };
    }
    let mut capture = capture.sorted();
    let sandbox = Sandbox::with(&capture.pcap());
    let log = sandbox.ok("log in.pcap --threads 1");
    assert_eq!((log.stdout.lines().count(), &*log.stderr), (12_000, ""));
    assert!(log.stdout.lines().is_sorted_by_key(|line| &line[..23]));

    capture.packets.rotate_left(9000);
    sandbox.write("joined.pcap", &capture.pcap());
    sandbox.ok("read in.pcap -o out --no-freshness --threads 4");
    for input in [
        "in.pcap --threads 8",
        "in.pcap --memory 64KiB",
        "out --threads 3",
        "out --memory 64KiB",
        "joined.pcap",
    ] {
        assert!(
            sandbox.ok(&format!("log {input}")).stdout == log.stdout,
            "{input}"
        );
    }
    sandbox
        .shell("cat joined.pcap | $0 log - > /dev/null")
        .exits(0)
        .warns("steps back in time");
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let sandbox = Sandbox::with(&steady(10_000, 0.01, |_| false).pcap());
    sandbox.ok("read in.pcap -o out --no-freshness");
    for input in ["in.pcap", "out"] {
        let mut child = sandbox.command(&format!("log {input}")).spawn().unwrap();
        child
            .stdout
            .take()
            .unwrap()
            .read_exact(&mut [0; 10])
            .unwrap();
        assert_eq!(
            Run::of(child.wait_with_output().unwrap()).exits(0).stderr,
            ""
        );
    }
    sandbox
        .shell("$0 log in.pcap > /dev/full")
        .exits(1)
        .warns("cannot write to standard output");
}

#[test]
fn files_name_clients_before_answers_do() {
    let sandbox = household();
    let utf16 = "\u{feff}Name;IP\r\nZoë's phone;10.0.0.7\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes);
    sandbox.write("names.csv", &utf16.collect::<Vec<_>>());
    sandbox.write("hosts", b"10.0.0.7 other\n10.0.0.8 nas\nnonsense\n");
    sandbox
        .ok("log in.pcap --client-names names.csv --client-names hosts")
        .shows("10.0.0.7(Zoë's_phone) 10.0.0.1 gone.example")
        .shows("10.0.0.8(nas)")
        .warns("hosts: skipped 1 line");

    sandbox.ok("read in.pcap -o out");
    for input in ["in.pcap", "out"] {
        sandbox
            .ok(&format!("log {input} --rcode nxdomain"))
            .shows("10.0.0.7(phone.lan)");
        assert!(
            !sandbox
                .ok(&format!("log {input} -n"))
                .stdout
                .contains("(phone")
        );
    }

    sandbox
        .ok("explain out --failed")
        .shows("Names: 10.0.0.7 is phone.lan.");
    sandbox
        .ok("explain out --failed --client-names hosts")
        .shows("10.0.0.7 is other");

    sandbox.write("latin1", b"10.0.0.7 Zo\xeb\n");
    for (file, cause) in [
        ("latin1", "line 1 is not UTF-8"),
        ("in.pcap", "not text"),
        ("none", "No such file"),
    ] {
        sandbox
            .run(&format!("log out --client-names {file}"))
            .exits(1)
            .warns(file)
            .warns(cause);
    }
}

#[test]
fn names_never_undo_a_disguise() {
    let sandbox = household();
    sandbox.write("key", b"0123456789abcdef0123456789abcdef");
    for (folder, flag) in [
        ("masked", "--mask 32,128"),
        ("pseudonyms", "--anonymize key"),
    ] {
        sandbox.ok(&format!("read in.pcap -o {folder} {flag}"));
        let client = &sandbox.rows(&format!("{folder}/transactions"))[0]["client"];
        sandbox.write(
            "hosts",
            format!("{client} secret\n10.0.0.7 secret\n").as_bytes(),
        );
        let stories = sandbox.ok(&format!("explain {folder} --failed --client-names hosts"));
        assert!(!stories.shows(client).stdout.contains("Names"));
        for input in [folder, &format!("in.pcap {flag}")] {
            let log = sandbox
                .ok(&format!("log {input} --client-names hosts"))
                .shows(client)
                .warns("not named");
            assert!(!log.stdout.contains("secret") && !log.stdout.contains("phone"));
        }
    }
}
