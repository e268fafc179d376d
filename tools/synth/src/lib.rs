//! Synthetic DNS traffic with known truth, for tests, fixtures and benchmarks.
//!
//! It shares no code with the meter, so a mistake there is not repeated here.

pub mod cache;
mod capture;
pub mod cdns;
pub mod demo;
mod dns;
pub mod dnstap;
pub mod file;
pub mod load;
pub mod log_seeds;
pub mod packet;
pub mod resolver;
pub mod seeds;
pub mod wrap;

pub use capture::{Capture, Connection};
pub use dns::{Dns, wire_name};

pub type Rng = rand::rngs::Xoshiro256PlusPlus;

pub fn rng(seed: u64) -> Rng {
    rand::SeedableRng::seed_from_u64(seed)
}

/// 2026-01-01 12:00:00 UTC, in nanoseconds. Every synthetic capture starts then.
pub const START: i64 = 1_767_268_800_000_000_000;

/// The stamp, in whole microseconds, so many seconds after [`START`].
pub fn stamp(seconds: f64) -> i64 {
    START + (seconds * 1e6).round() as i64 * 1000
}
