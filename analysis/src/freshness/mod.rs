//! How often a cache hands out a record that its source has already changed.
//!
//! After Xiao, Li, Cline and Loguinov. U is the time between a record's updates, and G the distribution of the time
//! since the last update at a random moment. Downloads bound that time, [`AgeIntervals`] estimates G from the bounds,
//! and G gives the chance that a cached copy of a given age is stale.

mod advice;
mod caveat;
mod coverage;
mod curve;
mod em;
mod estimate;
mod expiry;
mod intervals;
mod laws;
mod record;
mod replies;
mod rows;
mod series;
mod shark;
mod sighting;
mod upstream;

#[doc(hidden)]
pub use advice::Tradeoff;
#[doc(hidden)]
pub use caveat::Caveat;
#[doc(hidden)]
pub use coverage::{Activity, Coverage};
pub use curve::AgeCurve;
pub use em::Shape;
pub use intervals::AgeIntervals;
#[doc(hidden)]
pub use record::{Findings, Options, RecordId, analyse};
#[doc(hidden)]
pub use rows::{DownloadRow, FreshnessRow, Shortfall, Stalest};
#[doc(hidden)]
pub use sighting::{Kind, Sighted, Sighting};
