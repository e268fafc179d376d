//! Queries that may or may not be retries, held back until that can be told.
//!
//! A resolver that minimises names asks one question for several of its clients at once, and so does a host with two
//! programs. The second query looks like a hasty retry. It is one only if the first gets no response.

use std::collections::VecDeque;

use dnsvane_capture::timed::{Slot, TimedQueue};
use dnsvane_capture::{Event, MILLISECOND, Nanos, Stream};
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use crate::lookups::LookupKey;

/// How long a query is held. Its own response meanwhile waits as a lone one, which must be able to wait longer.
pub(crate) const PATIENCE: Nanos = 900 * MILLISECOND;
/// A larger query is not held, so that the table's size follows from its length.
const MAX_QUERY_BYTES: usize = 512;

pub(crate) struct HeldQuery {
    lookup: LookupKey,
    time: Nanos,
    stream: Stream,
    bytes: Box<[u8]>,
    size: u32,
}

impl HeldQuery {
    pub(crate) fn event(&self, clock: Nanos) -> Event<'_> {
        Event {
            time: self.time,
            clock,
            stream: self.stream,
            bytes: &self.bytes,
            size: self.size,
            icmp: None,
        }
    }
}

pub(crate) struct Doubtful {
    queries: TimedQueue<HeldQuery>,
    /// Those of each lookup, oldest first.
    by_lookup: HashMap<LookupKey, VecDeque<Slot>, RandomState>,
    capacity: usize,
}

impl Doubtful {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            queries: TimedQueue::default(),
            by_lookup: HashMap::default(),
            capacity,
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.queries.is_empty()
    }

    /// Returns whether there was room.
    pub(crate) fn hold(&mut self, clock: Nanos, lookup: LookupKey, query: &Event<'_>) -> bool {
        if self.queries.len() >= self.capacity || query.bytes.len() > MAX_QUERY_BYTES {
            return false;
        }
        let Event {
            time, stream, size, ..
        } = *query;
        let slot = self.queries.push(clock + PATIENCE, || HeldQuery {
            lookup,
            time,
            stream,
            bytes: query.bytes.into(),
            size,
        });
        self.by_lookup.entry(lookup).or_default().push_back(slot);
        true
    }

    #[inline]
    pub(crate) fn first_of(&self, lookup: &LookupKey) -> Option<&HeldQuery> {
        if self.is_empty() {
            return None;
        }
        Some(&self.queries[*self.by_lookup.get(lookup)?.front()?])
    }

    pub(crate) fn take_first_of(&mut self, lookup: &LookupKey) -> Option<HeldQuery> {
        let slots = self.by_lookup.get_mut(lookup)?;
        let slot = slots.pop_front()?;
        if slots.is_empty() {
            self.by_lookup.remove(lookup);
        }
        Some(self.queries.remove(slot))
    }

    /// The lookup whose first query has been held long enough.
    pub(crate) fn due(&self, clock: Nanos) -> Option<LookupKey> {
        Some(self.queries[self.queries.due(clock)?].lookup)
    }

    pub(crate) fn next_deadline(&self) -> Option<Nanos> {
        self.queries.next_deadline()
    }

    pub(crate) fn times(&self) -> impl Iterator<Item = Nanos> {
        self.queries.iter().map(|query| query.time)
    }
}
