//! Which entry makes way. Entries are numbered from zero, so every structure is an array.

use std::collections::VecDeque;

use super::Eviction;

pub(crate) trait Evictor {
    /// An entry that is in the cache was used.
    fn touch(&mut self, entry: u32);

    /// Adds an entry that is not in the cache, and returns the one that made way for it, if any did.
    fn insert(&mut self, entry: u32) -> Option<u32>;
}

pub(super) fn evictor(eviction: Eviction, entries: usize, capacity: usize) -> Box<dyn Evictor> {
    let capacity = capacity.max(1);
    match eviction {
        _ if capacity >= entries => Box::new(Unlimited),
        Eviction::Fifo => Box::new(Fifo {
            queue: VecDeque::new(),
            capacity,
        }),
        Eviction::Lru => Box::new(Lru {
            list: List::new(entries),
            capacity,
        }),
        Eviction::PseudoLru => Box::new(PseudoLru {
            list: List::new(entries),
            capacity,
            marks: vec![0; entries],
            round: 1,
            marked: 0,
            cursor: entries as u32,
        }),
        Eviction::S3Fifo => Box::new(S3Fifo {
            small: VecDeque::new(),
            main: VecDeque::new(),
            capacity,
            uses: vec![0; entries],
            ghost_until: vec![0; entries],
            ghosts: 0,
        }),
    }
}

struct Unlimited;

impl Evictor for Unlimited {
    fn touch(&mut self, _: u32) {}

    fn insert(&mut self, _: u32) -> Option<u32> {
        None
    }
}

struct Fifo {
    queue: VecDeque<u32>,
    capacity: usize,
}

impl Evictor for Fifo {
    fn touch(&mut self, _: u32) {}

    fn insert(&mut self, entry: u32) -> Option<u32> {
        self.queue.push_back(entry);
        if self.queue.len() > self.capacity {
            self.queue.pop_front()
        } else {
            None
        }
    }
}

#[derive(Clone, Copy)]
struct Link {
    before: u32,
    after: u32,
}

/// A ring of entries, oldest first. The last link is the ring's own end.
struct List {
    links: Vec<Link>,
    len: usize,
}

impl List {
    fn new(entries: usize) -> Self {
        let end = entries as u32;
        Self {
            links: vec![
                Link {
                    before: end,
                    after: end
                };
                entries + 1
            ],
            len: 0,
        }
    }

    fn end(&self) -> u32 {
        self.links.len() as u32 - 1
    }

    fn after(&self, entry: u32) -> u32 {
        self.links[entry as usize].after
    }

    fn push(&mut self, entry: u32) {
        let end = self.end();
        let last = self.links[end as usize].before;
        self.links[end as usize].before = entry;
        self.links[last as usize].after = entry;
        self.links[entry as usize] = Link {
            before: last,
            after: end,
        };
        self.len += 1;
    }

    fn remove(&mut self, entry: u32) -> u32 {
        let Link { before, after } = self.links[entry as usize];
        self.links[before as usize].after = after;
        self.links[after as usize].before = before;
        self.len -= 1;
        entry
    }
}

struct Lru {
    list: List,
    capacity: usize,
}

impl Evictor for Lru {
    fn touch(&mut self, entry: u32) {
        self.list.remove(entry);
        self.list.push(entry);
    }

    fn insert(&mut self, entry: u32) -> Option<u32> {
        self.list.push(entry);
        if self.list.len <= self.capacity {
            return None;
        }
        let oldest = self.list.after(self.list.end());
        Some(self.list.remove(oldest))
    }
}

/// One bit for each entry, set on a hit. An entry's bit is set while its mark equals `round`.
struct PseudoLru {
    list: List,
    capacity: usize,
    marks: Vec<u64>,
    round: u64,
    marked: usize,
    /// Every entry up to this one has its bit set.
    cursor: u32,
}

impl Evictor for PseudoLru {
    fn touch(&mut self, entry: u32) {
        let mark = &mut self.marks[entry as usize];
        self.marked += usize::from(*mark != self.round);
        *mark = self.round;

        if self.marked == self.capacity {
            // All bits are cleared but the latest, unless that is the only one.
            self.round += 1;
            self.marked = usize::from(self.capacity > 1);
            self.cursor = self.list.end();
            self.marks[entry as usize] += self.marked as u64;
        }
    }

    fn insert(&mut self, entry: u32) -> Option<u32> {
        let mut victim = None;
        if self.list.len == self.capacity {
            while self.marks[self.list.after(self.cursor) as usize] == self.round {
                self.cursor = self.list.after(self.cursor);
            }
            victim = Some(self.list.remove(self.list.after(self.cursor)));
        }

        self.list.push(entry);
        victim
    }
}

/// After Yang and others: new entries pass through a small queue, and only those used again reach the main one.
struct S3Fifo {
    small: VecDeque<u32>,
    main: VecDeque<u32>,
    capacity: usize,
    uses: Vec<u8>,
    /// An entry that left the small queue is remembered until `ghosts` passes this.
    ghost_until: Vec<u64>,
    ghosts: u64,
}

impl S3Fifo {
    fn evict(&mut self) -> Option<u32> {
        loop {
            let from_small = self.small.len() > self.capacity / 10 || self.main.is_empty();
            let entry = if from_small {
                self.small.pop_front()?
            } else {
                self.main.pop_front()?
            };

            let uses = &mut self.uses[entry as usize];
            if *uses == 0 {
                self.ghosts += u64::from(from_small);
                self.ghost_until[entry as usize] = if from_small {
                    self.ghosts + self.capacity as u64
                } else {
                    0
                };
                return Some(entry);
            }
            *uses = if from_small { 0 } else { *uses - 1 };
            self.main.push_back(entry);
        }
    }
}

impl Evictor for S3Fifo {
    fn touch(&mut self, entry: u32) {
        self.uses[entry as usize] = (self.uses[entry as usize] + 1).min(3);
    }

    fn insert(&mut self, entry: u32) -> Option<u32> {
        let is_full = self.small.len() + self.main.len() == self.capacity;
        let victim = if is_full { self.evict() } else { None };

        if self.ghost_until[entry as usize] > self.ghosts {
            self.main.push_back(entry);
        } else {
            self.small.push_back(entry);
        }
        victim
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The entries evicted, in order, while serving these requests.
    fn victims(eviction: Eviction, capacity: usize, requests: &[u32]) -> Vec<u32> {
        let mut evictor = evictor(eviction, 1000, capacity);
        let mut held = Vec::new();
        let mut victims = Vec::new();
        for &entry in requests {
            if held.contains(&entry) {
                evictor.touch(entry);
                continue;
            }
            if let Some(victim) = evictor.insert(entry) {
                held.retain(|&other| other != victim);
                victims.push(victim);
            }
            held.push(entry);
            assert!(held.len() <= capacity);
        }
        victims
    }

    #[test]
    fn each_rule_picks_its_own_victims() {
        let requests = [1, 2, 3, 2, 1, 4, 5, 6];
        assert_eq!(victims(Eviction::Fifo, 3, &requests), [1, 2, 3]);
        assert_eq!(victims(Eviction::Lru, 3, &requests), [3, 2, 1]);
        assert_eq!(victims(Eviction::PseudoLru, 3, &requests), [3, 4, 5]);
        assert_eq!(
            victims(Eviction::PseudoLru, 3, &[1, 2, 3, 2, 3, 1, 4, 5]),
            [2, 3]
        );
        assert_eq!(victims(Eviction::PseudoLru, 1, &[1, 1, 2, 2, 3]), [1, 2]);
    }

    #[test]
    fn s3_fifo_keeps_what_is_used_through_a_scan() {
        let requests: Vec<u32> = (0..5).chain(0..5).chain(100..200).collect();
        // Five of the ten places are left for the scan, which leaves in the order that it came.
        assert_eq!(
            victims(Eviction::S3Fifo, 10, &requests),
            Vec::from_iter(100..195)
        );
    }
}
