//! Forty minutes at a small resolver, with something in it for every table.
//!
//! | server | behaviour |
//! |---|---|
//! | 192.0.2.53 | the resolver; it asks upstream from the same address |
//! | 198.41.0.4 | the root, which refers |
//! | 198.51.100.10 | one hump near 23 ms |
//! | 198.51.100.20 | two paths, near 42 and 54 ms |
//! | 203.0.113.30 | loses one query in twelve; the resolver tries again, or fails over to 203.0.113.31 |
//! | those two and 2001:db8:53::1 | all become 60 ms slower after 25 minutes |
//! | 198.51.100.40 and 198.51.100.41 | the servers of `bank.example`, both silent for 90 seconds after 12 minutes |

use std::net::{IpAddr, SocketAddr};

use rand::RngExt;
use rand_distr::{Distribution, Gamma, Zipf};

use crate::cache::{Exchange, Kind, Law, Model, Until, exponential};
use crate::packet::{self, ACK, FIN, at};
use crate::{Capture, Connection, Dns, Rng, rng};

const LENGTH: f64 = 2400.0;
const ROUTE_CHANGE: f64 = 1500.0;
const OUTAGE: std::ops::Range<f64> = 720.0..810.0;
const RESOLVER: [u8; 4] = [192, 0, 2, 53];

/// Name, law, seconds between updates, TTL, queries a second, and server.
const CHANGING: [(&str, Law, f64, u32, f64, usize); 5] = [
    ("edge.cdn.example", Law::Exponential, 45.0, 30, 0.6, 1),
    ("api.shop.example", Law::Pareto(3.0), 200.0, 60, 0.4, 0),
    ("live.video.example", Law::Uniform, 60.0, 15, 0.3, 2),
    ("home.dyn.example", Law::Constant, 10.0, 60, 0.1, 1),
    ("www.news.example", Law::Never, 1.0, 45, 0.3, 0),
];

struct Demo {
    capture: Capture,
    rng: Rng,
}

pub fn capture() -> Capture {
    let mut demo = Demo {
        capture: Capture::default(),
        rng: rng(1),
    };
    for (seed, &(name, law, update_interval, ttl, rate, server)) in (0..).zip(&CHANGING) {
        let model = Model {
            law,
            update_interval,
            ttl: (ttl, ttl),
            rate,
            until: Until::Seconds(LENGTH),
            ..Model::default()
        };
        demo.record(name, server, &model.run(seed).exchanges);
    }
    demo.pages();
    demo.one_time_names();
    demo.oddities();
    demo.outage();
    demo.capture.sorted()
}

impl Demo {
    fn port(&mut self, address: impl Into<IpAddr>) -> SocketAddr {
        SocketAddr::new(address.into(), self.rng.random_range(32_768..61_000))
    }

    fn client(&mut self) -> SocketAddr {
        let address = [
            10,
            0,
            self.rng.random_range(1..4),
            self.rng.random_range(1..12),
        ];
        self.port(address)
    }

    fn hump(&mut self, floor_ms: f64, spread_ms: f64) -> f64 {
        (floor_ms
            + spread_ms
                * Gamma::new(3.7, 0.52)
                    .expect("a valid shape")
                    .sample(&mut self.rng))
            / 1000.0
    }

    /// Asks one of the four zones' servers, as often as it takes. Returns when the answer came.
    fn fetch(&mut self, mut time: f64, zone: usize, name: &str, fill: &dyn Fn(Dns) -> Dns) -> f64 {
        let mut server = at([
            "198.51.100.10:53",
            "198.51.100.20:53",
            "203.0.113.30:53",
            "[2001:db8:53::1]:53",
        ][zone]);
        loop {
            let from = self.port(if server.is_ipv4() {
                RESOLVER.into()
            } else {
                at("[2001:db8::53]:0").ip()
            });
            let query = Dns::query(self.rng.random(), name, 1).clear(Dns::RD).edns();
            if zone == 2 && self.rng.random_ratio(1, 12) {
                self.capture.udp(time, from, server, &query);
                time += 0.4;
                server = if self.rng.random() {
                    at("203.0.113.31:53")
                } else {
                    server
                };
                continue;
            }
            let detour = if time > ROUTE_CHANGE && zone >= 2 {
                60.0
            } else {
                0.0
            };
            let floor = [
                19.4,
                if self.rng.random() { 40.0 } else { 52.0 },
                84.0,
                14.0,
            ][zone];
            let rtt = self.hump(floor + detour, [1.85, 1.2, 4.0, 1.5][zone]);
            self.capture.exchange(
                (time, rtt),
                from,
                server,
                &query,
                &fill(query.authoritative()),
            );
            return time + rtt;
        }
    }

    /// A client's query at `time`, answered once the resolver is `ready`.
    fn serve(
        &mut self,
        client: SocketAddr,
        (time, ready): (f64, f64),
        name: &str,
        fill: &dyn Fn(Dns) -> Dns,
    ) {
        let (query, rtt) = (
            Dns::query(self.rng.random(), name, 1),
            (ready - time).max(0.0) + self.hump(0.1, 0.06),
        );
        self.capture.exchange(
            (time, rtt),
            client,
            (RESOLVER, 53).into(),
            &query,
            &fill(query.reply()),
        );
    }

    fn record(&mut self, name: &str, zone: usize, exchanges: &[Exchange]) {
        let mut ready = 0.0;
        for &Exchange {
            kind,
            time,
            ttl,
            version,
            ..
        } in exchanges
        {
            let fill = |reply: Dns| {
                reply.address(name, ttl, [198, 18, (version >> 8) as u8, version as u8])
            };
            if kind == Kind::Download {
                ready = self.fetch(time, zone, name, &fill);
            } else {
                let client = self.client();
                self.serve(client, (time, ready), name, &fill);
            }
        }
    }

    /// Clients load pages, each of which needs three names in turn.
    fn pages(&mut self) {
        let (popularity, mut expiries) = (Zipf::new(60.0, 0.9).expect("valid"), [[0.0; 3]; 61]);
        let mut start = 0.0;
        while start < LENGTH {
            let (site, client, mut time) = (
                popularity.sample(&mut self.rng) as usize,
                self.client(),
                start,
            );
            let ttl = [60.0, 300.0, 900.0][site % 3];
            for (expiry, host) in expiries[site].iter_mut().zip(["www", "img", "api"]) {
                let (name, mut ready) = (format!("{host}.site{site}.example"), time);
                let fill = |left: f64| {
                    let name = &name;
                    move |reply: Dns| reply.address(name, left as u32, [198, 19, 0, site as u8])
                };
                if *expiry <= time {
                    ready = self.fetch(time + 0.0001, site % 4, &name, &fill(ttl));
                    *expiry = ready + ttl;
                }
                self.serve(
                    client,
                    (time, ready),
                    &name,
                    &fill((*expiry - ready + 1e-6).min(ttl)),
                );
                time = ready + 0.15;
            }
            start += 1.0 + 2.0 * exponential(&mut self.rng);
        }
    }

    /// Lookups in a block list, none of which is ever repeated.
    fn one_time_names(&mut self) {
        let mut time = 1.0;
        while time < LENGTH {
            let name = format!("{:032x}.v2.x.reputation.example", self.rng.random::<u128>());
            let fill = |reply: Dns| reply.rcode(3).soa("reputation.example", 900, 300);
            let (zone, client) = (self.rng.random_range(0..4), self.client());
            let ready = self.fetch(time + 0.0001, zone, &name, &fill);
            self.serve(client, (time, ready), &name, &fill);
            time += 3.0 * exponential(&mut self.rng);
        }
    }

    /// Three minutes of lookups in a zone whose servers fall silent. The resolver tries both, and then gives up.
    fn outage(&mut self) {
        let servers = [at("198.51.100.40:53"), at("198.51.100.41:53")];
        let mut time = OUTAGE.start - 45.0;
        while time < OUTAGE.end + 45.0 {
            let name = format!("branch{}.bank.example", time as u32);
            let (client, from) = (self.client(), self.port(RESOLVER));
            let query = Dns::query(self.rng.random(), &name, 1)
                .clear(Dns::RD)
                .edns();
            if OUTAGE.contains(&time) {
                self.capture.udp(time + 0.0001, from, servers[0], &query);
                self.capture.udp(time + 0.8, from, servers[1], &query);
                self.serve(client, (time, time + 1.6), &name, &|reply| reply.rcode(2));
            } else {
                let fill = |reply: Dns| reply.address(&name, 60, [198, 19, 1, 1]);
                let (server, rtt) = (servers[self.rng.random_range(0..2)], self.hump(30.0, 1.5));
                let response = fill(query.authoritative());
                self.capture
                    .exchange((time + 0.0001, rtt), from, server, &query, &response);
                self.serve(client, (time, time + rtt + 0.0001), &name, &fill);
            }
            time += 2.0 + exponential(&mut self.rng);
        }
    }

    fn oddities(&mut self) {
        for minute in 0..20_u16 {
            let (time, from) = (f64::from(minute) * 120.0 + 7.0, self.port(RESOLVER));
            let (query, rtt) = (
                Dns::query(minute, "example", 2).clear(Dns::RD).edns(),
                self.hump(8.0, 1.0),
            );
            let referral = query.clone().set(Dns::QR).referral("example", "ns.example");
            self.capture
                .exchange((time, rtt), from, at("198.41.0.4:53"), &query, &referral);
        }

        // Too large for one packet: once in fragments, and once over TCP after a truncated reply.
        let (server, query) = (
            at("198.51.100.10:53"),
            Dns::query(77, "keys.shop.example", 16)
                .clear(Dns::RD)
                .edns(),
        );
        let text = [&[199][..], &[b'k'; 199]].concat().repeat(9);
        let (large, from) = (
            query
                .authoritative()
                .answer("keys.shop.example", 16, 3600, &text),
            self.port(RESOLVER),
        );
        self.capture.udp(300.0, from, server, &query);
        for fragment in packet::fragments(&packet::udp(server, from, &large.bytes()), 9, 1480) {
            self.capture.push(300.023, fragment);
        }
        self.capture.exchange(
            (900.0, 0.022),
            from,
            server,
            &query,
            &query.authoritative().set(Dns::TC),
        );
        let mut tcp = Connection::new(self.port(RESOLVER), server, 1000);
        let [syn, syn_ack, _] = tcp.handshake();
        self.capture
            .push(900.023, syn)
            .push(900.045, syn_ack)
            .push(900.046, tcp.client(ACK, &query.prefixed()));
        self.capture
            .push(900.069, tcp.server(ACK, &large.prefixed()))
            .push(900.07, tcp.client(ACK | FIN, &[]));

        // A client still points at a resolver that is gone, and another asks for a name that holds markup.
        let (client, gone) = (self.client(), at("192.0.2.99:53"));
        let lost = packet::udp(client, gone, &Dns::query(5, "www.news.example", 1).bytes());
        self.capture
            .push(
                600.001,
                packet::port_unreachable(gone.ip(), client.ip(), &lost),
            )
            .push(600.0, lost);
        self.serve(
            client,
            (1200.0, 1200.0),
            "<b>\u{1b}[31m\"odd\".example",
            &|reply| reply.rcode(2),
        );
    }
}
