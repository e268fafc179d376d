//! Says what went wrong, who suffered, and whose fault it was.
//!
//! An [`Explainer`] takes one sensor's transactions in order of time. It watches each zone, server, resolver and client
//! for runs of bad outcomes, and links each client's lookup to the upstream queries made for it. Afterwards,
//! [`Attribution`] puts each lookup that was hurt down to one of the candidates, and ranks those by their harm.

mod attribution;
mod bursts;
mod candidate;
mod clients;
mod episode;
mod exchange;
mod explainer;
mod links;
mod resolvers;
mod roles;
mod rows;
mod sentences;
mod sides;
mod zones;

pub use attribution::Attribution;
pub use bursts::LossBurst;
pub use candidate::{Candidate, Kind};
pub use exchange::Exchange;
pub use explainer::Explainer;
pub use links::{Lookup, Step};
pub use rows::{CauseRow, Explanation, IncidentRow};
pub use sides::{ResolverView, Side, Sides};

/// Microseconds, as times and as durations.
type Time = i64;
const SECOND: Time = 1_000_000;
const MILLISECOND: Time = 1000;

/// A table is keyed by this, so that a row costs no allocation. It is not seeded, so that results repeat; the table's
/// own hash of it is.
#[inline]
fn key(text: &str) -> u64 {
    xxhash_rust::xxh3::xxh3_64(text.as_bytes())
}

/// A name, and then each name above it up to the root.
#[inline]
fn ancestors(name: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(name), |name| match name.split_once('.') {
        Some(("", "")) => None,
        Some((_, parent)) => Some(parent),
        None => Some("."),
    })
}

/// Whether `name` is `zone` or lies below it.
pub fn is_within(name: &str, zone: &str) -> bool {
    zone == "."
        || name
            .strip_suffix(zone)
            .is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}
