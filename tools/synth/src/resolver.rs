//! A resolver's cache, for traces with a chosen order of names.

use std::collections::HashMap;
use std::net::SocketAddr;

use rand::RngExt;
use rand_distr::Zipf;

use crate::packet::at;
use crate::{Capture, Dns, rng};

const MISS: f64 = 0.04;
const HIT: f64 = 0.0002;

/// What sets a resolver apart from a plain cache.
#[derive(Clone, Copy)]
pub struct Resolver {
    pub address: &'static str,
    pub ttl: u32,
    /// The seconds that a hit takes.
    pub hit: f64,
    /// A hit with no more than this TTL left refreshes the record.
    pub prefetch: Option<u32>,
    /// It answers at once with an expired record, which gets this TTL.
    pub expired_ttl: Option<u32>,
    /// Queries are dealt at random to this many caches.
    pub caches: u32,
    /// It forgets everything when it holds more records than this.
    pub capacity: usize,
    /// The capture also shows its queries to this other resolver.
    pub forwards_to: Option<&'static str>,
    /// The capture misses the clients with this number or a higher one.
    pub seen_clients: u16,
}

impl Resolver {
    pub fn plain(ttl: u32) -> Self {
        Self {
            address: "192.0.2.53:53",
            ttl,
            hit: HIT,
            prefetch: None,
            expired_ttl: None,
            caches: 1,
            capacity: usize::MAX,
            forwards_to: None,
            seen_clients: u16::MAX,
        }
    }

    /// Each query is a time, a client's number and a name. Returns the capture and the hit rate of its clients.
    pub fn serve(&self, mut queries: Vec<(f64, u16, String)>) -> (Capture, f64) {
        queries.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut capture, mut rng) = (Capture::default(), rng(9));
        let mut fetched = HashMap::<(u32, &str), f64>::new();
        let (mut hits, mut seen) = (0, 0);
        for (number, (time, client, name)) in queries.iter().enumerate() {
            if fetched.len() > self.capacity {
                fetched.clear();
            }
            let cache = rng.random_range(0..self.caches);
            let ready = fetched.entry((cache, name)).or_insert(f64::MIN);
            let before = *ready;
            let (wait, ttl) = self.answer(*time, ready);

            let query = Dns::query(number as u16, name, 1);
            let reply = |ttl| query.reply().address(name, ttl, [198, 51, 100, 1]);
            let port = 1024 + (number >> 16) as u16;
            if let Some(upstream) = self.forwards_to.filter(|_| *ready != before) {
                let sender = SocketAddr::new(at(self.address).ip(), port);
                capture.exchange(
                    (time + HIT / 4.0, MISS - HIT / 2.0),
                    sender,
                    at(upstream),
                    &query,
                    &reply(self.ttl),
                );
            }
            if *client < self.seen_clients {
                let [high, low] = client.to_be_bytes();
                let client = SocketAddr::from(([10, 0, high, low], port));
                let wait_in_all = wait.max(HIT) + self.hit - HIT;
                capture.exchange(
                    (*time, wait_in_all),
                    client,
                    at(self.address),
                    &query,
                    &reply(ttl),
                );
                hits += u32::from(wait == 0.0);
                seen += 1;
            }
        }
        (capture.sorted(), f64::from(hits) / f64::from(seen))
    }

    /// The wait for a download, and the reply's TTL. `ready` is when the record's latest download is over.
    fn answer(&self, time: f64, ready: &mut f64) -> (f64, u32) {
        let age = time - *ready;
        if age >= f64::from(self.ttl) {
            let expired_ttl = self.expired_ttl.filter(|_| *ready > f64::MIN);
            *ready = time + MISS;
            return expired_ttl.map_or((MISS, self.ttl), |ttl| (0.0, ttl));
        }
        let left = self.ttl - age.max(0.0) as u32;
        if self.prefetch.is_some_and(|window| left <= window) {
            *ready = time + MISS;
        }
        ((-age).max(0.0), left)
    }
}

/// The capture and hit rate of a plain cache.
pub fn serve(queries: Vec<(f64, u16, String)>, ttl: u32) -> (Capture, f64) {
    Resolver::plain(ttl).serve(queries)
}

/// Queries spread evenly over `seconds`, for names whose popularity follows Zipf's law.
pub fn zipf(count: u32, names: u32, alpha: f64, seconds: f64) -> Vec<(f64, u16, String)> {
    let (mut rng, law) = (
        rng(1),
        Zipf::new(f64::from(names), alpha).expect("a valid law"),
    );
    let query = |number| {
        let time = seconds * f64::from(number) / f64::from(count);
        (
            time,
            rng.random_range(0..1000),
            format!("www.name{}.example", rng.sample(law)),
        )
    };
    (0..count).map(query).collect()
}
