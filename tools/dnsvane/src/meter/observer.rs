//! Lets a command see each transaction on the worker that closes it, as the row that would be stored.

use dnsvane_analysis::Row;
use dnsvane_capture::{Address, Nanos};

pub(crate) trait Observer: Send + Sync {
    /// The columns that it reads.
    fn columns(&self) -> Vec<&'static str>;

    /// Each worker asks once, with its number.
    fn for_worker(&self, worker: usize) -> Box<dyn WorkerObserver + '_>;
}

pub(crate) trait WorkerObserver {
    /// `client` is the real address, even if the row shows a disguise.
    fn handle_row(&mut self, client: Address, row: &Row<'_>);

    /// No query that this worker still holds was sent before `open_from`. Returning `false` makes the meter fail.
    fn end_round(&mut self, open_from: Nanos) -> bool;
}
