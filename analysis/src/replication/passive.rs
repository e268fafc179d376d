//! Passive caching: every node on a lookup's route keeps the answer until it expires, or until it is the least
//! recently used of too many.

use std::collections::VecDeque;

use crate::{Map, Micros};

/// Entries in all nodes together. Beyond it nothing more is cached, and that is counted.
const MAX_ENTRIES: usize = 8 << 20;

#[derive(Default)]
struct Node {
    /// The expiry, and the number of the latest use.
    entries: Map<u32, (Micros, u32)>,
    /// Names with the numbers of their uses, oldest first. A name's earlier uses are stale.
    uses: VecDeque<(u32, u32)>,
    count: u32,
}

impl Node {
    fn touch(&mut self, name: u32, expiry: Micros) {
        self.count = self.count.wrapping_add(1);
        self.entries.insert(name, (expiry, self.count));
        self.uses.push_back((name, self.count));
        if self.uses.len() > 2 * self.entries.len() + 8 {
            self.uses.retain(|(name, number)| {
                self.entries
                    .get(name)
                    .is_some_and(|entry| entry.1 == *number)
            });
        }
    }
}

pub(super) struct Passive {
    nodes: Vec<Node>,
    capacity: usize,
    pub(super) entries: usize,
    pub(super) overflow: u64,
}

impl Passive {
    pub(super) fn new(nodes: usize, capacity: usize) -> Self {
        Self {
            nodes: (0..nodes).map(|_| Node::default()).collect(),
            capacity,
            entries: 0,
            overflow: 0,
        }
    }

    /// When the node's copy expires, if it has a live one.
    pub(super) fn find(&mut self, node: u32, name: u32, now: Micros) -> Option<Micros> {
        let node = &mut self.nodes[node as usize];
        let expiry = Some(node.entries.get(&name)?.0).filter(|&expiry| expiry > now)?;
        node.touch(name, expiry);
        Some(expiry)
    }

    pub(super) fn store(&mut self, node: u32, name: u32, expiry: Micros) {
        let node = &mut self.nodes[node as usize];
        let before = node.entries.len();
        if self.entries >= MAX_ENTRIES && before < self.capacity {
            return self.overflow += 1;
        }
        node.touch(name, expiry);
        while node.entries.len() > self.capacity
            && let Some((oldest, number)) = node.uses.pop_front()
        {
            if node
                .entries
                .get(&oldest)
                .is_some_and(|entry| entry.1 == number)
            {
                node.entries.remove(&oldest);
            }
        }
        self.entries = self.entries + node.entries.len() - before;
    }
}
