//! C-DNS files, whole and with fields left out.

use dnsvane_synth::Capture;
use dnsvane_synth::cdns::{Item, Writer};
use dnsvane_synth::packet::at;

use crate::support::{Sandbox, cells, sum, transactions};

/// Slow replies cross later queries and the edges of blocks. One query is lost, and one answer is empty.
fn items() -> Vec<Item> {
    let item = |id: u16| Item {
        time: f64::from(id) * 2.0,
        client: at(&format!("[2001:db8::{}]:4000", 1 + id % 5)),
        server: at("[2001:db8::53]:53"),
        id,
        name: "www.example.org".into(),
        delay: (id != 7).then_some(if id % 10 == 9 { 4.5 } else { 0.02 }),
        ttl: 1,
        addresses: vec![[192, 0, 2, (id / 4) as u8]; usize::from(id != 3)],
    };
    (0..40).map(item).collect()
}

fn written(writer: Writer) -> Vec<u8> {
    writer.file(&items().chunks(10).collect::<Vec<_>>())
}

#[test]
fn a_whole_file_gives_the_rows_of_its_packets() {
    let mut capture = Capture::default();
    for item in items() {
        capture.udp(item.time, item.client, item.server, &item.query());
        if let Some(delay) = item.delay {
            capture.udp(item.time + delay, item.server, item.client, &item.reply());
        }
    }
    let file = written(Writer::default());
    let sandbox = Sandbox::new();
    let read = sandbox
        .pipe("read - -o out", &file)
        .exits(0)
        .shows("79 C-DNS messages");
    assert_eq!(read.stderr, "");
    assert_eq!(
        sandbox.rows("out/transactions"),
        transactions(&capture.sorted().pcap())
    );
    assert!(!sandbox.rows("out/downloads").is_empty());
}

#[test]
fn records_that_were_left_out_make_no_empty_answers_and_no_freshness() {
    let without_sections = Writer {
        without_item_keys: &[12],
        ..Writer::default()
    };
    let without_ttls = Writer {
        without_record_keys: &[2],
        ..Writer::default()
    };
    for (writer, count) in [(without_sections, "null"), (without_ttls, "1")] {
        let sandbox = Sandbox::with(&written(writer));
        sandbox
            .ok("read in.pcap -o out")
            .warns("leaves out answer records");
        let columns = "rcode response_bytes answer_count answer_ttl answer_digest cache_ttl damage";
        assert_eq!(
            cells(&sandbox.rows("out/transactions")[..1], columns),
            [format!("NOERROR 49 {count} null null null null")]
        );
        assert!(sandbox.rows("out/downloads").is_empty());
        sandbox
            .run("freshness out")
            .warns("cannot support freshness");
    }
}

#[test]
fn fields_that_were_left_out_are_null() {
    let writer = Writer {
        without_item_keys: &[1, 2, 3, 6, 8, 9],
        without_signature_keys: &[0, 1, 2, 5, 6, 8, 16],
        ..Writer::default()
    };
    let sandbox = Sandbox::with(&written(writer));
    sandbox
        .ok("read in.pcap -o out")
        .warns("client ports")
        .warns("nor `latency`");
    let rows = sandbox.rows("out/transactions");
    let columns = "client client_port server server_port transport id opcode qtype rtt_ns rcode rd aa query_bytes response_bytes";
    assert_eq!(cells(&rows, columns), vec![["null"; 14].join(" "); 40]);
    assert_eq!([sum(&rows, "sends"), sum(&rows, "responses")], [40.0, 39.0]);
    assert_eq!(sum(&sandbox.rows("out/flows"), "noerror"), 0.0);
}

#[test]
fn a_damaged_item_is_named_and_counted_and_the_rest_is_kept() {
    let mut file = written(Writer::default());
    let name = file
        .windows(4)
        .position(|bytes| bytes == b"\x03www")
        .unwrap();
    file[name] = 0xc0;
    let sandbox = Sandbox::with(&file);
    sandbox
        .run("read in.pcap -o out")
        .exits(3)
        .warns("a name is malformed; the rest was read");
    assert_eq!(
        cells(
            &sandbox.rows("out/runs"),
            "packets_cdns packets_log_damaged"
        ),
        ["77 1"]
    );
}

#[test]
fn another_version_is_named() {
    let mut file = written(Writer::default());
    file[9] = 2;
    Sandbox::with(&file)
        .run("read in.pcap")
        .exits(1)
        .warns("it is of format 2");
}
