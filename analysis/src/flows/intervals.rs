//! A table of what is gathered for each interval, from which the closed intervals leave a batch at a time.

use std::hash::Hash;

use dnsvane_matcher::Nanos;
use foldhash::fast::RandomState;
use indexmap::IndexMap;

/// Its keys begin with the start of their interval.
pub(super) struct Intervals<A, B, V> {
    pub(super) entries: IndexMap<(Nanos, A, B), V, RandomState>,
    /// How many entries have been looked at since the closing began.
    visited: usize,
}

impl<A, B, V> Default for Intervals<A, B, V> {
    fn default() -> Self {
        Self {
            entries: IndexMap::default(),
            visited: 0,
        }
    }
}

impl<A: Hash + Eq, B: Hash + Eq, V> Intervals<A, B, V> {
    /// Gives up to `most` more of the entries that start by `last_start` to `each`. Returns whether that was all.
    pub(super) fn visit_closed(
        &mut self,
        last_start: Nanos,
        most: usize,
        mut each: impl FnMut(&(Nanos, A, B), &V),
    ) -> bool {
        let rest = &self.entries[self.visited..];
        let mut room = most;
        for (key, value) in rest {
            if room == 0 {
                return false;
            }
            self.visited += 1;
            if key.0 <= last_start {
                each(key, value);
                room -= 1;
            }
        }
        true
    }

    pub(super) fn remove_closed(&mut self, last_start: Nanos) {
        let length = self.entries.len();
        self.entries.retain(|key, _| key.0 > last_start);
        self.visited = 0;
        // A flood needs its room again at once. When it is over, the room is given back.
        self.entries.shrink_to(2 * length);
    }
}
