//! The columns of `transactions`, the counters of `runs`, and what the demo shows.

use dnsvane_synth::packet::{self, at};
use dnsvane_synth::{Capture, Dns, START};

use crate::support::{Sandbox, cells, demo, number, sum, transactions};
use crate::traffic::{client, mixed, question, server};

#[test]
fn every_column_holds_what_was_on_the_wire() {
    let query = Dns::query(7, "WWW.Shop.co.uk", 28).client_subnet([203, 0, 113], 0);
    let response = (query
        .reply()
        .client_subnet([203, 0, 113], 20)
        .option(15, &[0, 3])
        .set(0x20))
    .alias("WWW.Shop.co.uk", 40, "edge.cdn.example")
    .address("edge.cdn.example", 60, at("[2001:db8::80]:0").ip())
    .referral("cdn.example", "ns.cdn.example");
    let mut capture = Capture::default();
    capture.udp(0.0, client(), server(), &query).exchange(
        (0.25, 0.012_345),
        client(),
        server(),
        &query,
        &response,
    );
    let sandbox = Sandbox::with(&capture.pcap());
    sandbox.ok("read in.pcap -o out --answers --sensor ams-1");

    let mut row = sandbox.rows("out/transactions/date=2026-01-01").remove(0);
    assert!(row.remove("answer_digest").unwrap().parse::<i64>().is_ok());
    let answers = r#"[{name: "www.shop.co.uk", type: "CNAME", ttl: 40, data: "edge.cdn.example"}, {name: "edge.cdn.example", type: "AAAA", ttl: 60, data: "2001:db8::80"}]"#;
    assert_eq!(row.remove("answers").unwrap(), answers);
    let (start, sizes) = (START / 1000, (query.bytes().len(), response.bytes().len()));
    let expected = format!(
        "time={start} sensor=ams-1 status=answered client=10.0.0.1 client_port=40000 server=192.0.2.53 server_port=53 \
         transport=udp id=7 opcode=QUERY qname=www.shop.co.uk domain=shop.co.uk qtype=AAAA qclass=IN sends=2 responses=1 \
         rtt_ns=262345000 rtt_last_ns=12345000 lookup_start={start} retry=0 retry_kind=null rcode=NOERROR rd=true cd=false \
         aa=false tc=false ra=true ad=true query_bytes={} response_bytes={} answer_count=2 authority_count=1 edns_size=1232 \
         dnssec_ok=false client_subnet=203.0.113.0/24 client_subnet_scope=20 extended_error=STALE_ANSWER \
         answer_name=edge.cdn.example answer_type=AAAA answer_ttl=60 cache_ttl=40 damage=null icmp_error=null cache_key=null extended_errors=STALE_ANSWER \
         cname_chain=edge.cdn.example zone=null glue=null signature_expiry=null answer_data=2001:db8::80 cname_ttls=40",
        sizes.0, sizes.1
    );
    assert_eq!(
        row,
        expected
            .split(' ')
            .filter_map(|cell| cell.split_once('='))
            .map(|(name, value)| (name.into(), value.into()))
            .collect()
    );
}

#[test]
fn odd_messages_keep_their_rows() {
    let (query, response) = question(1);
    let mut capture = Capture::default();
    capture.udp(
        0.0,
        client(),
        server(),
        &Dns::query(2, b"a\\ \x1b\xff.example", 65_280),
    );
    capture.udp(0.1, client(), server(), &Dns::query(3, "", 2));
    capture.udp(0.2, client(), server(), &query).push(
        0.3,
        packet::udp(server(), client(), &response.bytes()[..45]),
    );
    capture.push(
        0.4,
        packet::udp(
            client(),
            server(),
            &[&query.bytes()[..12], &[0x7f; 9]].concat(),
        ),
    );
    capture.udp(0.5, client(), server(), &question(4).1.rcode(16));
    assert_eq!(
        cells(
            &transactions(&capture.pcap()),
            "status qname qtype rcode damage answer_ttl server_port"
        ),
        [
            r"cut_off a\\\032\027\255.example TYPE65280 null null null 53",
            "cut_off . NS null null null 53",
            "answered host1.example.org A NOERROR cut null 53",
            "cut_off null null null malformed null 53",
            "unrequested host4.example.org A BADVERS null 300 40000",
        ]
    );
}

#[test]
fn icmp_tells_unreachable_from_silent_and_is_no_query() {
    let mut capture = Capture::default();
    let ends = [
        ("10.0.0.1:1", "192.0.2.1:53", 999),
        ("10.0.0.1:2", "192.0.2.1:53", 28),
        ("[2001:db8::1]:3", "[2001:db8::2]:53", 999),
    ];
    for (id, (client, server, quoted)) in (0..).zip(ends) {
        let (client, server) = (at(client), at(server));
        let query = packet::udp(client, server, &question(id).0.bytes());
        let error =
            packet::port_unreachable(server.ip(), client.ip(), &query[..quoted.min(query.len())]);
        capture
            .push(id.into(), query)
            .push(f64::from(id) + 0.01, error);
    }
    capture
        .udp(4.0, client(), server(), &question(9).0)
        .push(20.0, packet::ip(client().ip(), server().ip(), 50, &[]));
    let unreachable = "unanswered 1 port_unreachable";
    assert_eq!(
        cells(&transactions(&capture.pcap()), "status sends icmp_error"),
        [unreachable, unreachable, unreachable, "unanswered 1 null"]
    );
}

#[test]
fn a_wild_stamp_changes_no_other_row() {
    let plain = transactions(&mixed().pcap());
    for (place, stamp) in [
        (0, 0),
        (0, START * 2),
        (20, 0),
        (20, START * 2),
        (mixed().packets.len(), START * 2),
    ] {
        let mut capture = mixed();
        capture.packets.insert(
            place,
            (
                stamp,
                packet::udp(at("10.9.9.9:9"), server(), &question(99).0.bytes()),
            ),
        );
        let mut rows = transactions(&capture.pcap());
        rows.retain(|row| row["id"] != "99");
        assert_eq!(rows, plain, "{stamp} at {place}");
    }
}

#[test]
fn the_counts_add_up_across_tables() {
    let sandbox = demo();
    sandbox.ok("read in.pcap -o out");
    let (rows, flows, run) = (
        sandbox.rows("out/transactions"),
        sandbox.rows("out/flows"),
        sandbox.rows("out/runs").remove(0),
    );
    let fates = run.keys().filter(|column| column.starts_with("packets_"));
    assert_eq!(
        fates.map(|fate| number(&run, fate)).sum::<f64>(),
        number(&run, "packets")
    );
    assert_eq!(
        [sum(&rows, "sends"), sum(&flows, "sends")],
        [number(&run, "query_messages"); 2]
    );
    assert_eq!(
        [sum(&rows, "responses"), sum(&flows, "responses")],
        [number(&run, "response_messages"); 2]
    );
    for status in ["answered", "unanswered"] {
        assert_eq!(
            rows.iter().filter(|row| row["status"] == status).count() as f64,
            sum(&flows, status)
        );
    }
    let retries = sandbox.rows("out/retries");
    let sends: f64 = [
        "lookups",
        "duplicates",
        "resend",
        "failover",
        "tcp_fallback",
    ]
    .iter()
    .map(|count| sum(&retries, count))
    .sum();
    assert_eq!(sends, number(&run, "query_messages"));
    assert!(sum(&retries, "failover") > 0.0 && sum(&retries, "tcp_fallback") == 1.0);
}

#[test]
fn rows_do_not_depend_on_threads() {
    let sandbox = demo();
    for threads in [1, 3, 8] {
        sandbox.ok(&format!(
            "read in.pcap -o out{threads} --threads {threads} --interval 1m"
        ));
    }
    for table in ["transactions", "flows", "retries", "downloads", "freshness"] {
        let rows = sandbox.rows(&format!("out1/{table}"));
        assert!(
            !rows.is_empty()
                && [3, 8]
                    .iter()
                    .all(|threads| sandbox.rows(&format!("out{threads}/{table}")) == rows),
            "{table}"
        );
    }
}

#[test]
fn the_summary_fits_one_screen_and_names_the_trouble() {
    let run = demo()
        .ok("read in.pcap -o out")
        .shows("1 bank.example was unreachable")
        .shows("198.41.0.4 (a.root)")
        .shows("Stalest records")
        .shows("1 TCP fallback");
    assert!(
        run.stdout.lines().count() <= 40 && run.stderr.is_empty(),
        "{run:#?}"
    );
    let summary = demo().ok("read in.pcap --json").json();
    let server = |address: &str| {
        summary["servers"]
            .as_array()
            .unwrap()
            .iter()
            .find(|server| server["server"] == address)
            .unwrap()
    };
    let lossy = server("203.0.113.30");
    assert!(
        (lossy["loss_low"].as_f64().unwrap()..lossy["loss_high"].as_f64().unwrap())
            .contains(&(1.0 / 12.0))
    );
    assert!((server("198.51.100.10")["p50_ms"].as_f64().unwrap() - 22.6).abs() < 0.5);
}
