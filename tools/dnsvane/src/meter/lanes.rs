//! Deals each message to a lane, by its client and the start of its name.
//!
//! A query, its retries and their responses all share those two, so no lane needs another's tables, and one busy
//! resolver's queries spread over all lanes. A response may lack the question, so the lanes of recent queries are kept.

use dnsvane_capture::dns::Message;
use dnsvane_capture::{Event, Nanos, Transport};

pub(super) const LANES: usize = crate::options::MAX_THREADS;

/// Recent queries are kept in many short rings, of which a search reads one.
const RINGS: usize = 1024;
const RING_LENGTH: usize = 1024;

/// Putting a query in its ring misses the processor's cache. Queries wait for that in batches, whose misses overlap.
const MAX_WAITING: usize = 256;

/// An entry of a ring holds a lane, these two flags, and above them a hash of the query's stream and ID.
const LANE_BITS: u32 = LANES as u32 - 1;
const HAS_NO_QUESTION: u32 = LANES as u32;
const IS_CLAIMED: u32 = 2 * HAS_NO_QUESTION;
const HASH_BITS: u32 = !(2 * IS_CLAIMED - 1);

#[derive(Debug, PartialEq)]
pub(super) enum Route {
    Lane(usize),
    /// An ICMP error quotes too little to tell. It makes no row of its own, so every lane can have it.
    Everywhere,
}

#[derive(Clone, Default)]
struct Ring {
    entries: Vec<u32>,
    /// The place of the next entry, which is that of the oldest once the ring is full.
    next: usize,
    /// When the present round through the ring began.
    round_start: Nanos,
    /// How long the round before it took.
    round_length: Option<Nanos>,
}

pub(super) struct Dealer {
    rings: Vec<Ring>,
    /// The latest queries, each with the place of its ring.
    waiting: Vec<(u32, u32)>,
    timeout: Nanos,
    /// The queries and the responses since these were last reset.
    pub(super) dealt: [usize; 2],
    /// Until this time a response with a question may answer a query that had none.
    searches_until: Nanos,
    /// Responses without a question whose query may have been forgotten while it was still pending.
    pub(super) overflow: u64,
}

impl Dealer {
    pub(super) fn new(timeout: Nanos) -> Self {
        Self {
            rings: vec![Ring::default(); RINGS],
            waiting: Vec::new(),
            timeout,
            dealt: [0; 2],
            searches_until: Nanos::MIN,
            overflow: 0,
        }
    }

    #[inline(always)]
    pub(super) fn route(&mut self, event: &Event<'_>) -> Route {
        let Some(message) = Message::new(event.bytes).filter(|_| event.icmp.is_none()) else {
            return Route::Everywhere;
        };
        self.dealt[usize::from(message.flags().qr())] += 1;
        let by_name = message
            .question_bytes()
            .map(|question| lane_of_name(event, question));
        Route::Lane(match (message.flags().qr(), by_name) {
            (false, _) => self.note_query(event, message.id(), by_name),
            (true, Some(lane)) if event.clock > self.searches_until => lane,
            (true, _) => self.find_query(event, message.id(), by_name),
        })
    }

    #[inline(always)]
    fn note_query(&mut self, event: &Event<'_>, id: u16, by_name: Option<usize>) -> usize {
        let (ring, hash) = locate(event, id);
        let entry = match by_name {
            Some(lane) => hash | lane as u32,
            None => {
                self.searches_until = event.clock + self.timeout;
                hash | (ring % LANES) as u32 | HAS_NO_QUESTION
            }
        };
        self.waiting.push((ring as u32, entry));
        if self.waiting.len() == MAX_WAITING {
            self.file_waiting(event.clock);
        }
        (entry & LANE_BITS) as usize
    }

    #[inline(never)]
    fn file_waiting(&mut self, clock: Nanos) {
        for (ring, entry) in self.waiting.drain(..) {
            self.rings[ring as usize].push(entry, clock);
        }
    }

    #[inline(never)]
    fn find_query(&mut self, event: &Event<'_>, id: u16, by_name: Option<usize>) -> usize {
        self.file_waiting(event.clock);
        let (place, hash) = locate(event, id);
        let ring = &mut self.rings[place];
        let is_same = |entry: u32| entry & HASH_BITS == hash;
        if let Some(lane) = by_name {
            let query = ring.newest(is_same).map(|entry| *entry);
            let unnamed = query.filter(|entry| entry & HAS_NO_QUESTION != 0);
            return unnamed.map_or(lane, |entry| (entry & LANE_BITS) as usize);
        }

        // Queries that share a stream and an ID each get one response. Over TCP, a zone transfer gets many.
        if event.stream.transport == Transport::Udp
            && let Some(entry) = ring.newest(|entry| is_same(entry) && entry & IS_CLAIMED == 0)
        {
            *entry |= IS_CLAIMED;
            return (*entry & LANE_BITS) as usize;
        }
        if let Some(entry) = ring.newest(is_same) {
            return (*entry & LANE_BITS) as usize;
        }
        self.overflow += u64::from(ring.forgets_within(self.timeout, event.clock));
        place % LANES
    }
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

    fn newest(&mut self, is_wanted: impl Fn(u32) -> bool) -> Option<&mut u32> {
        let (newer, older) = self.entries.split_at_mut(self.next);
        // Testing a whole block without stopping takes only a few vector instructions.
        let has_one =
            |block: &&mut [u32]| block.iter().fold(false, |any, &one| any | is_wanted(one));
        let block = newer
            .rchunks_mut(32)
            .chain(older.rchunks_mut(32))
            .find(has_one)?;
        block.iter_mut().rev().find(|entry| is_wanted(**entry))
    }

    fn forgets_within(&self, timeout: Nanos, clock: Nanos) -> bool {
        clock - self.round_start < timeout
            && self.round_length.is_some_and(|length| length < timeout)
    }
}

/// Not seeded: a message's lane must be the same on every run.
#[inline(always)]
fn mix(value: u64) -> u64 {
    let product = u128::from(value) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

#[inline(always)]
fn fold(bits: u128) -> u64 {
    (bits >> 64) as u64 ^ bits as u64
}

#[inline(always)]
fn lane_of_name(event: &Event<'_>, question: &[u8]) -> usize {
    const ANY_CASE: u64 = u64::from_le_bytes([0x20; 8]);
    let start = question
        .first_chunk()
        .map_or(0, |bytes| u64::from_le_bytes(*bytes));
    let name = (start | ANY_CASE).wrapping_add(question.len() as u64);
    mix(mix(fold(event.stream.client.address.bits())) ^ name) as usize % LANES
}

/// The ring of a stream and an ID, and their hash in its entries.
#[inline(always)]
fn locate(event: &Event<'_>, id: u16) -> (usize, u32) {
    let (client, server) = (event.stream.client, event.stream.server);
    let numbers = u64::from(client.port) << 48 | u64::from(id) << 32 | u64::from(server.port);
    let hash = mix(
        mix(fold(client.address.bits()) ^ fold(server.address.bits()).rotate_left(32)) ^ numbers,
    );
    ((hash >> 32) as usize % RINGS, hash as u32 & HASH_BITS)
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use dnsvane_capture::{Endpoint, SECOND, Stream};

    use super::*;

    const QUERY: u8 = 0;
    const RESPONSE: u8 = 0x80;

    /// One resolver's message to or from one server. An empty label leaves the question out.
    fn lane(dealer: &mut Dealer, flags: u8, (port, id): (u16, u16), label: &str) -> usize {
        let [high, low] = id.to_be_bytes();
        let mut bytes = vec![high, low, flags, 0, 0, u8::from(!label.is_empty())];
        bytes.extend([0; 6]);
        if !label.is_empty() {
            bytes.push(label.len() as u8);
            bytes.extend(label.bytes().chain(*b"\x07example\0\0\x01\0\x01"));
        }
        let end = |last, port| Endpoint {
            address: IpAddr::from([192, 0, 2, last]).into(),
            port,
        };
        let event = Event {
            time: 0,
            clock: 0,
            stream: Stream {
                client: end(53, port),
                server: end(1, 53),
                transport: Transport::Udp,
            },
            bytes: &bytes,
            size: bytes.len() as u32,
            icmp: None,
        };
        match dealer.route(&event) {
            Route::Lane(lane) => lane,
            Route::Everywhere => panic!("only ICMP goes everywhere"),
        }
    }

    #[test]
    fn one_resolver_fills_every_lane_and_each_response_finds_its_query() {
        let mut dealer = Dealer::new(7 * SECOND);
        let lanes: Vec<_> = (0..8000)
            .map(|id| lane(&mut dealer, QUERY, (id, id), &format!("host{id}")))
            .collect();
        for wanted in 0..LANES {
            let share = lanes.iter().filter(|&&lane| lane == wanted).count();
            assert!((800..1200).contains(&share), "{wanted}: {share}");
        }
        for (id, &wanted) in (0..).zip(&lanes) {
            assert_eq!(
                lane(&mut dealer, RESPONSE, (id, id), &format!("HoSt{id}")),
                wanted
            );
            assert_eq!(lane(&mut dealer, RESPONSE, (id, id), ""), wanted);
            assert_eq!(
                lane(&mut dealer, QUERY, (60_000, 1), &format!("host{id}")),
                wanted
            );
        }
        assert_eq!(dealer.overflow, 0);
    }

    #[test]
    fn queries_with_one_id_each_get_a_response_without_a_question() {
        let mut dealer = Dealer::new(7 * SECOND);
        let mut asked =
            ["a", "b", "c", "d", ""].map(|label| lane(&mut dealer, QUERY, (1, 0), label));
        let mut answered = asked.map(|_| lane(&mut dealer, RESPONSE, (1, 0), ""));
        asked.sort_unstable();
        answered.sort_unstable();
        assert_eq!(asked, answered);
    }

    #[test]
    fn a_query_without_a_question_gets_a_response_with_one() {
        let mut dealer = Dealer::new(7 * SECOND);
        for id in 0..100 {
            let asked = lane(&mut dealer, QUERY, (1, id), "");
            assert_eq!(lane(&mut dealer, RESPONSE, (1, id), "www"), asked);
        }
    }

    #[test]
    fn a_query_that_is_forgotten_too_soon_is_counted() {
        let mut dealer = Dealer::new(7 * SECOND);
        lane(&mut dealer, QUERY, (0, 0), "first");
        for number in 0..2 * (RINGS * RING_LENGTH) as u32 {
            lane(
                &mut dealer,
                QUERY,
                (1 + (number >> 16) as u16, number as u16),
                "next",
            );
        }
        lane(&mut dealer, RESPONSE, (0, 0), "");
        assert_eq!(dealer.overflow, 1);
    }
}
