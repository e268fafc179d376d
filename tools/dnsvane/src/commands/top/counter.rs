//! Counts the whole run's transactions by the keys that were asked for.

use anyhow::Result;
use dnsvane_analysis::{Micros, Row};

use super::TopArgs;
use crate::clients::ClientNames;
use crate::feed::{Consumer, Pack};
use crate::ranking::{Key, Outcome, Table, write_group};

/// Makes a record of a row's outcome and its group.
pub(super) struct Grouper {
    pub(super) keys: Vec<Key>,
    pub(super) subnet: (u8, u8),
    pub(super) shows_names: bool,
}

impl Pack for Grouper {
    fn columns(&self) -> Vec<&'static str> {
        let of_keys = self.keys.iter().flat_map(|key| key.columns());
        of_keys.copied().chain(Outcome::COLUMNS).collect()
    }

    fn shows_names(&self) -> bool {
        self.shows_names
    }

    fn pack(&self, row: &Row<'_>, out: &mut Vec<u8>) {
        Outcome::of(row).write(out);
        write_group(&self.keys, row, self.subnet, out);
    }
}

pub(super) struct Counter {
    pub(super) table: Table,
    /// The times of the earliest transaction and of the latest.
    pub(super) span: Option<(Micros, Micros)>,
}

impl Counter {
    pub(super) fn new(args: &TopArgs) -> Self {
        // The feed may take half of the memory.
        Self {
            table: Table::new(args.order(), args.feed.work.memory as usize / 4),
            span: None,
        }
    }

    #[inline]
    pub(super) fn add(&mut self, time: Micros, group: &[u8], outcome: Outcome) {
        let (first, last) = self.span.unwrap_or((time, time));
        self.span = Some((first.min(time), last.max(time)));
        self.table.add(group, outcome);
    }
}

impl Consumer for Counter {
    fn handle_record(&mut self, time: Micros, record: &[u8], _: &ClientNames) -> Result<()> {
        let (outcome, group) = Outcome::read(record);
        self.add(time, group, outcome);
        Ok(())
    }

    fn handle_pause(&mut self, _: &ClientNames) -> Result<()> {
        Ok(())
    }
}
