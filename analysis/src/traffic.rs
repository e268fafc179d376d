//! Views of traffic for the report: a server's response times over time, and the busiest of anything.

use dnsvane_distributions::Sketch;

use crate::{Map, Micros, Text, quantile};

/// Keys that are counted at once. When it is reached, the quieter half is forgotten.
const MAX_KEYS: usize = 200_000;
const QUERIES_PER_SLOT: u64 = 12;

#[derive(Clone, Debug, Default)]
pub struct Slot {
    pub start: Micros,
    pub end: Micros,
    /// Queries that were answered or timed out, and those of them that timed out.
    pub judged: u64,
    pub lost: u64,
    /// Set by [`Strip::finish`].
    pub quartiles: Option<[f64; 3]>,
    pub rtts: Sketch,
}

/// One server, in equal slots of time.
#[derive(Clone, Debug)]
pub struct Strip {
    pub server: Text,
    pub slots: Vec<Slot>,
}

impl Strip {
    /// A quiet server gets fewer slots, so that each has enough for quartiles.
    pub fn new(server: Text, queries: u64, (first, last): (Micros, Micros)) -> Self {
        let count = (queries / QUERIES_PER_SLOT).clamp(10, 150);
        let edge = |index: u64| {
            first.plus_seconds(last.seconds_since(first) * index as f64 / count as f64)
        };
        Self {
            server,
            slots: (0..count)
                .map(|index| Slot {
                    start: edge(index),
                    end: edge(index + 1),
                    ..Slot::default()
                })
                .collect(),
        }
    }

    pub fn slot(&mut self, time: Micros) -> &mut Slot {
        let index = self
            .slots
            .partition_point(|slot| slot.start <= time)
            .saturating_sub(1);
        &mut self.slots[index]
    }

    pub fn merge(&mut self, other: &Self) {
        for (ours, theirs) in self.slots.iter_mut().zip(&other.slots) {
            ours.judged += theirs.judged;
            ours.lost += theirs.lost;
            ours.rtts.merge(&theirs.rtts);
        }
    }

    pub fn finish(&mut self) {
        for slot in &mut self.slots {
            slot.quartiles = slot.rtts.quantiles([0.25, 0.5, 0.75]);
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Busiest {
    counts: Map<Box<str>, u64>,
    pub total: u64,
    /// Keys that were forgotten to make room.
    pub overflow: u64,
}

impl Busiest {
    /// An empty key counts only in the total.
    pub fn add(&mut self, key: &str, count: u64) {
        self.total += count;
        match self.counts.get_mut(key) {
            Some(sum) => *sum += count,
            None if key.is_empty() => {}
            None => drop(self.counts.insert(key.into(), count)),
        }
        if self.counts.len() > MAX_KEYS {
            let median = quantile(
                &mut self
                    .counts
                    .values()
                    .map(|&count| count as f64)
                    .collect::<Vec<_>>(),
                0.5,
            )
            .unwrap_or(0.0);
            self.overflow += self
                .counts
                .extract_if(|_, count| *count as f64 <= median)
                .count() as u64;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        let total = self.total + other.total;
        for (key, &count) in &other.counts {
            self.add(key, count);
        }
        self.total = total;
        self.overflow += other.overflow;
    }

    pub fn distinct(&self) -> u64 {
        self.counts.len() as u64
    }

    pub fn top(&self, most: usize) -> Vec<(&str, u64)> {
        let mut top: Vec<_> = self
            .counts
            .iter()
            .map(|(key, &count)| (&**key, count))
            .collect();
        top.sort_unstable_by_key(|&(key, count)| (std::cmp::Reverse(count), key));
        top.truncate(most);
        top
    }
}
