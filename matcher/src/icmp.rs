//! ICMP errors, kept until the queries that they quote are closed.

use dnsvane_capture::timed::TimedMap;
use dnsvane_capture::{Event, IcmpError, Nanos, Stream};

use crate::exchanges::Key;

pub(crate) struct IcmpNotes {
    /// By stream, and by ID where the quote was long enough to hold it.
    notes: TimedMap<(Stream, Option<u16>), (Nanos, IcmpError)>,
    lifetime: Nanos,
    capacity: usize,
    pub(crate) overflow: u64,
}

impl IcmpNotes {
    pub(crate) fn new(lifetime: Nanos, capacity: usize) -> Self {
        Self {
            notes: TimedMap::default(),
            lifetime,
            capacity,
            overflow: 0,
        }
    }

    pub(crate) fn note(&mut self, event: &Event<'_>, error: IcmpError) {
        let key = (
            event.stream,
            event.bytes.first_chunk().copied().map(u16::from_be_bytes),
        );
        if let Some(slot) = self.notes.find(&key) {
            self.notes.remove(slot);
        } else if let Some(oldest) = self
            .notes
            .oldest()
            .filter(|_| self.notes.len() >= self.capacity)
        {
            self.notes.remove(oldest);
            self.overflow += 1;
        }
        self.notes
            .insert(event.clock + self.lifetime, key, (event.time, error));
    }

    /// An error seen between `from` and `to`. One that names no ID is laid only on queries that got no answer.
    #[inline]
    pub(crate) fn find(
        &self,
        key: &Key,
        (from, to): (Nanos, Nanos),
        answered: bool,
    ) -> Option<IcmpError> {
        if self.notes.is_empty() {
            return None;
        }
        let during = |id| {
            let (time, error) = self.notes[self.notes.find(&(key.stream, id))?];
            (from..=to).contains(&time).then_some(error)
        };
        during(Some(key.id)).or_else(|| during(None).filter(|_| !answered))
    }

    #[inline]
    pub(crate) fn expire(&mut self, clock: Nanos) {
        while let Some(slot) = self.notes.due(clock) {
            self.notes.remove(slot);
        }
    }
}
