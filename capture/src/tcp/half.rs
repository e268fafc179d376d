//! One direction of a TCP connection: puts segments in order, drops repeats, and steps over holes.

use std::collections::VecDeque;

use smallvec::SmallVec;

use super::Output;
use super::framer::Framer;
use crate::counters::Counter;
use crate::packet::{Nanos, Payload};

/// The most that may wait behind a hole.
const MAX_WAITING_SEGMENTS: usize = 1024;
const MAX_WAITING_BYTES: usize = 1 << 20;
const MAX_REMEMBERED_HOLES: usize = 8;
/// How far before the first segment seen a reordered one may lie.
const EARLIER: i64 = 1 << 16;
/// A segment further ahead than this belongs to a new connection on the same ports.
const FURTHEST: i64 = 1 << 24;

struct Waiting {
    position: i64,
    time: Nanos,
    data: Box<[u8]>,
    missing: usize,
}

/// Positions count bytes from the first one seen, so they do not wrap as sequence numbers do.
pub(super) struct Half {
    pub(super) first_sequence: u32,
    pub(super) closed: bool,
    next: i64,
    framer: Framer,
    waiting: VecDeque<Waiting>,
    waiting_bytes: usize,
    /// Stretches that were never seen. A late segment inside one is still read.
    skipped: SmallVec<[(i64, i64); 1]>,
}

impl Half {
    pub(super) fn new(first_sequence: u32, after_syn: bool) -> Self {
        Self {
            first_sequence,
            closed: false,
            next: 0,
            framer: if after_syn {
                Framer::at_start()
            } else {
                Framer::default()
            },
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            skipped: (!after_syn).then_some((-EARLIER, 0)).into_iter().collect(),
        }
    }

    pub(super) fn memory(&self) -> usize {
        self.framer.memory() + self.waiting_bytes + self.waiting.capacity() * size_of::<Waiting>()
    }

    /// Whether it carries some other protocol than DNS.
    pub(super) fn is_foreign(&self) -> bool {
        self.framer.is_foreign
    }

    pub(super) fn has_hole(&self) -> bool {
        !self.waiting.is_empty()
    }

    fn position(&self, sequence: u32) -> i64 {
        let expected = self.first_sequence.wrapping_add(self.next as u32);
        self.next + i64::from(sequence.wrapping_sub(expected) as i32)
    }

    /// Whether a segment can be part of this connection.
    pub(super) fn admits(&self, sequence: u32) -> bool {
        (-EARLIER..self.next + FURTHEST).contains(&self.position(sequence))
    }

    /// Returns whether the segment held anything new.
    pub(super) fn handle_data(
        &mut self,
        time: Nanos,
        sequence: u32,
        bytes: Payload<'_>,
        out: &mut Output<'_>,
    ) -> bool {
        let position = self.position(sequence);
        if position > self.next {
            return self.wait(time, position, bytes, out);
        }
        if position + bytes.len() as i64 <= self.next {
            return self.read_late(time, position, bytes, out);
        }
        self.consume(time, position, bytes, out);
        self.drain(Some(time), out);
        true
    }

    /// The peer has what the capture lacks, so no retransmission will fill the holes before `sequence`.
    pub(super) fn handle_acknowledgement(&mut self, sequence: u32, out: &mut Output<'_>) {
        let acknowledged = self.position(sequence);
        while self
            .waiting
            .front()
            .is_some_and(|first| first.position <= acknowledged)
        {
            self.skip_hole(out);
        }
    }

    pub(super) fn skip_holes(&mut self, out: &mut Output<'_>) {
        while self.has_hole() {
            self.skip_hole(out);
        }
    }

    pub(super) fn finish(mut self, out: &mut Output<'_>) {
        self.skip_holes(out);
        self.framer.lose_place(out);
    }

    fn wait(
        &mut self,
        time: Nanos,
        position: i64,
        bytes: Payload<'_>,
        out: &mut Output<'_>,
    ) -> bool {
        let extent = |other: &Waiting| (other.position, other.data.len() + other.missing);
        let Err(at) = self
            .waiting
            .binary_search_by_key(&(position, bytes.len()), extent)
        else {
            return false;
        };
        self.waiting.insert(
            at,
            Waiting {
                position,
                time,
                data: bytes.data.into(),
                missing: bytes.missing,
            },
        );
        self.waiting_bytes += bytes.data.len();
        while self.waiting.len() > MAX_WAITING_SEGMENTS || self.waiting_bytes > MAX_WAITING_BYTES {
            self.skip_hole(out);
        }
        true
    }

    fn skip_hole(&mut self, out: &mut Output<'_>) {
        let Some(first) = self.waiting.front() else {
            return;
        };
        let hole = (self.next, first.position);
        out.counters[Counter::TcpHoles] += 1;
        self.remember(hole);
        self.next = hole.1;
        self.framer.lose_place(out);
        self.drain(None, out);
    }

    fn remember(&mut self, hole: (i64, i64)) {
        if self.skipped.len() == MAX_REMEMBERED_HOLES {
            self.skipped.remove(0);
        }
        if hole.0 < hole.1 {
            self.skipped.push(hole);
        }
    }

    fn read_late(
        &mut self,
        time: Nanos,
        position: i64,
        bytes: Payload<'_>,
        out: &mut Output<'_>,
    ) -> bool {
        let end = position + bytes.len() as i64;
        let Some(at) = self
            .skipped
            .iter()
            .position(|hole| hole.0 <= position && end <= hole.1)
        else {
            return false;
        };
        let hole = self.skipped.remove(at);
        self.remember((hole.0, position));
        self.remember((end, hole.1));
        let mut framer = Framer::default();
        framer.feed(time, bytes, out);
        framer.lose_place(out);
        true
    }

    /// Reads the waiting segments that are now in order: at the time the hole was filled, or else at their own.
    fn drain(&mut self, filled_at: Option<Nanos>, out: &mut Output<'_>) {
        let mut latest = filled_at;
        while let Some(segment) = self
            .waiting
            .pop_front_if(|first| first.position <= self.next)
        {
            self.waiting_bytes -= segment.data.len();
            let time = latest.map_or(segment.time, |latest| latest.max(segment.time));
            latest = Some(time);
            self.consume(
                time,
                segment.position,
                Payload {
                    data: &segment.data,
                    missing: segment.missing,
                },
                out,
            );
        }
    }

    fn consume(&mut self, time: Nanos, position: i64, bytes: Payload<'_>, out: &mut Output<'_>) {
        let new = bytes.skip((self.next - position) as usize);
        self.next += new.len() as i64;
        self.framer.feed(time, new, out);
    }
}
