//! Plans a cooperative cache: CoDoNS on Beehive, after Ramasubramanian and Sirer.
//!
//! A name's home is the node closest to its key. A name at level `i` is held by every node that shares `i` digits
//! with its key, so it is at most `i` hops away. This is a planner on a simulated overlay; nothing here serves DNS.

mod beehive;
mod levels;
mod overlay;
mod passive;
mod plan;
mod simulation;
mod workload;
mod zipf;

pub use levels::{Costs, closed_form, optimal_levels};
pub use plan::{
    CurveRow, LevelRow, Recovery, ReplicationPlan, ReplicationRow, Request, TimelineRow, plan,
};
pub use workload::Shares;
pub use zipf::{Zipf, fit_zipf};
