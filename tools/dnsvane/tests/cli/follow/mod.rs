//! `read --follow` stores the rows that one `read` of all the files would.

mod files;
mod upkeep;

use std::fs::{self, File};
use std::net::SocketAddr;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use dnsvane_synth::Capture;

use crate::support::{Run, Sandbox, sum};
use crate::traffic::{question, server};

/// Short windows, for files of a minute.
const FLAGS: &str = "--interval 30s --edge 15s";
/// Stores the last packets too.
const TO_THE_END: &str = "--idle 1s";

/// Some query is open at every moment: each is answered two gaps later, or else sent again, or lost.
fn traffic(count: u16, gap: f64) -> Capture {
    let mut capture = Capture::default();
    for id in 0..count {
        let (time, (query, response)) = (f64::from(id) * gap, question(id));
        let client = SocketAddr::from(([10, 0, 0, 1 + id as u8 % 5], 20_000 + id));
        match id % 7 {
            3 => capture.udp(time, client, server(), &query),
            5 => capture.udp(time, client, server(), &query).exchange(
                (time + 2.0, 0.3),
                client,
                server(),
                &query,
                &response,
            ),
            _ => capture.exchange(
                (time, (2.0 * gap).min(3.0) + 0.01),
                client,
                server(),
                &query,
                &response,
            ),
        };
    }
    capture.sorted()
}

fn cut(capture: &Capture, files: usize) -> Vec<Capture> {
    let parts = capture
        .packets
        .chunks(capture.packets.len().div_ceil(files));
    parts
        .map(|part| Capture {
            packets: part.into(),
        })
        .collect()
}

/// Six files of about a minute.
fn minutes() -> Vec<Capture> {
    cut(&traffic(700, 0.5), 6)
}

fn write(sandbox: &Sandbox, parts: &[Capture], numbers: impl IntoIterator<Item = usize>) {
    for number in numbers {
        sandbox.write(&format!("in/{number}.pcap"), &parts[number].pcap());
    }
}

fn packets(parts: &[Capture]) -> usize {
    parts.iter().map(|part| part.packets.len()).sum()
}

/// Follows `in`, and writes to `out`.
struct Follower<'a> {
    sandbox: &'a Sandbox,
    child: Child,
}

impl<'a> Follower<'a> {
    #[track_caller]
    fn start(sandbox: &'a Sandbox, flags: &str) -> Self {
        fs::create_dir_all(sandbox.path("in")).unwrap();
        let [stdout, stderr] =
            ["stdout", "stderr"].map(|name| File::create(sandbox.path(name)).unwrap());
        let mut command = sandbox.command(&format!("read in --follow -o out {FLAGS} {flags}"));
        let child = command.stdout(stdout).stderr(stderr).spawn().unwrap();
        Self { sandbox, child }.says("following in")
    }

    fn output(&self, name: &str) -> String {
        fs::read_to_string(self.sandbox.path(name)).unwrap()
    }

    #[track_caller]
    fn until(self, condition: impl Fn(&Self) -> bool) -> Self {
        let started = Instant::now();
        while !condition(&self) {
            assert!(
                started.elapsed().as_secs() < 60,
                "waited in vain:\n{}",
                self.output("stderr")
            );
            std::thread::sleep(Duration::from_millis(20));
        }
        self
    }

    #[track_caller]
    fn says(self, text: &str) -> Self {
        self.until(|follower| follower.output("stderr").contains(text))
    }

    /// Waits until the rows before this time of day are stored.
    #[track_caller]
    fn reaches(self, time: &str) -> Self {
        self.says(&format!("{time} UTC:"))
    }

    #[track_caller]
    fn stores(self, packets: usize) -> Self {
        self.until(|follower| sum(&follower.sandbox.rows("out/runs"), "packets") >= packets as f64)
    }

    fn stop(mut self) -> Run {
        let signal = format!("kill -TERM {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &signal])
                .status()
                .unwrap()
                .success()
        );
        Run {
            code: self.child.wait().unwrap().code().unwrap_or(-1),
            stdout: self.output("stdout"),
            stderr: self.output("stderr"),
        }
    }
}

/// This is `kill -9`.
impl Drop for Follower<'_> {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// Compares `out` with one `read` of these files.
#[track_caller]
fn assert_equals_one_read(sandbox: &Sandbox, parts: &[Capture]) {
    let whole = Sandbox::new();
    write(&whole, parts, 0..parts.len());
    whole.ok("read in -o out --interval 30s --no-freshness");
    for table in ["out/transactions", "out/flows", "out/retries"] {
        let [mut ours, mut theirs] = [sandbox, &whole].map(|sandbox| sandbox.rows(table));
        // The last digits of a sum depend on its order.
        let is_exact = |column: &String, _: &mut String| {
            !["mean_ms", "stddev_ms", "skewness", "answer_mean_ms"].contains(&&**column)
        };
        ours.iter_mut()
            .chain(&mut theirs)
            .for_each(|row| row.retain(is_exact));
        assert_eq!(ours.len(), theirs.len(), "{table}");
        ours.iter()
            .zip(&theirs)
            .for_each(|(ours, theirs)| assert_eq!(ours, theirs, "{table}"));
    }
    assert_each_packet_counts_once(sandbox, packets(parts));
}

#[track_caller]
fn assert_each_packet_counts_once(sandbox: &Sandbox, packets: usize) {
    let rows = sandbox.rows("out/transactions");
    assert_eq!(sum(&sandbox.rows("out/runs"), "packets"), packets as f64);
    assert_eq!(
        sum(&rows, "sends") + sum(&rows, "responses"),
        packets as f64
    );
}

#[test]
fn files_that_come_one_by_one_and_across_a_restart_give_the_rows_of_one_read() {
    let (sandbox, parts) = (Sandbox::new(), minutes());
    let follower = Follower::start(&sandbox, "");
    write(&sandbox, &parts, 0..2);
    let follower = follower.reaches("12:00:30");
    write(&sandbox, &parts, [2]);
    follower
        .reaches("12:01:30")
        .stop()
        .exits(0)
        .shows("The next start goes on from 2026-01-01 12:01:30 UTC");

    write(&sandbox, &parts, 3..6);
    let run = Follower::start(&sandbox, TO_THE_END)
        .stores(packets(&parts))
        .stop()
        .exits(0);
    assert!(!run.stderr.contains("warning"), "{run:?}");
    assert_equals_one_read(&sandbox, &parts);

    sandbox.ok("compact out");
    sandbox
        .ok(&format!(
            "read in --follow -o out {FLAGS} {TO_THE_END} --duration 2s"
        ))
        .shows("Stored 0 transactions");
    assert_equals_one_read(&sandbox, &parts);
    assert_eq!(sandbox.tree("in").len(), parts.len());
}

#[test]
fn kills_at_any_moment_lose_and_double_nothing() {
    // Each file is longer than an hour, and so gets a run of its own.
    let (sandbox, parts) = (Sandbox::new(), cut(&traffic(600, 150.0), 20));
    write(&sandbox, &parts, 0..parts.len());
    let is_staging = || {
        let mut entries = fs::read_dir(sandbox.path("out")).unwrap().flatten();
        entries.any(|entry| entry.file_name().to_string_lossy().starts_with(".stage-"))
    };
    for pause in [0, 3, 10, 25, 60] {
        let follower = Follower::start(&sandbox, TO_THE_END);
        let started = Instant::now();
        while !is_staging() && started.elapsed().as_secs() < 3 {
            std::thread::sleep(Duration::from_millis(1));
        }
        std::thread::sleep(Duration::from_millis(pause));
        drop(follower);
    }

    Follower::start(&sandbox, TO_THE_END)
        .stores(packets(&parts))
        .stop()
        .exits(0);
    assert_equals_one_read(&sandbox, &parts);
    assert!(!is_staging());
}

#[test]
fn what_a_plain_read_has_stored_is_not_stored_again() {
    let (sandbox, parts) = (Sandbox::new(), minutes());
    write(&sandbox, &parts, 0..2);
    let start = Capture {
        packets: parts[2].packets[..50].into(),
    };
    sandbox
        .write("in/2.pcap", &start.pcap())
        .ok("read in -o out --interval 30s");

    write(&sandbox, &parts, 2..6);
    Follower::start(&sandbox, TO_THE_END)
        .stores(packets(&parts))
        .stop()
        .exits(0);
    assert_each_packet_counts_once(&sandbox, packets(&parts));

    sandbox
        .ok("read in -o out --interval 30s")
        .warns("replaces");
    assert_equals_one_read(&sandbox, &parts);
}

#[test]
fn wrong_uses_are_refused() {
    let (sandbox, parts) = (Sandbox::new(), minutes());
    write(&sandbox, &parts, 0..2);
    for (arguments, text) in [
        ("in --follow", "--output"),
        ("in -o out --keep 1d", "--follow"),
        (
            "in --follow -o out --from 2026-01-01",
            "cannot be used with",
        ),
        ("in/0.pcap --follow -o out", "is not a folder"),
        ("in --follow -o in", "cannot hold both"),
        ("in --follow -o out --edge 1s", "at least --timeout"),
    ] {
        sandbox
            .run(&format!("read {arguments}"))
            .exits(2)
            .warns(text);
    }
    assert!(!sandbox.path("out").exists());

    sandbox.ok("read in -o part --to 2026-01-01T12:01");
    sandbox
        .run("read in --follow -o part")
        .exits(1)
        .warns("with --from or --to");
    let _first = Follower::start(&sandbox, "");
    sandbox
        .run("read in --follow -o out")
        .exits(1)
        .warns("in use by another");
}
