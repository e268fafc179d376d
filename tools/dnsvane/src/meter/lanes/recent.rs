//! The lanes of recent messages, in many short rings of which a search reads one.

use dnsvane_capture::Nanos;

use super::LANES;

const RINGS: usize = 1024;
const RING_LENGTH: usize = CAPACITY / RINGS;
pub(super) const CAPACITY: usize = 1 << 20;
/// Putting a message in its ring misses the processor's cache. Messages wait for that in batches, whose misses overlap.
const MAX_WAITING: usize = 256;

/// An entry holds a lane, above that a kind, and above that the hash of an exchange.
const KIND_UNIT: u32 = LANES as u32;
const HASH_MASK: u32 = !(4 * KIND_UNIT - 1);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Query,
    Response,
    QueryWithoutQuestion,
}

/// Stands for a stream and an ID.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Exchange {
    ring: u32,
    hash: u32,
}

impl Exchange {
    #[inline(always)]
    pub(super) fn new(hash: u64) -> Self {
        Self {
            ring: (hash >> 32) as u32 % RINGS as u32,
            hash: hash as u32 & HASH_MASK,
        }
    }

    /// The lane for its messages where no name tells.
    pub(super) fn own_lane(self) -> usize {
        self.ring as usize % LANES
    }
}

pub(super) struct Recent {
    rings: Vec<Ring>,
    /// Entries, each with the place of its ring.
    waiting: Vec<(u32, u32)>,
}

impl Default for Recent {
    fn default() -> Self {
        Self {
            rings: vec![Ring::default(); RINGS],
            waiting: Vec::new(),
        }
    }
}

impl Recent {
    /// Returns the lane.
    #[inline(always)]
    pub(super) fn note(
        &mut self,
        exchange: Exchange,
        kind: Kind,
        lane: usize,
        clock: Nanos,
    ) -> usize {
        self.waiting.push((
            exchange.ring,
            exchange.hash + kind as u32 * KIND_UNIT + lane as u32,
        ));
        if self.waiting.len() == MAX_WAITING {
            self.file_waiting(clock);
        }
        lane
    }

    #[inline(never)]
    fn file_waiting(&mut self, clock: Nanos) {
        for (ring, entry) in self.waiting.drain(..) {
            self.rings[ring as usize].push(entry, clock);
        }
    }

    pub(super) fn ring(&mut self, exchange: Exchange, clock: Nanos) -> &Ring {
        self.file_waiting(clock);
        &self.rings[exchange.ring as usize]
    }
}

#[derive(Clone, Default)]
pub(super) struct Ring {
    entries: Vec<u32>,
    /// The place of the next entry, which is that of the oldest once the ring is full.
    next: usize,
    /// When the present round through the ring began.
    round_start: Nanos,
    /// How long the round before it took.
    round_length: Option<Nanos>,
}

impl Ring {
    #[inline(always)]
    fn push(&mut self, entry: u32, clock: Nanos) {
        match self.entries.get_mut(self.next) {
            Some(oldest) => *oldest = entry,
            None => self.entries.push(entry),
        }
        self.next = (self.next + 1) % RING_LENGTH;
        if self.next == 0 {
            self.round_length = Some(clock - std::mem::replace(&mut self.round_start, clock));
        }
    }

    /// The kind and the lane of each message of an exchange, newest first.
    fn messages(&self, exchange: Exchange) -> impl Iterator<Item = (Kind, usize)> {
        let is_wanted = move |entry: &u32| entry & HASH_MASK == exchange.hash;
        // Testing a whole block without stopping takes only a few vector instructions.
        let has_one = move |block: &&[u32]| {
            block
                .iter()
                .fold(false, |any, entry| any | is_wanted(entry))
        };
        let unpack = |entry: &u32| {
            let kind = match entry / KIND_UNIT % 4 {
                0 => Kind::Query,
                1 => Kind::Response,
                _ => Kind::QueryWithoutQuestion,
            };
            (kind, (entry % KIND_UNIT) as usize)
        };

        let (newer, older) = self.entries.split_at(self.next);
        let blocks = newer.rchunks(32).chain(older.rchunks(32)).filter(has_one);
        blocks
            .flat_map(move |block| block.iter().rev().filter(move |entry| is_wanted(entry)))
            .map(unpack)
    }

    pub(super) fn newest(&self, exchange: Exchange) -> Option<(Kind, usize)> {
        self.messages(exchange).next()
    }

    /// The lane of the newest query that has had no response. An older one may have timed out long ago.
    pub(super) fn unanswered(&self, exchange: Exchange) -> Option<usize> {
        let mut spare_responses = [0; LANES];
        let is_unanswered = |&(kind, lane): &(Kind, usize)| {
            spare_responses[lane] += if kind == Kind::Response { 1 } else { -1 };
            spare_responses[lane] < 0
        };
        Some(self.messages(exchange).find(is_unanswered)?.1)
    }

    pub(super) fn ends_with(&self, exchange: Exchange) -> bool {
        let newest = self
            .entries
            .get((self.next + RING_LENGTH - 1) % RING_LENGTH);
        newest.is_some_and(|entry| entry & HASH_MASK == exchange.hash)
    }

    pub(super) fn forgets_within(&self, time: Nanos, clock: Nanos) -> bool {
        clock - self.round_start < time && self.round_length.is_some_and(|length| length < time)
    }
}
