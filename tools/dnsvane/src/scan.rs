//! Feeds an analysis from the `transactions` table: on several threads, and in bounded memory.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result};
use dnsvane_analysis::Row;
use dnsvane_tables::{CacheLinks, Dataset, Selection, SortKey, Sorter, row_groups};
use serde::{Deserialize, Serialize};

use crate::filter::Filter;
use crate::options::WorkArgs;
use crate::system::joined;
use crate::terminal;

/// However small `--memory` is, a thread may hold so many items of the group in hand.
const MIN_GROUP_ITEMS: usize = 1 << 16;

/// The rows that an analysis is to read, and what it may use to do so.
pub(crate) struct Transactions {
    files: Vec<PathBuf>,
    links: CacheLinks,
    pub(crate) selection: Selection,
    pub(crate) filter: Filter,
    pub(crate) scratch: PathBuf,
    pub(crate) work: WorkArgs,
}

impl Transactions {
    /// `files` belong to `dataset`, or are about to.
    pub(crate) fn new(
        dataset: &Dataset,
        files: Vec<PathBuf>,
        selection: Selection,
        scratch: &Path,
        work: WorkArgs,
    ) -> Self {
        let links = CacheLinks::load(dataset.root()).unwrap_or_else(|error| {
            terminal::warning(format_args!(
                "a resolver's two sides count as two caches: {error}"
            ));
            CacheLinks::none()
        });
        Self {
            files,
            links,
            selection,
            filter: Filter::default(),
            scratch: scratch.into(),
            work,
        }
    }

    /// Whether the dataset has no such table.
    pub(crate) fn is_missing(&self) -> bool {
        self.files.is_empty()
    }

    /// Gives every selected row to `each`, along with the state of the thread that reads it. Returns those states.
    pub(crate) fn scan<S: Send>(
        &self,
        columns: &[&str],
        new_state: impl Fn() -> S + Sync,
        each: impl Fn(&mut S, &Row<'_>) -> Result<(), dnsvane_tables::Error> + Sync,
    ) -> Result<Vec<S>> {
        self.scan_selection(&self.selection, columns, new_state, each)
    }

    /// The same for another selection.
    pub(crate) fn scan_selection<S: Send>(
        &self,
        selection: &Selection,
        columns: &[&str],
        new_state: impl Fn() -> S + Sync,
        each: impl Fn(&mut S, &Row<'_>) -> Result<(), dnsvane_tables::Error> + Sync,
    ) -> Result<Vec<S>> {
        let mut groups = row_groups(&self.files, selection)?;
        // Largest first, so that the threads finish together.
        groups.sort_by_key(|group| std::cmp::Reverse(group.rows));
        let next = AtomicUsize::new(0);
        in_parallel(0..self.work.threads(), |_| {
            let mut state = new_state();
            while let Some(group) = groups.get(next.fetch_add(1, Ordering::Relaxed)) {
                group.scan_passing(columns, selection, &self.filter, |row| {
                    match row.cache_key {
                        None => each(&mut state, row),
                        Some(key) => each(
                            &mut state,
                            &Row {
                                cache_key: Some(self.links.resolve(key)),
                                ..*row
                            },
                        ),
                    }
                })?;
            }
            Ok(state)
        })
    }

    /// For one scanning thread: a sorter for each of `consumers`. All of them together take half of the memory.
    pub(crate) fn sorters(&self, consumers: usize) -> Vec<Sorter> {
        let memory = self.work.memory as usize / 2 / self.work.threads() / consumers;
        (0..consumers)
            .map(|_| Sorter::new(memory, &self.scratch))
            .collect()
    }

    /// How many items of this size one thread may hold for the group in hand.
    pub(crate) fn room_for(&self, bytes_each: usize) -> usize {
        (self.work.memory as usize / 2 / self.work.threads() / bytes_each).max(MIN_GROUP_ITEMS)
    }
}

/// Adds a record to the sorter of its group. Records with equal keys come back in the order of their packed bytes.
#[inline]
pub(crate) fn sort_record(
    sorters: &mut [Sorter],
    key: SortKey,
    record: &impl Serialize,
) -> Result<(), dnsvane_tables::Error> {
    let sorter = key.0 as u32 as usize % sorters.len();
    sorters[sorter].push(key, |out| {
        // Writing plain values to memory cannot fail.
        let _ = postcard::to_io(record, out);
    })
}

/// Reads the start of a record that has been sorted. Also returns the rest.
#[inline]
pub(crate) fn unpack<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<(T, &'a [u8])> {
    postcard::take_from_bytes(bytes).context("a temporary file is damaged; check the disk")
}

/// Turns the sorters of each scanning thread into the sorters of each consumer.
pub(crate) fn by_consumer(by_scanner: impl IntoIterator<Item = Vec<Sorter>>) -> Vec<Vec<Sorter>> {
    let mut consumers = Vec::<Vec<_>>::new();
    for sorters in by_scanner {
        consumers.resize_with(sorters.len(), Vec::new);
        for (consumer, sorter) in consumers.iter_mut().zip(sorters) {
            consumer.push(sorter);
        }
    }
    consumers
}

/// Runs `work` on each item, a thread for each.
pub(crate) fn in_parallel<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = items
            .into_iter()
            .map(|item| scope.spawn(|| work(item)))
            .collect();
        threads
            .into_iter()
            .map(|thread| joined(thread.join()))
            .collect()
    })
}
