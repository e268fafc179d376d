//! Tables whose entries leave in order of deadline. Every operation takes constant time, and slots are reused, so a
//! table in its steady state allocates nothing. Deadlines must not decrease from one call to the next.

use std::hash::{BuildHasher, Hash};
use std::ops::{Index, IndexMut};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::Nanos;

/// Names an entry until it is removed.
pub type Slot = u32;
const NONE: Slot = Slot::MAX;

struct Node<T> {
    previous: Slot,
    next: Slot,
    deadline: Nanos,
    value: Option<T>,
}

/// A queue from whose middle entries can be removed or sent to the back.
pub struct TimedQueue<T> {
    nodes: Vec<Node<T>>,
    head: Slot,
    tail: Slot,
    free: Slot,
    len: usize,
}

impl<T> Default for TimedQueue<T> {
    fn default() -> Self {
        Self {
            nodes: Vec::new(),
            head: NONE,
            tail: NONE,
            free: NONE,
            len: 0,
        }
    }
}

impl<T> TimedQueue<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The value is made once its slot is ready, so that it need not be copied there.
    #[inline(always)]
    pub fn push(&mut self, deadline: Nanos, value: impl FnOnce() -> T) -> Slot {
        if self.free == NONE {
            self.free = self.nodes.len() as Slot;
            self.nodes.push(Node {
                previous: NONE,
                next: NONE,
                deadline,
                value: None,
            });
        }
        let slot = self.free;
        let node = &mut self.nodes[slot as usize];
        self.free = node.next;
        node.value.get_or_insert_with(value);
        self.len += 1;
        self.link(slot, deadline);
        slot
    }

    pub fn remove(&mut self, slot: Slot) -> T {
        self.release(slot).take().expect("a slot is removed once")
    }

    /// Removes an entry without copying it out.
    #[inline]
    pub fn discard(&mut self, slot: Slot) {
        *self.release(slot) = None;
    }

    #[inline]
    fn release(&mut self, slot: Slot) -> &mut Option<T> {
        self.unlink(slot);
        self.len -= 1;
        let node = &mut self.nodes[slot as usize];
        node.next = std::mem::replace(&mut self.free, slot);
        &mut node.value
    }

    /// Sends an entry to the back, with a new deadline.
    #[inline]
    pub fn renew(&mut self, slot: Slot, deadline: Nanos) {
        self.unlink(slot);
        self.link(slot, deadline);
    }

    pub fn oldest(&self) -> Option<Slot> {
        (self.head != NONE).then_some(self.head)
    }

    /// The oldest entry, if `now` is past its deadline.
    #[inline]
    pub fn due(&self, now: Nanos) -> Option<Slot> {
        self.nodes
            .get(self.head as usize)
            .filter(|node| node.deadline < now)
            .map(|_| self.head)
    }

    pub fn next_deadline(&self) -> Option<Nanos> {
        self.nodes.get(self.head as usize).map(|node| node.deadline)
    }

    /// The entry in a slot that may have been emptied, or filled again, since.
    #[inline]
    pub fn get_mut(&mut self, slot: Slot) -> Option<&mut T> {
        self.nodes.get_mut(slot as usize)?.value.as_mut()
    }

    /// Entries from the oldest on.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        std::iter::successors(self.nodes.get(self.head as usize), |node| {
            self.nodes.get(node.next as usize)
        })
        .filter_map(|node| node.value.as_ref())
    }

    #[inline]
    fn link(&mut self, slot: Slot, deadline: Nanos) {
        let previous = std::mem::replace(&mut self.tail, slot);
        let node = &mut self.nodes[slot as usize];
        node.previous = previous;
        node.next = NONE;
        node.deadline = deadline;
        match self.nodes.get_mut(previous as usize) {
            Some(node) => node.next = slot,
            None => self.head = slot,
        }
    }

    #[inline]
    fn unlink(&mut self, slot: Slot) {
        let Node { previous, next, .. } = self.nodes[slot as usize];
        match self.nodes.get_mut(previous as usize) {
            Some(node) => node.next = next,
            None => self.head = next,
        }
        match self.nodes.get_mut(next as usize) {
            Some(node) => node.previous = previous,
            None => self.tail = previous,
        }
    }
}

impl<T> Index<Slot> for TimedQueue<T> {
    type Output = T;

    #[inline]
    fn index(&self, slot: Slot) -> &T {
        self.nodes[slot as usize]
            .value
            .as_ref()
            .expect("the slot is in use")
    }
}

impl<T> IndexMut<Slot> for TimedQueue<T> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        self.get_mut(slot).expect("the slot is in use")
    }
}

/// A [`TimedQueue`] with a key for each entry. The hash is seeded, since keys come from the wire.
pub struct TimedMap<K, V> {
    queue: TimedQueue<(u64, K, V)>,
    index: HashTable<Slot>,
    hasher: RandomState,
}

impl<K, V> Default for TimedMap<K, V> {
    fn default() -> Self {
        Self {
            queue: TimedQueue::default(),
            index: HashTable::new(),
            hasher: RandomState::default(),
        }
    }
}

impl<K: Hash + Eq, V> TimedMap<K, V> {
    pub fn len(&self) -> usize {
        self.queue.len()
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    #[inline]
    pub fn find(&self, key: &K) -> Option<Slot> {
        self.index
            .find(self.hasher.hash_one(key), |&slot| {
                self.queue[slot].1 == *key
            })
            .copied()
    }

    /// Adds an entry for a key that is not in the map.
    #[inline(always)]
    pub fn insert(&mut self, deadline: Nanos, key: K, value: V) -> Slot {
        let hash = self.hasher.hash_one(&key);
        let slot = self.queue.push(deadline, || (hash, key, value));
        self.index
            .insert_unique(hash, slot, |&slot| self.queue[slot].0);
        slot
    }

    pub fn remove(&mut self, slot: Slot) -> (K, V) {
        self.unindex(slot);
        let (_, key, value) = self.queue.remove(slot);
        (key, value)
    }

    #[inline]
    pub fn discard(&mut self, slot: Slot) {
        self.unindex(slot);
        self.queue.discard(slot);
    }

    #[inline]
    fn unindex(&mut self, slot: Slot) {
        if let Ok(entry) = self
            .index
            .find_entry(self.queue[slot].0, |&other| other == slot)
        {
            entry.remove();
        }
    }

    #[inline]
    pub fn renew(&mut self, slot: Slot, deadline: Nanos) {
        self.queue.renew(slot, deadline);
    }

    pub fn oldest(&self) -> Option<Slot> {
        self.queue.oldest()
    }

    #[inline]
    pub fn due(&self, now: Nanos) -> Option<Slot> {
        self.queue.due(now)
    }

    #[inline]
    pub fn get_mut(&mut self, slot: Slot) -> Option<&mut V> {
        self.queue.get_mut(slot).map(|entry| &mut entry.2)
    }

    pub fn next_deadline(&self) -> Option<Nanos> {
        self.queue.next_deadline()
    }

    pub fn key(&self, slot: Slot) -> &K {
        &self.queue[slot].1
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.queue.iter().map(|entry| &entry.2)
    }
}

impl<K, V> Index<Slot> for TimedMap<K, V> {
    type Output = V;

    #[inline]
    fn index(&self, slot: Slot) -> &V {
        &self.queue[slot].2
    }
}

impl<K, V> IndexMut<Slot> for TimedMap<K, V> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut V {
        &mut self.queue[slot].2
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_leave_by_deadline_and_renewal_postpones_them() {
        let mut map = TimedMap::default();
        let slots: Vec<Slot> = (0..4)
            .map(|key| map.insert(key * 10, key, key * 2))
            .collect();
        map.renew(slots[0], 50);
        assert_eq!(map.remove(slots[2]), (2, 4));
        assert_eq!(map.find(&2), None);
        assert_eq!(map.due(10), None);
        let mut order = Vec::new();
        while let Some(slot) = map.due(100) {
            order.push(map.remove(slot).0);
        }
        assert_eq!(order, [1, 3, 0]);
        assert!(slots.contains(&map.insert(200, 9, 9)), "slots are reused");
    }
}
