//! Traffic that several tests use.

use std::net::SocketAddr;

use dnsvane_synth::cache::{Exchange, Kind, Model};
use dnsvane_synth::packet::{ACK, at};
use dnsvane_synth::{Capture, Connection, Dns};

pub(crate) fn client() -> SocketAddr {
    at("10.0.0.1:40000")
}

pub(crate) fn server() -> SocketAddr {
    at("192.0.2.53:53")
}

pub(crate) fn question(id: u16) -> (Dns, Dns) {
    let name = format!("host{id}.example.org");
    let query = Dns::query(id, &name, 1).edns();
    (
        query.clone(),
        query.reply().address(&name, 300, [198, 51, 100, id as u8]),
    )
}

/// 40 queries in 20 seconds, over IPv4 and IPv6, UDP and TCP. Two get no answer. Each answer takes 0.75 s, and so
/// comes after the next query.
pub(crate) fn mixed() -> Capture {
    let mut capture = Capture::default();
    for id in 0..40_u16 {
        let (time, (query, response)) = (f64::from(id) / 2.0, question(id));
        let (mut client, server) = if id % 2 == 0 {
            (client(), server())
        } else {
            (at("[2001:db8::1]:1"), at("[2001:db8::53]:53"))
        };
        client.set_port(40_000 + id);
        match id {
            3 | 38 => capture.udp(time, client, server, &query),
            _ if id % 5 == 0 => {
                let mut tcp = Connection::new(client, server, id.into());
                capture.packets.extend(
                    tcp.handshake()
                        .map(|packet| (dnsvane_synth::stamp(time), packet)),
                );
                capture
                    .push(time, tcp.client(ACK, &query.prefixed()))
                    .push(time + 0.75, tcp.server(ACK, &response.prefixed()))
            }
            _ => capture.exchange((time, 0.75), client, server, &query, &response),
        };
    }
    capture.sorted()
}

/// A resolver at [`server`] that caches `name`, as seen from the given sides. It asks upstream from `outgoing`.
pub(crate) fn cached(
    capture: &mut Capture,
    name: &str,
    model: &Model,
    sides: &[Kind],
    outgoing: &str,
) -> f64 {
    let history = model.run(name.len() as u64);
    for (
        id,
        &Exchange {
            kind,
            time,
            rtt,
            ttl,
            version,
        },
    ) in history
        .exchanges
        .iter()
        .enumerate()
        .filter(|(_, seen)| sides.contains(&seen.kind))
    {
        let query = Dns::query(id as u16, name, 1);
        let iterative = query.clone().clear(Dns::RD);
        let fill = |response: Dns| response.address(name, ttl, version.to_be_bytes());
        let (from, to, query, response) = match kind {
            Kind::Download => (
                at(outgoing),
                at("198.51.100.1:53"),
                &iterative,
                fill(iterative.authoritative()),
            ),
            Kind::Reply => (
                SocketAddr::from(([10, 0, id as u8 % 3, id as u8 % 7], 40_000)),
                server(),
                &query,
                fill(query.reply()),
            ),
            Kind::ProbeHit => (client(), server(), &iterative, fill(iterative.reply())),
            Kind::ProbeMiss => (
                client(),
                server(),
                &iterative,
                iterative.reply().referral("", "a.root.example"),
            ),
        };
        capture.exchange((time, rtt), from, to, query, &response);
    }
    history.freshness()
}

/// `count` exchanges of 20 ms, `gap` seconds apart, from five clients. The server drops those that `is_lost` picks.
pub(crate) fn steady(count: u16, gap: f64, is_lost: impl Fn(u16) -> bool) -> Capture {
    let mut capture = Capture::default();
    for id in 0..count {
        let (time, (query, response)) = (f64::from(id) * gap, question(id));
        let client = SocketAddr::from(([10, 0, 0, 1 + id as u8 % 5], 20_000 + id));
        if is_lost(id) {
            capture.udp(time, client, server(), &query);
        } else {
            capture.exchange((time, 0.02), client, server(), &query, &response);
        }
    }
    capture.sorted()
}

/// Whether a UDP packet over IPv4 comes from port 53.
pub(crate) fn is_response(packet: &[u8]) -> bool {
    packet[20..22] == [0, 53]
}
