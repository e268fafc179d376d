//! Distributions of response times: RTFM bins, mergeable quantiles, and moments. It knows numbers, not DNS.
//!
//! Values go in as nanoseconds and come out as milliseconds.
//!
//! ```
//! use dnsvane_distributions::Sketch;
//!
//! let (mut monday, mut tuesday) = (Sketch::default(), Sketch::default());
//! (1..=1000).for_each(|ms| monday.record(ms * 1_000_000));
//! (1001..=2000).for_each(|ms| tuesday.record(ms * 1_000_000));
//! monday.merge(&tuesday);
//! let [median] = monday.quantiles([0.5]).unwrap();
//! assert!((median - 1000.0).abs() < 10.0);
//! ```
//!
//! Items hidden from this documentation serve dnsvane's own crates and may change in any release.

#[doc(hidden)]
pub mod bins;
#[doc(hidden)]
pub mod fit;
mod hdr;
#[doc(hidden)]
pub mod law;
#[doc(hidden)]
pub mod levels;
#[doc(hidden)]
pub mod modes;
#[doc(hidden)]
pub mod moments;
#[doc(hidden)]
pub mod proportion;
#[doc(hidden)]
pub mod search;
mod sketch;

pub use sketch::Sketch;

#[doc(hidden)]
pub fn milliseconds(nanos: u64) -> f64 {
    nanos as f64 / 1e6
}
