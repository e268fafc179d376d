//! Bad input, bad usage and a bad disk each get a message that names the cause.

use dnsvane_synth::Capture;
use dnsvane_synth::file::Pcap;
use dnsvane_synth::packet::{self, at};
use dnsvane_synth::wrap::ethernet;

use crate::files::COMPRESSIONS;
use crate::support::{Run, Sandbox, demo, sum};
use crate::traffic::{client, mixed};

#[test]
fn a_file_that_is_no_capture_is_described_and_leaves_nothing() {
    let cases: [(&[u8], &str); 5] = [
        (b"", "in.pcap is empty"),
        (
            b"12:00:01 IP 10.0.0.1.4000 > \x7f",
            r#"it is text that starts "12:00:01 IP 10.0.0.1.4000 > \x7f"; write packets with `tcpdump -w"#,
        ),
        (b"PK\x03\x04....", "it is a zip archive; unpack it first"),
        (
            &COMPRESSIONS[0].1(b"\x01\x02\x03\x04\x05"),
            "it starts with the bytes 01 02 03 04 05",
        ),
        (&mixed().pcap()[..10], "in.pcap ends inside"),
    ];
    for (bytes, message) in cases {
        let sandbox = Sandbox::with(bytes);
        assert_eq!(
            sandbox
                .run("read in.pcap -o out")
                .exits(1)
                .warns(message)
                .stderr
                .lines()
                .count(),
            1
        );
        assert!(!sandbox.path("out").exists());
    }
    Sandbox::new()
        .run("read \u{1b}[2Jgone.pcap")
        .exits(1)
        .warns(r"\u{1b}[2Jgone.pcap cannot be opened: No such file");
}

#[test]
fn a_capture_without_dns_says_what_it_holds() {
    let mut capture = Capture::default();
    capture
        .push(0.0, packet::udp(client(), at("10.0.0.2:123"), &[0; 48]))
        .push(1.0, packet::ip(client().ip(), client().ip(), 50, &[]));
    let sandbox = Sandbox::with(&capture.pcap());
    sandbox
        .ok("read in.pcap -o out")
        .warns("no DNS was found in 2 packets: 1 on other ports, 1 other IP protocols");
    assert!(
        ["transactions", "flows", "freshness"]
            .iter()
            .all(|table| sandbox.tree(&format!("out/{table}")).len() == 2)
    );
    sandbox.ok("freshness out").shows("No cache was seen");
    Sandbox::with(&Pcap::default().header())
        .ok("read in.pcap -o out")
        .warns("the capture holds no packets");
}

#[test]
fn damage_keeps_what_came_before_names_the_offset_and_goes_on() {
    let (mut first, mut second) = (mixed(), Capture::default());
    second.packets = first.packets.split_off(60);
    let offset = Capture {
        packets: first.packets[..30].into(),
    }
    .pcap()
    .len();
    let mut damaged = first.pcap();
    damaged[offset + 8..offset + 12].fill(0xee);
    let sandbox = Sandbox::with(&damaged);
    sandbox
        .write("next.pcap", &second.pcap())
        .write("notes.txt", b"hello");
    sandbox
        .run("read in.pcap next.pcap -o out")
        .exits(3)
        .warns(&format!("in.pcap is damaged at byte {offset}"));
    assert_eq!(
        sum(&sandbox.rows("out/runs"), "packets"),
        (30 + second.packets.len()) as f64
    );
    sandbox
        .run("read notes.txt next.pcap gone.pcap")
        .exits(3)
        .warns("notes.txt is not a pcap")
        .warns("gone.pcap cannot be opened");
}

#[test]
fn damaged_compression_is_damage_and_an_early_end_is_ordinary() {
    let bytes = mixed().pcap();
    for (name, compress) in COMPRESSIONS {
        let (start, mut rest) = (compress(&bytes[..4000]), compress(&bytes[4000..]));
        let cut =
            Sandbox::with(&[&start, &rest[..rest.len() / 2]].concat()).run("read in.pcap --json");
        assert!(
            cut.code == 0 && cut.stderr.contains("ends inside its last record"),
            "{name}: {cut:?}"
        );
        rest[..40].fill(0xa5);
        let damaged = Sandbox::with(&[start, rest].concat())
            .run("read in.pcap --json")
            .exits(3)
            .warns("cannot be read past byte");
        assert!(
            damaged.json()["counters"]["packets"].as_u64() > Some(30),
            "{name}"
        );
    }
    Sandbox::with(&bytes[..bytes.len() - 5])
        .ok("read in.pcap")
        .warns("ends inside its last record");
}

#[test]
fn an_unknown_link_type_is_named() {
    let capture = Pcap {
        link: 189,
        ..Pcap::default()
    }
    .file(&mixed().frames(ethernet));
    Sandbox::with(&capture)
        .run("read in.pcap")
        .exits(3)
        .warns("link type 189 (USB_LINUX) is not supported");
}

#[test]
fn a_failed_write_gives_one_error_and_leaves_the_dataset_as_it_was() {
    let sandbox = demo();
    sandbox
        .write("small.pcap", &mixed().pcap())
        .ok("read small.pcap -o out");
    let before = sandbox.tree("out");
    let run = sandbox
        .shell("ulimit -f 64 && $0 read in.pcap -o out")
        .exits(1)
        .warns("cannot write out/")
        .warns("free some space");
    assert_eq!(
        (run.stderr.lines().count(), sandbox.tree("out")),
        (1, before)
    );
    sandbox
        .run("read in.pcap -o small.pcap/out")
        .exits(1)
        .warns("cannot create the folder small.pcap/out");
}

#[test]
fn wrong_usage_exits_2_and_shows_what_would_do() {
    let sandbox = Sandbox::with(&mixed().pcap());
    sandbox
        .run("read in.pcap --timeout 7")
        .exits(2)
        .warns("as in 500ms, 7s");
    sandbox
        .run("read in.pcap --bins log --rtt-range 0ms..1s")
        .exits(2)
        .warns("cannot start at zero");
    sandbox
        .run("summary out --from 2026-02-01 --to 2026-01-01")
        .exits(2)
        .warns("must be before");
    sandbox
        .run("compact in.pcap")
        .exits(1)
        .warns("is a file, not a dataset folder");
    sandbox
        .run("freshness nowhere")
        .exits(1)
        .warns("nowhere holds no dnsvane dataset");
    sandbox
        .ok("read --help")
        .shows("Examples: dnsvane read resolver.pcap");
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let sandbox = Sandbox::with(&mixed().pcap());
    assert_eq!(
        Run::of(
            sandbox
                .command("read in.pcap --json")
                .stdout(writer)
                .output()
                .unwrap()
        )
        .exits(0)
        .stderr,
        ""
    );
}

#[test]
fn a_foreign_file_in_a_dataset_is_named() {
    let sandbox = Sandbox::with(&mixed().pcap());
    sandbox.ok("read in.pcap -o out");
    sandbox
        .write("out/flows/date=2026-01-01/stray.parquet", b"PAR1")
        .run("summary out")
        .exits(1)
        .warns("stray.parquet");
    sandbox
        .run("read out")
        .exits(1)
        .warns("try `dnsvane summary out`");
}
