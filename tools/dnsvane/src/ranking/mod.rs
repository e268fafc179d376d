//! Groups transactions by keys, and ranks the groups. `top` prints a ranking, and the screen shows one.

mod keys;
mod table;
mod tally;

pub(crate) use keys::{Key, USUAL_SUBNET, label, write_group};
pub(crate) use table::{Group, Ranked, Table};
pub(crate) use tally::{Figures, Order, Outcome, Sort};
