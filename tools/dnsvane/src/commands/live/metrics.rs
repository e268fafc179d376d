//! Prometheus metrics, in its classic text format, from a server that knows one page.

use std::fmt::Write as _;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use dnsvane_analysis::flows::{Dimension, Side};
use dnsvane_analysis::incidents::Kind;
use dnsvane_analysis::summary::Counts;
use dnsvane_matcher::Status;

use super::stats::{BUCKETS, LiveStats, RCODES, label};

/// So that a client that stalls does not keep the scraper out.
const THREADS: usize = 4;
const PATIENCE: Duration = Duration::from_secs(2);

pub(super) fn listen(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).with_context(|| {
        format!("cannot serve metrics at {address}, so try another address or port")
    })
}

pub(super) fn serve(listener: TcpListener, stats: Arc<Mutex<LiveStats>>) -> Result<()> {
    serve_with(listener, move |page| page.add_meter(&stats, None))
}

/// `fill` makes the page for each request. The threads end with the process.
pub(super) fn serve_with(
    listener: TcpListener,
    fill: impl Fn(&mut Page) + Clone + Send + 'static,
) -> Result<()> {
    for _ in 0..THREADS {
        let (listener, fill) = (listener.try_clone()?, fill.clone());
        std::thread::Builder::new()
            .name("metrics".into())
            .spawn(move || {
                for connection in listener.incoming() {
                    if connection
                        .and_then(|connection| respond(connection, &fill))
                        .is_err()
                    {
                        // Running out of descriptors must not become a busy loop.
                        std::thread::sleep(Duration::from_millis(10));
                    }
                }
            })?;
    }
    Ok(())
}

fn respond(mut connection: TcpStream, fill: &impl Fn(&mut Page)) -> io::Result<()> {
    connection.set_read_timeout(Some(PATIENCE))?;
    connection.set_write_timeout(Some(PATIENCE))?;
    let (mut request, mut length, started) = ([0; 8192], 0, Instant::now());
    while !request[..length].windows(4).any(|four| four == b"\r\n\r\n")
        && started.elapsed() < PATIENCE
    {
        match connection.read(&mut request[length..])? {
            0 => break,
            count => length += count,
        }
    }
    let (status, body) = match request.strip_prefix(b"GET /metrics") {
        Some([b' ' | b'?', ..]) => {
            let mut page = Page::default();
            fill(&mut page);
            (
                "200 OK",
                page.families
                    .into_iter()
                    .map(|(_, text)| text)
                    .collect::<String>(),
            )
        }
        _ => ("404 Not Found", "The metrics are at /metrics.\n".into()),
    };
    let headers = format!(
        "Content-Type: text/plain; version=0.0.4\r\nContent-Length: {}\r\nConnection: close",
        body.len()
    );
    connection.write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\n\r\n{body}").as_bytes())
}

/// What follows a metric's name, as in `_sum{server="::1"}`, and the value.
type Sample = (String, f64);

#[derive(Default)]
pub(super) struct Page {
    /// Each metric's name and its lines, which the format wants together.
    families: Vec<(String, String)>,
}

impl Page {
    pub(super) fn add(&mut self, name: &str, kind: &str, help: &str, samples: Vec<Sample>) {
        let known = self.families.iter().position(|family| family.0 == name);
        let place = known.unwrap_or_else(|| {
            let header = format!("# HELP dnsvane_{name} {help}\n# TYPE dnsvane_{name} {kind}\n");
            self.families.push((name.into(), header));
            self.families.len() - 1
        });
        for (labels, value) in samples {
            let _ = writeln!(self.families[place].1, "dnsvane_{name}{labels} {value}");
        }
    }

    /// A sensor's name has no character that needs an escape.
    pub(super) fn add_meter(&mut self, stats: &Mutex<LiveStats>, sensor: Option<&str>) {
        let with_sensor = |(labels, value): Sample| match (sensor, labels.split_once('{')) {
            (None, _) => (labels, value),
            (Some(sensor), None) => (format!("{{sensor=\"{sensor}\"}}"), value),
            (Some(sensor), Some((suffix, rest))) => {
                (format!("{suffix}{{sensor=\"{sensor}\",{rest}"), value)
            }
        };
        let stats = stats.lock().unwrap_or_else(PoisonError::into_inner);
        describe(&stats, |name, kind, help, samples| {
            self.add(
                name,
                kind,
                help,
                samples.into_iter().map(with_sensor).collect(),
            );
        });
    }
}

/// The metrics that are by side, each with its meaning.
const BY_SIDE: [(Dimension, &str, &str); 4] = [
    (
        Dimension::Type,
        "query_types_total",
        "Queries, by side and type.",
    ),
    (
        Dimension::Transport,
        "query_transports_total",
        "Queries, by side and transport.",
    ),
    (
        Dimension::Rcode,
        "response_codes_total",
        "Transactions with a response, by side and response code.",
    ),
    (
        Dimension::Status,
        "statuses_total",
        "Transactions, by side and status.",
    ),
];

/// The usual values are listed from the start, since `rate` misses what a series holds when it first appears.
fn by_side(counts: &Counts, dimension: Dimension) -> Vec<(String, f64)> {
    let usual: &[&str] = match dimension {
        Dimension::Type => &["A", "AAAA", "HTTPS", "PTR", "other"],
        Dimension::Transport => &["udp", "tcp"],
        Dimension::Rcode => &[
            "NOERROR", "NXDOMAIN", "SERVFAIL", "REFUSED", "FORMERR", "other",
        ],
        Dimension::Status => &Status::ALL.map(Status::name),
    };

    let mut samples = Vec::new();
    for side in Side::ALL {
        let mut counts = counts.side(side).clone();
        usual
            .iter()
            .for_each(|value| counts.add(dimension, value, 0));
        samples.extend(counts.by(dimension).iter().map(|(value, &count)| {
            let (side, key) = (side.name(), dimension.name());
            (
                format!("{{side=\"{side}\",{key}=\"{value}\"}}"),
                count as f64,
            )
        }));
    }
    samples
}

/// Label values are addresses and fixed words. No name from the wire is ever one.
fn describe(stats: &LiveStats, mut family: impl FnMut(&str, &str, &str, Vec<Sample>)) {
    let by_prefix = |prefix: &str, key: &str| {
        let sample = |(name, count): (&String, &u64)| {
            Some((
                format!("{{{key}=\"{}\"}}", name.strip_prefix(prefix)?),
                *count as f64,
            ))
        };
        stats.counters.iter().filter_map(sample).collect()
    };
    let single = |name: &str| {
        vec![(
            String::new(),
            stats.counters.get(name).copied().unwrap_or(0) as f64,
        )]
    };
    family(
        "packets_total",
        "counter",
        "Packets, by what became of them.",
        by_prefix("packets_", "fate"),
    );
    family(
        "dropped_packets_total",
        "counter",
        "Packets that were never decoded, by who dropped them.",
        by_prefix("dropped_by_", "by"),
    );
    family(
        "overflow_total",
        "counter",
        "Entries pushed out of a full table.",
        by_prefix("overflow_", "table"),
    );
    let copies = ["query", "response"].map(|kind| {
        let copies = stats
            .counters
            .get(&format!("{kind}_copies"))
            .copied()
            .unwrap_or(0);
        (format!("{{of=\"{kind}\"}}"), copies as f64)
    });
    family(
        "copies_total",
        "counter",
        "Messages set aside because the tap had seen them already.",
        copies.into(),
    );
    family(
        "unwritten_rows_total",
        "counter",
        "Rows lost because they could not be written.",
        single("unwritten_rows"),
    );
    family(
        "gap_seconds_total",
        "counter",
        "Time without an interface or without room to write.",
        single("gap_seconds"),
    );

    if stats.counters.contains_key("stored_until") {
        family(
            "files_total",
            "counter",
            "Files in the followed folders, by what became of them.",
            by_prefix("files_", "fate"),
        );
        family(
            "stored_until_seconds",
            "gauge",
            "The Unix time up to which the followed folders are stored.",
            single("stored_until"),
        );
    }

    let by_kind = |count: &dyn Fn(&str) -> u64| {
        Kind::ALL
            .map(|kind| {
                (
                    format!("{{kind=\"{}\"}}", kind.name()),
                    count(kind.name()) as f64,
                )
            })
            .into()
    };
    family(
        "incidents",
        "gauge",
        "Incidents under way, by kind.",
        by_kind(&|kind| {
            stats
                .incidents
                .iter()
                .filter(|incident| *incident.kind == *kind)
                .count() as u64
        }),
    );
    family(
        "incidents_begun_total",
        "counter",
        "Incidents that have begun, by kind.",
        by_kind(&|kind| stats.incidents_begun.get(kind).copied().unwrap_or(0)),
    );
    family(
        "unwatched_rows_total",
        "counter",
        "Transactions that were not searched for incidents, because the search was behind.",
        vec![(String::new(), stats.unwatched_rows as f64)],
    );

    for (dimension, name, help) in BY_SIDE {
        family(name, "counter", help, by_side(&stats.counts, dimension));
    }

    let mut servers: Vec<_> = stats
        .servers
        .iter()
        .map(|(address, server)| (format!("server=\"{}\"", label(*address)), server))
        .collect();
    servers.sort_by(|a, b| a.0.cmp(&b.0));
    let (mut statuses, mut rcodes, mut rtts) = (Vec::new(), Vec::new(), Vec::new());
    let (mut sends_lost, mut resend_waits) = (Vec::new(), Vec::new());
    for (name, server) in servers {
        sends_lost.push((format!("{{{name}}}"), server.sends_lost.highest));
        resend_waits.push((format!("{{{name}}}"), server.resend_wait_seconds.highest));
        let by_status = Status::ALL.iter().zip(server.statuses);
        statuses.extend(by_status.map(|(status, count)| {
            (
                format!("{{{name},status=\"{}\"}}", status.name()),
                count as f64,
            )
        }));
        let by_rcode = RCODES
            .iter()
            .map(ToString::to_string)
            .chain(["other".into()])
            .zip(server.rcodes);
        rcodes.extend(
            by_rcode.map(|(rcode, count)| (format!("{{{name},rcode=\"{rcode}\"}}"), count as f64)),
        );
        let mut total = 0.0;
        for (edge, count) in BUCKETS
            .iter()
            .map(f64::to_string)
            .chain(["+Inf".into()])
            .zip(server.buckets)
        {
            total += count as f64;
            rtts.push((format!("_bucket{{{name},le=\"{edge}\"}}"), total));
        }
        rtts.extend([
            (format!("_sum{{{name}}}"), server.rtt_seconds),
            (format!("_count{{{name}}}"), total),
        ]);
    }
    family(
        "transactions_total",
        "counter",
        "Transactions, by server and status.",
        statuses,
    );
    family(
        "responses_total",
        "counter",
        "Transactions with a response, by server and response code.",
        rcodes,
    );
    family(
        "sends_lost_total",
        "counter",
        "Sends that drew no response, even if a resend did, by server.",
        sends_lost,
    );
    family(
        "resend_wait_seconds_total",
        "counter",
        "Time that answered queries waited to be sent again, by server.",
        resend_waits,
    );
    family(
        "rtt_seconds",
        "histogram",
        "Response times that are not ambiguous, by server.",
        rtts,
    );
}
