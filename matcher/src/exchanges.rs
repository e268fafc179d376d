//! A table of messages that wait for their other half, found by stream, ID and question in constant time.
//!
//! Entries with one stream and ID form a ring, oldest first. Nearly every ring has one member. The members that
//! joined a ring later are also indexed by question, so that a flood with a fixed ID costs no more than any other.

use std::hash::BuildHasher;
use std::ops::{Index, IndexMut};

use dnsvane_capture::dns::Question;
use dnsvane_capture::timed::{Slot, TimedQueue};
use dnsvane_capture::{Nanos, Stream};
use foldhash::fast::RandomState;
use hashbrown::{HashMap, HashTable};

const NO_QUESTION: u64 = 0;

#[derive(Clone, Copy)]
pub(crate) struct Key {
    pub(crate) stream: Stream,
    pub(crate) id: u16,
    /// The hash of the stream and the ID.
    pub(crate) hash: u64,
    /// The hash of the question. With 64 seeded bits it stands for the question itself.
    question: u64,
}

impl Key {
    #[inline(always)]
    pub(crate) fn new(
        hasher: &RandomState,
        stream: Stream,
        id: u16,
        question: Option<&Question>,
    ) -> Self {
        let question = question.map_or(NO_QUESTION, |question| {
            hasher
                .hash_one((question.name.wire(), question.qtype, question.qclass))
                .max(1)
        });
        Self {
            stream,
            id,
            hash: hasher.hash_one((stream, id)),
            question,
        }
    }

    /// The hash of the question, or of the stream and the ID if there is none.
    pub(crate) fn subject(&self) -> u64 {
        if self.question == NO_QUESTION {
            self.hash
        } else {
            self.question
        }
    }
}

struct Entry<T> {
    key: Key,
    older: Slot,
    newer: Slot,
    /// Rises along the ring. Zero for the entry that founded it, which is not in `by_question`.
    rank: u64,
    value: T,
}

pub(crate) struct Exchanges<T> {
    queue: TimedQueue<Entry<T>>,
    /// The oldest member of each ring.
    rings: HashTable<Slot>,
    by_question: HashMap<(u64, u64), Slot, RandomState>,
}

impl<T> Default for Exchanges<T> {
    fn default() -> Self {
        Self {
            queue: TimedQueue::default(),
            rings: HashTable::new(),
            by_question: HashMap::default(),
        }
    }
}

impl<T> Exchanges<T> {
    pub(crate) fn len(&self) -> usize {
        self.queue.len()
    }

    #[inline]
    fn ring(&self, key: &Key) -> Option<Slot> {
        self.find_ring(key.hash, &key.stream, key.id)
    }

    #[inline]
    fn find_ring(&self, hash: u64, stream: &Stream, id: u16) -> Option<Slot> {
        let is_ring = |&slot: &Slot| {
            let other = &self.queue[slot].key;
            other.id == id && other.stream == *stream
        };
        self.rings.find(hash, is_ring).copied()
    }

    /// The oldest entry with this stream and ID, whatever its question.
    #[inline]
    pub(crate) fn find_oldest(
        &self,
        hasher: &RandomState,
        stream: &Stream,
        id: u16,
    ) -> Option<Slot> {
        self.find_ring(hasher.hash_one((stream, id)), stream, id)
    }

    /// The entry with this very question, or with none if the key has none.
    #[inline]
    pub(crate) fn find_copy(&self, key: &Key) -> Option<Slot> {
        let oldest = self.ring(key)?;
        if self.queue[oldest].key.question == key.question {
            return Some(oldest);
        }
        self.by_question.get(&(key.hash, key.question)).copied()
    }

    /// The oldest entry with this stream and ID, and with this question where both have one.
    #[inline]
    pub(crate) fn find_partner(&self, key: &Key) -> Option<Slot> {
        let oldest = self.ring(key)?;
        if key.question == NO_QUESTION
            || [key.question, NO_QUESTION].contains(&self.queue[oldest].key.question)
        {
            return Some(oldest);
        }
        [key.question, NO_QUESTION]
            .into_iter()
            .filter_map(|question| self.by_question.get(&(key.hash, question)).copied())
            .min_by_key(|&slot| self.queue[slot].rank)
    }

    /// Adds an entry for which [`find_copy`](Self::find_copy) finds nothing.
    #[inline(always)]
    pub(crate) fn insert(&mut self, deadline: Nanos, key: Key, value: impl FnOnce() -> T) -> Slot {
        let ring = self.ring(&key);
        let slot = self.queue.push(deadline, || Entry {
            key,
            older: 0,
            newer: 0,
            rank: 0,
            value: value(),
        });
        let (older, newer, rank) = match ring {
            None => {
                self.rings
                    .insert_unique(key.hash, slot, |&slot| self.queue[slot].key.hash);
                (slot, slot, 0)
            }
            Some(oldest) => {
                let newest = std::mem::replace(&mut self.queue[oldest].older, slot);
                self.queue[newest].newer = slot;
                self.by_question.insert((key.hash, key.question), slot);
                (newest, oldest, self.queue[newest].rank + 1)
            }
        };
        let entry = &mut self.queue[slot];
        entry.older = older;
        entry.newer = newer;
        entry.rank = rank;
        slot
    }

    pub(crate) fn remove(&mut self, slot: Slot) -> (Key, T) {
        self.unindex(slot);
        let Entry { key, value, .. } = self.queue.remove(slot);
        (key, value)
    }

    #[inline]
    pub(crate) fn discard(&mut self, slot: Slot) {
        self.unindex(slot);
        self.queue.discard(slot);
    }

    #[inline]
    fn unindex(&mut self, slot: Slot) {
        let Entry {
            key: Key { hash, question, .. },
            older,
            newer,
            rank,
            ..
        } = self.queue[slot];
        if rank > 0 {
            self.by_question.remove(&(hash, question));
        }
        if newer != slot {
            self.queue[older].newer = newer;
            self.queue[newer].older = older;
        }
        match self.rings.find_entry(hash, |&oldest| oldest == slot) {
            Ok(ring) if newer == slot => drop(ring.remove()),
            Ok(ring) => *ring.into_mut() = newer,
            Err(_) => {}
        }
    }

    pub(crate) fn renew(&mut self, slot: Slot, deadline: Nanos) {
        self.queue.renew(slot, deadline);
    }

    pub(crate) fn oldest(&self) -> Option<Slot> {
        self.queue.oldest()
    }

    #[inline]
    pub(crate) fn due(&self, now: Nanos) -> Option<Slot> {
        self.queue.due(now)
    }

    pub(crate) fn next_deadline(&self) -> Option<Nanos> {
        self.queue.next_deadline()
    }

    pub(crate) fn key(&self, slot: Slot) -> &Key {
        &self.queue[slot].key
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = &T> {
        self.queue.iter().map(|entry| &entry.value)
    }
}

impl<T> Index<Slot> for Exchanges<T> {
    type Output = T;

    #[inline]
    fn index(&self, slot: Slot) -> &T {
        &self.queue[slot].value
    }
}

impl<T> IndexMut<Slot> for Exchanges<T> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.queue[slot].value
    }
}
