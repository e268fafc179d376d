//! Transactions to findings.
//!
//! The estimator of update ages is usable on its own. Here a record is downloaded every 10 s and has changed at
//! every fourth download, so a quarter of the time its last update lies within the last 10 s:
//!
//! ```
//! use dnsvane_analysis::freshness::{AgeIntervals, Shape};
//!
//! let mut ages = AgeIntervals::new(10.0);
//! for download in 0..400 {
//!     let since_change = f64::from(download % 4) * 10.0;
//!     ages.add(since_change, since_change + 10.0, 1.0);
//! }
//! assert!((ages.fit(Shape::Concave).at(10.0) - 0.25).abs() < 0.01);
//! ```
//!
//! Items hidden from this documentation serve dnsvane's own crates and may change in any release.

#[doc(hidden)]
pub mod cache;
#[doc(hidden)]
pub mod flows;
pub mod freshness;
#[doc(hidden)]
pub mod incidents;
#[doc(hidden)]
pub mod latency;
#[doc(hidden)]
pub mod replication;
mod row;
#[doc(hidden)]
pub mod summary;
#[doc(hidden)]
pub mod trace;
#[doc(hidden)]
pub mod traffic;
#[doc(hidden)]
pub mod words;

#[doc(hidden)]
pub use row::{Cell, Optional};
#[doc(hidden)]
pub use row::{Micros, Row, Text};

/// Tables keyed by anything from the wire get a seeded hash.
type Map<K, V> = hashbrown::HashMap<K, V, foldhash::fast::RandomState>;

/// The value of nearest rank. Reorders `values`.
fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let rank = ((share * values.len() as f64).ceil() as usize).max(1);
    (!values.is_empty()).then(|| {
        *values
            .select_nth_unstable_by(rank.min(values.len()) - 1, f64::total_cmp)
            .1
    })
}

fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values
        .into_iter()
        .fold((0.0, 0_u64), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| sum / count as f64)
}
