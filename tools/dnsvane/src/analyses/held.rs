//! Packed rows that wait to be taken in order of time. Each chunk is sorted on its own, and the chunks are merged.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

/// The rows of one chunk.
#[derive(Default)]
pub(super) struct Batch {
    /// Once it is held, the earliest comes last.
    rows: Vec<(i64, Range<usize>)>,
    bytes: Vec<u8>,
}

impl Batch {
    pub(super) fn push(&mut self, time: i64, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        self.rows.push((time, start..self.bytes.len()));
    }

    fn earliest(&self) -> Option<(i64, &[u8])> {
        let (time, range) = self.rows.last()?;
        Some((*time, &self.bytes[range.clone()]))
    }
}

impl Ord for Batch {
    /// Reversed, so that the heap yields the earliest.
    fn cmp(&self, other: &Self) -> Ordering {
        other.earliest().cmp(&self.earliest())
    }
}

impl PartialOrd for Batch {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Batch {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Batch {}

#[derive(Default)]
pub(super) struct Held {
    /// None is empty.
    batches: BinaryHeap<Batch>,
    pub(super) rows: usize,
}

impl Held {
    pub(super) fn add(&mut self, mut batch: Batch) {
        let Batch { rows, bytes } = &mut batch;
        rows.sort_by_key(|(time, range)| Reverse((*time, &bytes[range.clone()])));
        self.rows += rows.len();
        self.batches
            .extend(Some(batch).filter(|batch| !batch.rows.is_empty()));
    }

    pub(super) fn earliest(&self) -> Option<(i64, &[u8])> {
        self.batches.peek()?.earliest()
    }

    pub(super) fn drop_earliest(&mut self) {
        if let Some(mut batch) = self.batches.peek_mut() {
            self.rows -= 1;
            batch.rows.pop();
            if batch.rows.is_empty() {
                PeekMut::pop(batch);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_of_several_chunks_come_in_one_order() {
        let mut held = Held::default();
        for rows in [
            &[(5, b'a'), (1, b'z'), (3, b'b')][..],
            &[],
            &[(3, b'a'), (9, b'a')],
        ] {
            let mut batch = Batch::default();
            rows.iter()
                .for_each(|&(time, byte)| batch.push(time, |out| out.push(byte)));
            held.add(batch);
        }
        for (time, bytes) in [(1, b"z"), (3, b"a"), (3, b"b"), (5, b"a"), (9, b"a")] {
            assert_eq!(held.earliest(), Some((time, &bytes[..])));
            held.drop_earliest();
        }
        assert_eq!((held.earliest(), held.rows), (None, 0));
    }
}
