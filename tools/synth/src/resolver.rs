//! The client side of a resolver with an unlimited cache, for traces with a chosen order of names.

use std::collections::HashMap;
use std::net::SocketAddr;

use rand::RngExt;
use rand_distr::Zipf;

use crate::packet::at;
use crate::{Capture, Dns, rng};

const MISS: f64 = 0.04;
const HIT: f64 = 0.0002;

/// Each query is a time, a client's number and a name. Returns the capture and its hit rate.
pub fn serve(mut queries: Vec<(f64, u16, String)>, ttl: u32) -> (Capture, f64) {
    queries.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut capture, mut fetched, mut hits) = (Capture::default(), HashMap::<&str, f64>::new(), 0);
    for (number, (time, client, name)) in queries.iter().enumerate() {
        let ready = fetched.entry(name).or_insert(f64::MIN);
        if *time >= *ready + f64::from(ttl) {
            *ready = time + MISS;
        }
        hits += u32::from(time >= ready);
        let [high, low] = client.to_be_bytes();
        let client = SocketAddr::from(([10, 0, high, low], 1024 + (number >> 16) as u16));
        let query = Dns::query(number as u16, name, 1);
        let response = query.reply().address(
            name,
            ttl - (time - *ready).max(0.0) as u32,
            [198, 51, 100, 1],
        );
        capture.exchange(
            (*time, (*ready - time).max(HIT)),
            client,
            at("192.0.2.53:53"),
            &query,
            &response,
        );
    }
    (capture.sorted(), f64::from(hits) / queries.len() as f64)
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
