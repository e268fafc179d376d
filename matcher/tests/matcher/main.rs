//! The matcher on a virtual clock.

mod retries;
mod rules;
mod sums;

use std::net::IpAddr;

use dnsvane_capture::{Endpoint, Event, IcmpError, Moment, SECOND, Stream, Transport};
use dnsvane_matcher::{Lookup, Matcher, Overflow, Sink, Status, Transaction, Try};
use dnsvane_synth::Dns;

#[derive(Clone, Debug, PartialEq)]
struct Row {
    status: Status,
    time: i64,
    name: Option<String>,
    sends: u32,
    responses: u32,
    /// In microseconds, from the first send and from the last.
    rtts: Option<(i64, i64)>,
    is_sample: bool,
    attempt: Option<Try>,
    icmp: Option<IcmpError>,
}

#[derive(Debug, Default)]
struct Matched {
    /// In order of time.
    rows: Vec<Row>,
    lookups: Vec<Lookup>,
    overflow: Overflow,
}

impl Sink for Matched {
    fn transaction(&mut self, transaction: &Transaction<'_>) {
        self.rows.push(Row {
            status: transaction.status,
            time: transaction.time(),
            name: transaction
                .question
                .map(|question| question.name.to_string()),
            sends: transaction.query.map_or(0, |query| query.sends),
            responses: transaction.response.map_or(0, |response| response.count),
            rtts: transaction
                .rtt()
                .zip(transaction.rtt_last())
                .map(|(first, last)| (first / 1000, last / 1000)),
            is_sample: transaction.sample().is_some(),
            attempt: transaction.query.map(|query| query.attempt),
            icmp: transaction.icmp,
        });
    }

    fn lookup(&mut self, lookup: &Lookup) {
        self.lookups.push(*lookup);
    }
}

impl Matched {
    fn statuses(&self) -> Vec<Status> {
        self.rows.iter().map(|row| row.status).collect()
    }
}

/// A matcher with a timeout of 7 s, whose clock follows the latest stamp.
struct Tap {
    matcher: Matcher,
    clock: i64,
    outcome: Matched,
}

fn nanos(seconds: f64) -> i64 {
    (seconds * 1e6).round() as i64 * 1000
}

fn udp(client_port: u16, server: u8) -> Stream {
    let end = |last, port| Endpoint {
        address: IpAddr::from([192, 0, 2, last]).into(),
        port,
    };
    Stream {
        client: end(200, client_port),
        server: end(server, 53),
        transport: Transport::Udp,
    }
}

fn tcp(client_port: u16, server: u8) -> Stream {
    Stream {
        transport: Transport::Tcp,
        ..udp(client_port, server)
    }
}

impl Tap {
    fn new() -> Self {
        Self::with_capacity(1000)
    }

    fn with_capacity(capacity: usize) -> Self {
        Self {
            matcher: Matcher::new(7 * SECOND, capacity),
            clock: 0,
            outcome: Matched::default(),
        }
    }

    fn event(mut self, time: f64, stream: Stream, bytes: &[u8], icmp: Option<IcmpError>) -> Self {
        self.clock = self.clock.max(nanos(time));
        let event = Event {
            time: nanos(time),
            clock: self.clock,
            stream,
            bytes,
            size: bytes.len() as u32,
            icmp,
        };
        self.matcher.handle_event(&event, &mut self.outcome);
        self
    }

    fn see(self, time: f64, stream: Stream, message: &Dns) -> Self {
        self.event(time, stream, &message.bytes(), None)
    }

    fn end(mut self, time: f64) -> Matched {
        self.matcher.finish(
            Moment {
                time: nanos(time),
                clock: self.clock.max(nanos(time)),
            },
            &mut self.outcome,
        );
        self.outcome.rows.sort_by_key(|row| row.time);
        self.outcome.lookups.sort_by_key(|lookup| lookup.start);
        Matched {
            overflow: self.matcher.overflow(),
            ..self.outcome
        }
    }
}
