//! TCP reassembly: the table of connections, one entry for each direction.

mod framer;
mod half;

use std::collections::VecDeque;

use crate::counters::{Counter, Counters};
use crate::dns::HEADER;
use crate::layers::transport::TcpHeader;
use crate::packet::{Nanos, Path, Payload, SECOND};
use crate::timed::{Slot, TimedMap};
use half::Half;

const IDLE: Nanos = 300 * SECOND;
const MAX_HALVES: usize = 262_144;
const MAX_BYTES: usize = 128 << 20;
/// Closed directions are remembered so that their retransmissions do not count again.
const MAX_CLOSED: usize = 16_384;

/// Takes a message: its path, its time, its captured bytes and its size on the wire.
pub(crate) type Deliver<'a> = dyn FnMut(Path, Nanos, &[u8], usize, &mut Counters) + 'a;

/// Where one direction's messages and counts go.
struct Output<'a> {
    path: Path,
    counters: &'a mut Counters,
    deliver: &'a mut Deliver<'a>,
}

impl Output<'_> {
    fn message(&mut self, time: Nanos, bytes: &[u8], size: usize) {
        if bytes.len() < HEADER {
            self.counters[Counter::TcpBytesSkipped] += 2 + size as u64;
        } else {
            (self.deliver)(self.path, time, bytes, size, self.counters);
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment<'a> {
    pub(crate) time: Nanos,
    pub(crate) path: Path,
    pub(crate) header: TcpHeader,
    pub(crate) payload: Payload<'a>,
}

pub(crate) struct Tcp {
    halves: TimedMap<Path, Half>,
    /// Directions with a hole, and when to stop waiting for it to fill.
    holes: TimedMap<Path, ()>,
    closed: VecDeque<Path>,
    patience: Nanos,
    bytes: usize,
}

impl Tcp {
    pub(crate) fn new(timeout: Nanos) -> Self {
        let patience = (timeout / 2).min(3 * SECOND);
        Self {
            halves: TimedMap::default(),
            holes: TimedMap::default(),
            closed: VecDeque::new(),
            patience,
            bytes: 0,
        }
    }

    /// Returns the counter in which the packet belongs.
    pub(crate) fn handle_segment(
        &mut self,
        clock: Nanos,
        segment: &Segment<'_>,
        counters: &mut Counters,
        deliver: &mut Deliver<'_>,
    ) -> Counter {
        let Segment {
            time,
            path,
            header,
            payload,
        } = *segment;
        let has_data = payload.len() > 0;
        if !has_data && !header.syn && !header.closes {
            return Counter::TcpControl;
        }
        // Queries stuck behind a hole must come out before the response in this segment.
        if !self.holes.is_empty()
            && has_data
            && let Some(acknowledged) = header.acknowledged
            && let Some(slot) = self.halves.find(&path.reversed())
        {
            self.update(clock, slot, counters, deliver, |half, out| {
                half.handle_acknowledgement(acknowledged, out)
            });
        }

        let sequence = header.sequence.wrapping_add(u32::from(header.syn));
        let mut known = self.halves.find(&path);
        if let Some(slot) = known {
            let half = &self.halves[slot];
            let is_another_connection = if header.syn {
                half.closed || half.first_sequence != sequence
            } else {
                has_data && !half.admits(sequence)
            };
            if is_another_connection {
                self.remove(slot, counters, deliver);
                known = None;
            }
        }
        let slot = match known {
            Some(slot) => slot,
            None if has_data || header.syn => {
                self.halves
                    .insert(clock + IDLE, path, Half::new(sequence, header.syn))
            }
            None => return Counter::TcpControl,
        };
        self.halves.renew(slot, clock + IDLE);
        let is_new = has_data
            && self.update(clock, slot, counters, deliver, |half, out| {
                half.handle_data(time, sequence, payload, out)
            });
        if header.closes && !std::mem::replace(&mut self.halves[slot].closed, true) {
            self.closed.push_back(path);
        }
        let fate = match (is_new, self.halves[slot].is_foreign()) {
            (false, _) => Counter::TcpControl,
            (true, false) => Counter::DnsTcp,
            (true, true) => Counter::NotDns,
        };
        self.make_room(counters, deliver);
        fate
    }

    #[inline]
    pub(crate) fn is_due(&self, clock: Nanos) -> bool {
        self.holes.due(clock).is_some() || self.halves.due(clock).is_some()
    }

    pub(crate) fn expire(
        &mut self,
        clock: Nanos,
        counters: &mut Counters,
        deliver: &mut Deliver<'_>,
    ) {
        while let Some(hole) = self.holes.due(clock) {
            if let Some(slot) = self.halves.find(&self.holes.remove(hole).0) {
                self.update(clock, slot, counters, deliver, Half::skip_holes);
            }
        }
        while let Some(slot) = self.halves.due(clock) {
            self.remove(slot, counters, deliver);
        }
    }

    fn make_room(&mut self, counters: &mut Counters, deliver: &mut Deliver<'_>) {
        if self.closed.len() > MAX_CLOSED
            && let Some(slot) = self
                .closed
                .pop_front()
                .and_then(|path| self.halves.find(&path))
            && self.halves[slot].closed
        {
            self.remove(slot, counters, deliver);
        }
        while (self.halves.len() > MAX_HALVES || self.bytes > MAX_BYTES)
            && let Some(oldest) = self.halves.oldest()
        {
            counters[Counter::TcpOverflow] += u64::from(!self.halves[oldest].closed);
            self.remove(oldest, counters, deliver);
        }
    }

    /// Changes one direction, and keeps the memory total and the list of holes true.
    fn update<T>(
        &mut self,
        clock: Nanos,
        slot: Slot,
        counters: &mut Counters,
        deliver: &mut Deliver<'_>,
        change: impl FnOnce(&mut Half, &mut Output<'_>) -> T,
    ) -> T {
        let path = *self.halves.key(slot);
        let half = &mut self.halves[slot];
        let memory = half.memory();
        let had_hole = half.has_hole();
        let result = change(
            half,
            &mut Output {
                path,
                counters,
                deliver,
            },
        );
        self.bytes = self.bytes + half.memory() - memory;
        match (had_hole, half.has_hole()) {
            (false, true) => drop(self.holes.insert(clock + self.patience, path, ())),
            (true, false) => self.forget_hole(path),
            _ => {}
        }
        result
    }

    fn remove(&mut self, slot: Slot, counters: &mut Counters, deliver: &mut Deliver<'_>) {
        let (path, half) = self.halves.remove(slot);
        self.bytes -= half.memory();
        if half.has_hole() {
            self.forget_hole(path);
        }
        half.finish(&mut Output {
            path,
            counters,
            deliver,
        });
    }

    fn forget_hole(&mut self, path: Path) {
        if let Some(hole) = self.holes.find(&path) {
            self.holes.remove(hole);
        }
    }
}
