//! Floods fill the tables, and no more: each runs under a cap of 1 GiB, and its overflow is counted and warned about.

use std::process::{Command, Stdio};

use dnsvane_synth::load::{self, Load};
use serde_json::Value;

use crate::support::{Run, Sandbox};

/// Meters a flood that lasts under a second, so that nothing in it can time out.
fn flood(load: Load, count: u32, counter: &str) -> Value {
    let sandbox = Sandbox::new();
    // GNU time reports the peak. The allocator reserves far more address space than it touches, so `ulimit -v` would not do.
    let mut command = Command::new("/usr/bin/time");
    command.args([
        "-f",
        "%M",
        "-o",
        "peak",
        env!("CARGO_BIN_EXE_dnsvane"),
        "read",
        "-",
        "-o",
        "out",
        "--json",
        "--threads",
        "2",
    ]);
    let stdout = std::fs::File::create(sandbox.path("stdout")).unwrap();
    let mut child = command
        .current_dir(sandbox.path(""))
        .stdin(Stdio::piped())
        .stdout(stdout)
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let packets = load::write(
        load,
        count,
        2e6,
        1,
        std::io::BufWriter::new(child.stdin.take().unwrap()),
    )
    .unwrap();
    Run::of(child.wait_with_output().unwrap())
        .exits(0)
        .warns(&format!("a table was full ({counter})"));

    let read = |name| std::fs::read_to_string(sandbox.path(name)).unwrap();
    let peak_kib: u64 = read("peak").trim().parse().unwrap();
    assert!(peak_kib < 1 << 20, "{peak_kib} KiB");
    let summary: Value = serde_json::from_str(&read("stdout")).unwrap();
    assert_eq!(summary["counters"]["packets"], packets);
    summary
}

fn count(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

#[test]
fn a_million_tcp_streams_that_never_close() {
    let summary = flood(Load::OpenStreams, 1_000_000, "overflow_tcp_streams");
    assert_eq!(
        summary["counters"]["overflow_tcp_streams"],
        1_000_000 - 262_144
    );
}

#[test]
fn a_million_unfinished_fragments() {
    let counters = &flood(Load::Fragments, 1_000_000, "overflow_fragments")["counters"];
    assert_eq!(
        count(&counters["overflow_fragments"]) + count(&counters["unfinished_datagrams"]),
        1_000_000
    );
}

#[test]
fn a_million_servers() {
    let summary = flood(Load::Servers, 1_000_000, "overflow_flows");
    let listed: u64 = summary["servers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|server| count(&server["queries"]))
        .sum();
    assert_eq!(
        [
            count(&summary["outcomes"]["answered"]),
            listed + count(&summary["unlisted_transactions"])
        ],
        [1_000_000; 2]
    );
}

#[test]
fn a_flood_of_unanswered_queries_is_evicted_and_not_called_lost() {
    let queries = 1_200_000;
    for load in [Load::Unanswered, Load::OneId] {
        let summary = flood(load, queries, "overflow_pending");
        let outcomes = &summary["outcomes"];
        assert_eq!(
            count(&outcomes["evicted"]) + count(&outcomes["cut_off"]),
            u64::from(queries)
        );
        assert_eq!(outcomes["evicted"], summary["counters"]["overflow_pending"]);
        // Even one client has the room of every lane.
        assert_eq!(outcomes["cut_off"], 8 * 131_072);
    }
}

#[test]
fn a_tiny_memory_takes_no_more_than_a_larger_one() {
    let sandbox = Sandbox::new();
    let capture = std::fs::File::create(sandbox.path("in.pcap")).unwrap();
    load::write(
        Load::Resolver,
        400_000,
        1e4,
        1,
        std::io::BufWriter::new(capture),
    )
    .unwrap();
    sandbox.ok("read in.pcap -o out --no-freshness");
    let peak_kib = |memory: &str| -> u64 {
        let run = sandbox.shell(&format!(
            "/usr/bin/time -f %M $0 latency out --threads 2 --memory {memory}"
        ));
        run.exits(0).stderr.trim().parse().unwrap()
    };
    let (tiny, larger) = (peak_kib("1KiB"), peak_kib("32MiB"));
    assert!(tiny < larger, "{tiny} KiB against {larger} KiB");
}
