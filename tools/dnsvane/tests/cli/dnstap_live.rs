//! `live --dnstap`, with senders on real sockets.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::{Child, Command};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use dnsvane_capture::logs::frames::Control;
use dnsvane_synth::dnstap::{self, CLIENT, Frame};
use dnsvane_synth::packet::at;
use dnsvane_synth::{Dns, START};

use crate::support::{Run, Sandbox, cells, sum};

/// A meter that listens at `in.sock`, and writes to `out`.
struct Live<'a> {
    sandbox: &'a Sandbox,
    child: Child,
    metrics_address: String,
}

impl<'a> Live<'a> {
    fn start(sandbox: &'a Sandbox, flags: &str) -> Self {
        let free = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap();
        let [stdout, stderr] =
            ["stdout", "stderr"].map(|name| File::create(sandbox.path(name)).unwrap());
        let mut command = sandbox.command(&format!(
            "live --dnstap in.sock -o out --metrics {free} {flags}"
        ));
        let child = command.stdout(stdout).stderr(stderr).spawn().unwrap();
        let live = Self {
            sandbox,
            child,
            metrics_address: free.to_string(),
        };
        live.says("listening for dnstap at in.sock");
        live
    }

    fn text(&self, name: &str) -> String {
        fs::read_to_string(self.sandbox.path(name)).unwrap()
    }

    #[track_caller]
    fn wait_for(&self, text: &str, source: impl Fn() -> String) {
        let started = Instant::now();
        while !source().contains(text) {
            assert!(
                started.elapsed().as_secs() < 60,
                "no {text:?} in:\n{}\n{}",
                source(),
                self.text("stderr")
            );
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    #[track_caller]
    fn says(&self, text: &str) {
        self.wait_for(text, || self.text("stderr"));
    }

    fn metrics(&self) -> String {
        let (mut connection, mut page) = (
            TcpStream::connect(&self.metrics_address).unwrap(),
            String::new(),
        );
        connection
            .write_all(b"GET /metrics HTTP/1.1\r\n\r\n")
            .unwrap();
        connection.read_to_string(&mut page).unwrap();
        page
    }

    #[track_caller]
    fn counts(&self, line: &str) {
        self.wait_for(&format!("\ndnsvane_{line}\n"), || self.metrics());
    }

    fn connect(&self) -> UnixStream {
        UnixStream::connect(self.sandbox.path("in.sock")).unwrap()
    }

    fn stop(mut self) -> Run {
        let signal = format!("kill -TERM {}", self.child.id());
        Command::new("sh").args(["-c", &signal]).status().unwrap();
        let code = self.child.wait().unwrap().code().unwrap();
        Run {
            code,
            stdout: self.text("stdout"),
            stderr: self.text("stderr"),
        }
    }
}

impl Drop for Live<'_> {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Queries that are answered after 5 ms, by a clock that is `lead` seconds ahead.
fn exchanges(identity: &str, ids: std::ops::Range<u16>, lead: f64) -> Vec<Frame> {
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_secs_f64()
        - START as f64 / 1e9;
    let exchange = |id| {
        let (time, query) = (
            now + lead - 0.1 + f64::from(id) / 1e6,
            Dns::query(id, format!("n{id}.example"), 1),
        );
        let asked = Frame {
            identity: identity.into(),
            protocol: 3,
            ..Frame::query(
                CLIENT,
                time,
                at("10.0.1.1:4000"),
                at("10.0.0.53:853"),
                &query,
            )
        };
        let replied = asked.answer(time + 0.005, &query.reply());
        [asked, replied]
    };
    ids.flat_map(exchange).collect()
}

/// A whole session, with both answers checked.
fn send(mut stream: impl Read + Write, frames: &[Frame]) {
    for (bytes, answer) in [
        (Control::Ready.encode(), Control::Accept),
        (dnstap::file(frames), Control::Finish),
    ] {
        stream.write_all(&bytes).unwrap();
        let mut reply = vec![0; answer.encode().len()];
        stream.read_exact(&mut reply).unwrap();
        assert_eq!(reply, answer.encode());
    }
}

#[test]
fn senders_come_and_go_on_both_kinds_of_socket() {
    let sandbox = Sandbox::new();
    // A killed meter leaves its socket behind.
    drop(UnixListener::bind(sandbox.path("in.sock")).unwrap());
    let live = Live::start(&sandbox, "--dnstap 0 --socket-mode 620 --rotate 1s");
    let mode = fs::metadata(sandbox.path("in.sock"))
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o777, 0o620);
    let greeting = live.text("stderr");
    let tcp = greeting
        .split_whitespace()
        .find(|word| word.starts_with("127.0.0.1:"))
        .unwrap();

    let mut one_way = live.connect();
    one_way
        .write_all(&dnstap::file(&exchanges("a", 0..10, 0.0)))
        .unwrap();
    send(live.connect(), &exchanges("b", 10..20, 0.0));
    send(
        TcpStream::connect(tcp).unwrap(),
        &exchanges("c", 20..30, 0.0),
    );
    live.counts("dnstap_senders 1");
    drop(one_way);
    live.counts("dnstap_connections_total{fate=\"ended\"} 3");
    send(live.connect(), &exchanges("b", 30..40, 0.0));

    let run = live.stop().exits(0).shows("80 dnstap frames");
    assert!(!run.stderr.contains("warning"), "{}", run.stderr);
    let rows = cells(
        &sandbox.rows("out/transactions"),
        "sensor status transport rtt_ns",
    );
    assert_eq!(rows, ["default answered dot 5000000"; 40]);
    assert!(!sandbox.path("in.sock").exists());
}

#[test]
fn a_bad_sender_is_named_and_counted_and_harms_no_other() {
    let sandbox = Sandbox::new();
    let live = Live::start(&sandbox, "");
    live.connect().write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    live.says(
        "connection 1 at in.sock was refused: it does not open with the Frame Streams handshake",
    );

    let start = Control::Start.encode();
    let damaged = [
        &start,
        &[0, 0, 0, 1, 0xff][..],
        &dnstap::file(&exchanges("", 0..1, 0.0))[start.len()..],
        &[1, 0, 0, 0],
    ];
    live.connect().write_all(&damaged.concat()).unwrap();
    live.says("connection 2 at in.sock sent a damaged frame, number 1");
    live.says("was closed after 4 frames: a frame claims to be 16777216 bytes long");
    send(live.connect(), &exchanges("", 1..2, 0.0));

    let crowd: Vec<_> = (0..257).map(|_| live.connect()).collect();
    live.says("was refused: there is room for only 256 connections");
    drop(crowd);
    live.counts("dnstap_connections_total{fate=\"broken\"} 1");
    live.stop().exits(0);
    assert_eq!(
        cells(&sandbox.rows("out/transactions"), "status"),
        ["answered"; 2]
    );
    let runs = sandbox.rows("out/runs");
    assert_eq!(sum(&runs, "packets_log_damaged"), 2.0);
    assert!(
        cells(&runs, "warnings")
            .concat()
            .contains("sent a damaged frame")
    );
}

#[test]
fn a_wrong_clock_makes_no_loss() {
    let sandbox = Sandbox::new();
    let live = Live::start(&sandbox, "");
    // The other senders come between these queries and their responses.
    let (responses, queries): (Vec<_>, Vec<_>) = exchanges("right", 0..20, 0.0)
        .into_iter()
        .partition(Frame::is_response);
    send(live.connect(), &queries);
    send(live.connect(), &exchanges("ahead", 20..40, 3600.0));
    send(live.connect(), &exchanges("behind", 40..60, -3600.0));
    send(live.connect(), &responses);
    live.stop()
        .exits(0)
        .warns("stamped 60 min in the future")
        .warns("stamped 60 min ago");
    assert_eq!(
        cells(&sandbox.rows("out/transactions"), "status rtt_ns"),
        ["answered 5000000"; 60]
    );
    assert_eq!(sum(&sandbox.rows("out/flows"), "answered"), 60.0);
}

#[test]
fn a_full_queue_drops_frames_and_counts_each() {
    let sandbox = Sandbox::new();
    let live = Live::start(&sandbox, "--buffer 1KiB --json");
    send(live.connect(), &exchanges("", 0..20_000, 0.0));
    live.wait_for("dropped", || {
        let has_drops =
            |page: String| page.contains("{by=\"meter\"}") && !page.contains("{by=\"meter\"} 0");
        if has_drops(live.metrics()) {
            "dropped"
        } else {
            ""
        }
        .into()
    });
    let summary = live.stop().exits(0).warns("may seem unanswered").json();
    let [kept, dropped] =
        ["packets", "dropped_by_meter"].map(|name| summary["counters"][name].as_u64().unwrap());
    assert!(kept > 0 && dropped > 0);
    assert_eq!(kept + dropped, 40_000);
}

#[test]
fn identities_become_sensors_in_rows_metrics_and_summaries() {
    let sandbox = Sandbox::new();
    let live = Live::start(&sandbox, "--sensor-from-identity --sensor rest --json");
    // A relay mixes several senders on one connection.
    send(
        live.connect(),
        &[exchanges("ams\"1", 0..1, 0.0), exchanges("fra", 1..3, 0.0)].concat(),
    );
    send(
        live.connect(),
        &[exchanges("fra", 3..4, 0.0), exchanges("", 4..5, 0.0)].concat(),
    );
    live.counts("rtt_seconds_count{sensor=\"fra\",server=\"10.0.0.53\"} 3");
    live.counts("packets_total{sensor=\"ams-1\",fate=\"dnstap\"} 2");
    assert_eq!(
        live.metrics()
            .matches("# TYPE dnsvane_packets_total ")
            .count(),
        1
    );

    let summaries = live.stop().exits(0).json();
    assert_eq!(summaries["sensors"]["fra"]["counters"]["packets"], 6);
    assert_eq!(
        cells(&sandbox.rows("out/transactions"), "sensor"),
        ["ams-1", "fra", "fra", "fra", "rest"]
    );
}

#[test]
fn a_socket_that_cannot_be_had_says_why() {
    let sandbox = Sandbox::with(b"precious");
    sandbox
        .run("live --dnstap in.pcap")
        .exits(1)
        .warns("is no socket");
    assert_eq!(fs::read(sandbox.path("in.pcap")).unwrap(), b"precious");
    sandbox
        .run("live --dnstap absent/in.sock")
        .exits(1)
        .warns("a folder that exists");
    sandbox.run("live --dnstap in.sock -i lo").exits(2);

    let live = Live::start(&sandbox, "");
    sandbox
        .run("live --dnstap in.sock")
        .exits(1)
        .warns("another program listens there");
    sandbox
        .run("live --dnstap other.sock -o out")
        .exits(1)
        .warns("in use by another");
    send(live.connect(), &exchanges("", 0..1, 0.0));
    live.stop().exits(0).shows("2 dnstap frames");
}
