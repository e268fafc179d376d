//! Recognises a packet that the tap sees more than once: on two interfaces, on a mirror port, or before and after NAT.
//!
//! A copy has the same payload, the same IPv4 identification and the same TCP sequence number as a packet just before
//! it. Where the identification is absent or zero, that could also be a second sender, so the copy must then have the
//! same addresses or show that it was forwarded.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::counters::{Counter, Counters};
use crate::layers::numbers::link_type;
use crate::packet::{MILLISECOND, Nanos, Packet, Path, Stream, Transport};

/// How long after the original a copy may come.
const WINDOW: Nanos = 50 * MILLISECOND;
/// The same, if nothing but their nearness tells it from a packet that was sent twice.
const NARROW_WINDOW: Nanos = MILLISECOND;
/// Messages that are remembered.
const CAPACITY: usize = 4096;
/// Few enough to stay in the processor's first cache.
const BUCKETS: usize = 2 * CAPACITY;
/// Entries that are too old are written off so many at a time.
const BLOCK: u16 = 32;
/// In a flood of equal payloads, only so many of the latest are compared.
const MAX_COMPARED: usize = 16;

/// Which way a packet crossed the capturing host's interface. Only Linux's `any` says.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Direction {
    #[default]
    Unknown,
    In,
    Out,
}

impl Direction {
    #[inline]
    pub(crate) fn of(packet: &Packet<'_>) -> Self {
        const SLL_PACKET_TYPE_AT: usize = 1;
        const SLL2_PACKET_TYPE_AT: usize = 10;
        const OUTGOING: u8 = 4;

        let packet_type = match packet.link {
            link_type::LINUX_SLL => packet.data.get(SLL_PACKET_TYPE_AT),
            link_type::LINUX_SLL2 => packet.data.get(SLL2_PACKET_TYPE_AT),
            _ => None,
        };
        match packet_type {
            None => Self::Unknown,
            Some(&OUTGOING) => Self::Out,
            Some(_) => Self::In,
        }
    }
}

/// What tells one packet from another with the same payload.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sighting {
    /// Zero in IPv6.
    pub(crate) identification: u16,
    /// Zero in IPv4.
    pub(crate) flow_label: u32,
    /// Zero in UDP.
    pub(crate) sequence: u32,
    pub(crate) hop_limit: u8,
    pub(crate) direction: Direction,
}

/// A message, as it was first seen.
#[derive(Clone, Copy)]
pub(crate) struct Seen {
    pub(crate) time: Nanos,
    pub(crate) path: Path,
    pub(crate) id: u16,
    pub(crate) is_response: bool,
    /// Its place among all that the decoder has given out or holds.
    pub(crate) serial: u32,
}

impl Seen {
    pub(crate) fn stream(&self) -> Stream {
        self.path.stream(self.is_response)
    }
}

#[derive(Clone, Copy)]
struct Entry {
    seen: Seen,
    hash: u64,
    /// The number of the entry before it in its bucket.
    previous: u16,
    flow_label: u32,
    hop_limit: u8,
    direction: Direction,
    has_left: bool,
}

/// How sure it is that a packet is the copy of an entry.
#[derive(PartialEq, PartialOrd)]
enum Likeness {
    None,
    /// Its addresses were changed, and the entry has already been seen to leave.
    TranslatedAgain,
    Translated,
    Same,
}

/// A ring of the latest messages. Entries are numbered from 1, and those with one hash are chained.
#[derive(Default)]
pub(crate) struct Copies {
    ring: Vec<Entry>,
    /// The number of the newest entry in each bucket.
    buckets: Vec<u16>,
    newest: u16,
    /// How many of the newest entries may still get a copy. A search that ends there touches no older memory.
    live: u16,
}

impl Copies {
    /// Returns the original if this is a copy, and otherwise remembers it.
    #[inline(always)]
    pub(crate) fn handle_message(
        &mut self,
        seen: &Seen,
        sighting: &Sighting,
        bytes: &[u8],
        counters: &mut Counters,
    ) -> Option<Seen> {
        if self.newest.is_multiple_of(BLOCK) {
            self.write_off(seen.time);
        }
        let hash = hash(sighting, bytes);
        let previous = self.buckets[hash as usize % BUCKETS];
        if self.place(previous).is_some()
            && let Some(original) = self.find(previous, hash, seen, sighting)
        {
            return Some(original);
        }

        let Sighting {
            flow_label,
            hop_limit,
            direction,
            ..
        } = *sighting;
        let entry = Entry {
            seen: *seen,
            hash,
            previous,
            flow_label,
            hop_limit,
            direction,
            has_left: false,
        };
        match self.ring.get_mut(self.newest as usize % CAPACITY) {
            Some(oldest) => {
                // Only while every entry is live can the oldest be that young.
                if usize::from(self.live) == CAPACITY
                    && (1..NARROW_WINDOW).contains(&(seen.time - oldest.seen.time))
                {
                    counters[Counter::CopyOverflow] += 1;
                }
                *oldest = entry;
            }
            None => self.ring.push(entry),
        }
        self.newest = self.newest.wrapping_add(1);
        self.live = (self.live + 1).min(CAPACITY as u16);
        self.buckets[hash as usize % BUCKETS] = self.newest;
        None
    }

    /// The original of a message that is not known to be DNS, and so is not remembered.
    pub(crate) fn original_of(
        &mut self,
        seen: &Seen,
        sighting: &Sighting,
        bytes: &[u8],
    ) -> Option<Seen> {
        let hash = hash(sighting, bytes);
        self.find(
            *self.buckets.get(hash as usize % BUCKETS)?,
            hash,
            seen,
            sighting,
        )
    }

    /// Newest first.
    pub(crate) fn recent(&self) -> impl Iterator<Item = &Seen> {
        (0..self.ring.len() as u16)
            .map(|age| &self.ring[place_of(self.newest.wrapping_sub(age))].seen)
    }

    #[inline(never)]
    fn write_off(&mut self, now: Nanos) {
        self.buckets.resize(BUCKETS, 0);
        while let Some(rest) = self.live.checked_sub(BLOCK)
            && now
                - self.ring[place_of(self.newest.wrapping_sub(rest))]
                    .seen
                    .time
                > WINDOW
        {
            self.live = rest;
        }
    }

    /// Where an entry is in the ring, if it may still get a copy.
    #[inline(always)]
    fn place(&self, number: u16) -> Option<usize> {
        (self.newest.wrapping_sub(number) < self.live).then_some(place_of(number))
    }

    #[inline(never)]
    fn find(
        &mut self,
        mut number: u16,
        hash: u64,
        seen: &Seen,
        sighting: &Sighting,
    ) -> Option<Seen> {
        let mut best = (Likeness::None, 0);
        for _ in 0..MAX_COMPARED {
            let Some(place) = self.place(number) else {
                break;
            };
            let entry = &self.ring[place];
            if entry.hash == hash {
                let likeness = entry.likeness(seen, sighting);
                // Packets leave a host in the order in which they came, so the oldest that fits is taken.
                if likeness >= best.0 {
                    best = (likeness, place);
                }
            }
            number = entry.previous;
        }
        let entry = self
            .ring
            .get_mut(best.1)
            .filter(|_| best.0 != Likeness::None)?;
        entry.has_left = true;
        Some(entry.seen)
    }
}

#[inline(always)]
fn place_of(number: u16) -> usize {
    usize::from(number.wrapping_sub(1)) % CAPACITY
}

#[inline(always)]
fn hash(sighting: &Sighting, bytes: &[u8]) -> u64 {
    xxh3_64_with_seed(
        bytes,
        u64::from(sighting.sequence) << 16 | u64::from(sighting.identification),
    )
}

impl Entry {
    /// For a message with the same hash.
    fn likeness(&self, seen: &Seen, sighting: &Sighting) -> Likeness {
        let (first, now) = (self.seen.path, seen.path);
        let delay = (seen.time - self.seen.time).abs();
        if delay > WINDOW || first.transport != now.transport {
            return Likeness::None;
        }
        let is_identified = sighting.identification != 0;
        let passed_through =
            (self.direction, sighting.direction) == (Direction::In, Direction::Out);
        let was_routed = self.hop_limit.checked_sub(sighting.hop_limit) == Some(1);

        if first == now {
            // Reassembly has already dropped the repeats within a TCP connection.
            let is_copy = now.transport == Transport::Udp
                && (is_identified || passed_through || was_routed || delay <= NARROW_WINDOW);
            return if is_copy {
                Likeness::Same
            } else {
                Likeness::None
            };
        }

        let is_marked =
            is_identified || (sighting.flow_label != 0 && sighting.flow_label == self.flow_label);
        let keeps_an_end = first.from == now.from || first.to == now.to;
        let is_copy = if is_marked {
            keeps_an_end || passed_through || sighting.hop_limit < self.hop_limit
        } else if passed_through {
            keeps_an_end || was_routed
        } else {
            was_routed && keeps_an_end && first.from.port == now.from.port
        };
        match (is_copy, self.has_left) {
            (false, _) => Likeness::None,
            (true, true) => Likeness::TranslatedAgain,
            (true, false) => Likeness::Translated,
        }
    }
}
