//! Large captures for benchmarks and for trying the meter's limits.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::io::{self, Write};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use rand::RngExt;
use rand_distr::{Distribution, Zipf};

use crate::cache::exponential;
use crate::file::{Frame, Pcap};
use crate::packet::{self, ACK, FIN};
use crate::{Connection, Dns, Rng, rng, stamp, wrap};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Load {
    /// A resolver's client side: 20,000 clients, Zipf names, 15% one-time names, 1% unanswered
    Resolver,
    /// The same, with a TCP connection for each query
    Tcp,
    /// The same over UDP, with a new client and a new name for every query
    Churn,
    /// Queries that nobody answers, from ever new clients
    Unanswered,
    /// Queries that nobody answers, all with one client, port and ID
    OneId,
    /// TCP streams that stop in the middle of a message
    OpenStreams,
    /// First fragments whose rest never comes
    Fragments,
    /// An answered query to each of as many servers
    Servers,
}

/// Writes packets in order of time, although they are made somewhat out of it.
struct Writer<W> {
    out: W,
    due: BinaryHeap<Reverse<(i64, u64, Vec<u8>)>>,
    made: u64,
}

impl<W: Write> Writer<W> {
    fn push(&mut self, time: f64, packet: Vec<u8>) {
        self.made += 1;
        self.due.push(Reverse((stamp(time), self.made, packet)));
    }

    fn write_until(&mut self, limit: i64) -> io::Result<()> {
        while self.due.peek().is_some_and(|next| next.0.0 <= limit)
            && let Some(Reverse((time, _, packet))) = self.due.pop()
        {
            self.out
                .write_all(&Pcap::default().record(&Frame::new(time, wrap::ethernet(&packet))))?;
        }
        Ok(())
    }
}

/// Writes a pcap file of `count` transactions, or their like, at `rate` a second. Returns the number of packets.
pub fn write(load: Load, count: u32, rate: f64, seed: u64, mut out: impl Write) -> io::Result<u64> {
    out.write_all(&Pcap::default().header())?;
    let mut writer = Writer {
        out,
        due: BinaryHeap::new(),
        made: 0,
    };
    let (mut traffic, mut time) = (
        Traffic {
            rng: rng(seed),
            expiries: HashMap::new(),
        },
        0.0,
    );
    for index in 0..count {
        time += exponential(&mut traffic.rng) / rate;
        writer.write_until(stamp(time))?;
        let unique = IpAddr::from((0x0a00_0000 + index).to_be_bytes());
        let (stranger, server) = (SocketAddr::new(unique, 40_000), packet::at("192.0.2.53:53"));
        let novel = || Dns::query(7, format!("{index:08x}{seed:08x}.flood.example"), 1);
        match load {
            Load::Resolver | Load::Tcp | Load::Churn => {
                traffic.transaction(load, time, &mut writer)
            }
            Load::Unanswered => writer.push(time, packet::udp(stranger, server, &novel().bytes())),
            Load::OneId => writer.push(
                time,
                packet::udp(packet::at("10.0.0.1:40000"), server, &novel().bytes()),
            ),
            Load::OpenStreams => {
                let mut tcp = Connection::new(stranger, server, index);
                writer.push(time, tcp.client(packet::SYN, &[]));
                writer.push(
                    time,
                    tcp.client(ACK, &[&[0xff, 0xff], &novel().bytes()[..]].concat()),
                );
            }
            Load::Fragments => {
                writer.push(
                    time,
                    packet::fragments(
                        &packet::udp(server, stranger, &[0x80; 400]),
                        index as u16,
                        200,
                    )
                    .remove(0),
                );
            }
            Load::Servers => {
                let (client, server) =
                    (packet::at("192.0.2.53:40000"), SocketAddr::new(unique, 53));
                writer.push(time, packet::udp(client, server, &novel().bytes()));
                writer.push(
                    time + 0.02,
                    packet::udp(server, client, &novel().reply().bytes()),
                );
            }
        }
    }
    writer.write_until(i64::MAX)?;
    writer.out.flush()?;
    Ok(writer.made)
}

struct Traffic {
    rng: Rng,
    /// By server, name and type.
    expiries: HashMap<(SocketAddr, u64, u16), f64>,
}

/// Something about `number` that looks random and is always the same.
fn trait_of(number: u64, which: u64) -> u64 {
    rng(number << 4 | which).random()
}

fn word(number: u64, which: u64) -> String {
    let rng = &mut rng(number << 4 | which);
    (0..rng.random_range(4..=11))
        .map(|_| char::from(rng.random_range(b'a'..=b'z')))
        .collect()
}

fn zone(number: u64) -> String {
    format!(
        "{}.{}",
        word(number, 0),
        ["com", "net", "org", "co.uk"][number as usize % 4]
    )
}

impl Traffic {
    fn ends(&mut self, is_new: bool) -> (SocketAddr, SocketAddr) {
        let client = trait_of(
            if is_new {
                self.rng.random()
            } else {
                self.rng.random_range(0..20_000)
            },
            1,
        );
        let (server, v6) = (self.rng.random_range(1..=4_u8), |low: u64| {
            IpAddr::from(Ipv6Addr::from(0x2001_0db8 << 96 | u128::from(low)))
        });
        let (client, server) = match client.to_be_bytes() {
            [0..64, ..] => (v6(client), v6(server.into())),
            [.., a, b, c] => ([10, a, b, c].into(), [192, 0, 2, server].into()),
        };
        (
            SocketAddr::new(client, self.rng.random_range(20_000..=65_535)),
            SocketAddr::new(server, 53),
        )
    }

    /// The query, the response, and whether the answer was cached.
    fn messages(&mut self, time: f64, server: SocketAddr, is_new: bool) -> (Dns, Dns, bool) {
        let (id, qtype) = (
            self.rng.random(),
            if self.rng.random_ratio(1, 4) { 28 } else { 1 },
        );
        if is_new || self.rng.random_ratio(15, 100) {
            let zone = zone(self.rng.random_range(0..20));
            let query = Dns::query(
                id,
                format!("{:032x}.{zone}", self.rng.random::<u128>()),
                qtype,
            )
            .edns();
            return (
                query.clone(),
                query.reply().rcode(3).soa(&zone, 300, 300),
                false,
            );
        }
        let rank = Zipf::new(100_000.0, 0.9)
            .expect("valid")
            .sample(&mut self.rng) as u64;
        let mut owner = format!("{}.{}", word(rank, 2), zone(trait_of(rank, 3) % 20_000));
        let expiry = self.expiries.entry((server, rank, qtype)).or_default();
        let is_cached = *expiry > time;
        if !is_cached {
            *expiry = time + [20.0, 60.0, 300.0, 3600.0][trait_of(rank, 4) as usize % 4];
        }
        let (query, ttl) = (
            Dns::query(id, &owner, qtype).edns(),
            (*expiry - time).round() as u32,
        );
        let mut response = query.reply();
        if trait_of(rank, 5) % 10 < 3 {
            let target = format!("{}.cdn.example", word(rank, 6));
            response = response.alias(&std::mem::replace(&mut owner, target.clone()), ttl, &target);
        }
        for record in 0..=trait_of(rank, 7) % 4 {
            let data = trait_of(rank, 8 + record).to_be_bytes().repeat(2);
            response =
                response.answer(&owner, qtype, ttl, &data[..if qtype == 1 { 4 } else { 16 }]);
        }
        (query, response, is_cached)
    }

    fn transaction(&mut self, load: Load, time: f64, writer: &mut Writer<impl Write>) {
        let (client, server) = self.ends(load == Load::Churn);
        let (query, response, is_cached) = self.messages(time, server, load == Load::Churn);
        let spread = exponential(&mut self.rng) + exponential(&mut self.rng);
        let answered_at = time
            + if is_cached {
                80e-6 + 60e-6 * spread
            } else {
                0.005 + 0.015 * spread
            };
        let is_answered = !self.rng.random_ratio(1, 100);
        let (asking, answering) = if load == Load::Tcp {
            let mut tcp = Connection::new(client, server, self.rng.random());
            let asking = [
                tcp.handshake().to_vec(),
                vec![tcp.client(ACK, &query.prefixed())],
            ]
            .concat();
            (
                asking,
                vec![
                    tcp.server(ACK, &response.prefixed()),
                    tcp.client(ACK | FIN, &[]),
                    tcp.server(ACK | FIN, &[]),
                ],
            )
        } else {
            (
                vec![packet::udp(client, server, &query.bytes())],
                vec![packet::udp(server, client, &response.bytes())],
            )
        };
        asking
            .into_iter()
            .for_each(|packet| writer.push(time, packet));
        answering
            .into_iter()
            .filter(|_| is_answered)
            .for_each(|packet| writer.push(answered_at, packet));
    }
}
