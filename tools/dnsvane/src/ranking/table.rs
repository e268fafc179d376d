//! Counts groups in bounded memory.
//!
//! Counts are exact until the table is full. It then keeps the busiest groups and the first by the chosen order, and
//! forgets the rest. A group that enters after that may have been forgotten before, so it carries the highest count that
//! any forgotten group could have had. Its true count lies between its count, and its count plus that.

use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::tally::{Figures, Order, Outcome, Sort, Standing, Tally};

/// An entry, with its share of a hash table that has just grown, and of the list that ranks it.
const ENTRY_BYTES: usize = 400;

struct Entry {
    tally: Tally,
    /// The most transactions that it can have had before it entered.
    missed: u64,
    is_kept: bool,
}

impl Entry {
    fn highest_count(&self) -> u64 {
        self.tally.count + self.missed
    }

    fn bytes(&self, group: &[u8]) -> usize {
        ENTRY_BYTES + group.len() + self.tally.rtts.memory()
    }
}

pub(crate) struct Table {
    entries: HashMap<Vec<u8>, Entry, RandomState>,
    order: Order,
    total: Tally,
    bytes: usize,
    max_bytes: usize,
    /// No group outside the table has had more transactions.
    max_forgotten: u64,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Group {
    /// One for each key, with tabs between.
    pub(crate) values: String,
    pub(crate) figures: Figures,
    /// Its true count may be higher by this much.
    pub(crate) missed: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Ranked {
    pub(crate) first: Vec<Group>,
    /// Of all transactions, even those of forgotten groups.
    pub(crate) total: Figures,
    /// How many groups the table holds.
    pub(crate) groups: u64,
    /// No forgotten group had more transactions. If this is 0, all is exact.
    pub(crate) max_forgotten: u64,
}

impl Table {
    pub(crate) fn new(order: Order, max_bytes: usize) -> Self {
        Self {
            entries: HashMap::default(),
            order,
            total: Tally::default(),
            bytes: 0,
            max_bytes,
            max_forgotten: 0,
        }
    }

    #[inline]
    pub(crate) fn add(&mut self, group: &[u8], outcome: Outcome) {
        self.total.add(outcome);
        let entry = self.entries.entry_ref(group).or_insert_with(|| {
            self.bytes += ENTRY_BYTES + group.len();
            Entry {
                tally: Tally::default(),
                missed: self.max_forgotten,
                is_kept: false,
            }
        });

        self.bytes -= entry.tally.rtts.memory();
        entry.tally.add(outcome);
        self.bytes += entry.tally.rtts.memory();
        if self.bytes > self.max_bytes {
            self.make_room();
        }
    }

    /// Frees at least half of the memory.
    #[cold]
    fn make_room(&mut self) {
        let order = self.order;
        let busiest = |entry: &Entry| (entry.highest_count() as f64, entry.tally.count);
        if order.sort == Sort::Count {
            self.keep_first(self.max_bytes / 2, busiest);
        } else {
            self.keep_first(self.max_bytes / 4, busiest);
            self.keep_first(self.max_bytes / 4, |entry| rank(entry, order));
        }

        self.entries.retain(|group, entry| {
            if !entry.is_kept {
                self.bytes -= entry.bytes(group);
                self.max_forgotten = self.max_forgotten.max(entry.highest_count());
            }
            std::mem::take(&mut entry.is_kept)
        });
    }

    fn keep_first(&mut self, mut room: usize, rank: impl Fn(&Entry) -> (f64, u64)) {
        let mut standings = Vec::with_capacity(self.entries.len());
        for (group, entry) in &mut self.entries {
            let (score, count) = rank(entry);
            standings.push((
                Standing {
                    score,
                    count,
                    group,
                },
                entry,
            ));
        }
        standings.sort_unstable_by(|a, b| a.0.compare(&b.0));

        for (standing, entry) in standings {
            let Some(left) = room.checked_sub(entry.bytes(standing.group)) else {
                break;
            };
            (room, entry.is_kept) = (left, true);
        }
    }

    /// Lists up to `most` groups.
    pub(crate) fn ranked(&self, most: usize) -> Ranked {
        let mut standings = Vec::new();
        for (group, entry) in &self.entries {
            if entry.tally.count >= self.order.min_count {
                let (score, count) = rank(entry, self.order);
                standings.push((
                    Standing {
                        score,
                        count,
                        group,
                    },
                    entry,
                ));
            }
        }
        if most < standings.len() {
            standings.select_nth_unstable_by(most, |a, b| a.0.compare(&b.0));
            standings.truncate(most);
        }
        standings.sort_unstable_by(|a, b| a.0.compare(&b.0));

        let listed = standings.iter().map(|(standing, entry)| Group {
            values: String::from_utf8_lossy(standing.group).into(),
            figures: entry.tally.figures(),
            missed: entry.missed,
        });
        Ranked {
            first: listed.collect(),
            total: self.total.figures(),
            groups: self.entries.len() as u64,
            max_forgotten: self.max_forgotten,
        }
    }
}

/// A score, and the count that breaks its ties.
fn rank(entry: &Entry, order: Order) -> (f64, u64) {
    match order.sort {
        _ if entry.tally.count < order.min_count => (f64::MIN, entry.tally.count),
        Sort::Key => (0.0, 0),
        sort => (entry.tally.score(sort), entry.tally.count),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use dnsvane_analysis::Row;
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::*;

    const MEMORY: usize = 100_000;

    fn outcome(status: &str) -> Outcome {
        Outcome::of(&Row {
            status,
            ..Row::default()
        })
    }

    #[test]
    fn under_a_flood_memory_is_bounded_and_every_true_count_is_within_its_bounds() {
        let (mut table, mut truth) = (Table::new(Order::default(), MEMORY), HashMap::new());
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..50_000 {
            let name = (random.random_range(0.0..14.0_f64).exp() as u64).to_string();
            table.add(name.as_bytes(), outcome("answered"));
            *truth.entry(name).or_insert(0) += 1;
            assert!(table.entries.len() * ENTRY_BYTES <= MEMORY);
        }

        let ranked = table.ranked(usize::MAX);
        assert_eq!(
            (ranked.total.count, &*ranked.first[0].values),
            (50_000, "1")
        );
        assert!((1..500).contains(&ranked.max_forgotten));
        for Group {
            values,
            figures,
            missed,
        } in &ranked.first
        {
            assert!(
                (figures.count..=figures.count + missed).contains(&truth.remove(values).unwrap())
            );
        }
        assert!(truth.values().all(|&count| count <= ranked.max_forgotten));
    }

    #[test]
    fn a_flood_does_not_push_out_the_first_by_the_chosen_order() {
        let mut table = Table::new(
            Order {
                sort: Sort::Failed,
                min_count: 0,
            },
            MEMORY,
        );
        table.add(b"lost", outcome("unanswered"));
        (0..20_000)
            .for_each(|number| table.add((number / 2).to_string().as_bytes(), outcome("answered")));
        let ranked = table.ranked(1);
        assert!(ranked.max_forgotten > 0);
        assert_eq!(
            (&*ranked.first[0].values, ranked.first[0].missed),
            ("lost", 0)
        );
    }
}
