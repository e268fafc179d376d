//! How often a cache hands out a record that its source has already changed.
//!
//! After Xiao, Li, Cline and Loguinov. U is the time between a record's updates, and G the distribution of the time
//! since the last update at a random moment. Downloads bound that time, [`AgeIntervals`] estimates G from the bounds,
//! and G gives the chance that a cached copy of a given age is stale.

mod advice;
mod behaviour;
mod caveat;
mod coverage;
mod curve;
mod dating;
mod em;
mod estimate;
mod expired;
mod expiry;
mod history;
mod intervals;
mod lag;
mod laws;
mod pool;
mod record;
mod renewal;
mod replies;
mod rows;
mod series;
mod shark;
mod sighting;
mod tradeoff;
mod upstream;
mod verdict;

#[doc(hidden)]
pub use behaviour::Behaviour;
#[doc(hidden)]
pub use caveat::Caveat;
#[doc(hidden)]
pub use coverage::{Activity, Coverage};
pub use curve::AgeCurve;
pub use em::Shape;
#[doc(hidden)]
pub use history::{History, RecordId};
pub use intervals::AgeIntervals;
#[doc(hidden)]
pub use lag::{LagEvidence, Lags, zone_of};
#[doc(hidden)]
pub use record::{Findings, Options, analyse};
#[doc(hidden)]
pub use rows::{DownloadRow, FreshnessRow, Shortfall, Stalest};
#[doc(hidden)]
pub use sighting::{Kind, Sighted, Sighting, alias_digest, member_numbers};
#[doc(hidden)]
pub use tradeoff::Tradeoff;
