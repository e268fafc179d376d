//! Puts fragmented datagrams together, in bounded memory.

use crate::counters::{Counter, Counters};
use crate::layers::ip::{Datagram, Fragment};
use crate::packet::{Address, MILLISECOND, Nanos, SECOND};
use crate::timed::{Slot, TimedMap};

const LIFETIME: Nanos = 30 * SECOND;
const MAX_DATAGRAMS: usize = 65_536;
const MAX_BYTES: usize = 64 << 20;
const MAX_PIECES: usize = 1024;
const MAX_DATAGRAM_BYTES: usize = 65_535;
/// A mirror port repeats a frame within this time.
const ECHO_WINDOW: Nanos = 10 * MILLISECOND;

type Key = (Address, Address, u32, u8);

struct Piece {
    offset: usize,
    end: usize,
    data: Box<[u8]>,
}

#[derive(Default)]
struct Partial {
    /// In order of offset.
    pieces: Vec<Piece>,
    length: Option<usize>,
    bytes: usize,
}

impl Partial {
    /// The captured start of the datagram and the number of bytes after it, once every piece has been seen.
    fn assemble(&self) -> Option<(Vec<u8>, usize)> {
        let length = self.length?;
        let covered = self.pieces.iter().try_fold(0, |end, piece| {
            (piece.offset <= end).then(|| end.max(piece.end))
        })?;
        if covered < length {
            return None;
        }
        let mut whole = Vec::with_capacity(length);
        for piece in &self.pieces {
            let Some(overlap) = whole.len().checked_sub(piece.offset) else {
                break;
            };
            whole.extend(piece.data.get(overlap..).unwrap_or_default());
        }
        whole.truncate(length);
        let missing = length - whole.len();
        Some((whole, missing))
    }
}

#[derive(Default)]
pub(crate) struct Fragments {
    partials: TimedMap<Key, Partial>,
    bytes: usize,
    /// The piece that last completed a datagram. Its echo must not start another.
    completed: Option<(Key, usize, Nanos)>,
}

impl Fragments {
    pub(crate) fn handle_fragment(
        &mut self,
        clock: Nanos,
        datagram: &Datagram<'_>,
        fragment: Fragment,
        counters: &mut Counters,
    ) -> Result<(Vec<u8>, usize), Counter> {
        let offset = fragment.offset;
        let end = offset + datagram.payload.len();
        if end > MAX_DATAGRAM_BYTES {
            return Err(Counter::Malformed);
        }
        self.expire(clock, counters);
        let key = (
            datagram.source,
            datagram.destination,
            fragment.id,
            datagram.protocol,
        );
        let slot = match self.partials.find(&key) {
            Some(slot) => slot,
            None if self.completed.is_some_and(|(last_key, last_offset, at)| {
                (last_key, last_offset) == (key, offset) && clock - at <= ECHO_WINDOW
            }) =>
            {
                return Err(Counter::Fragment);
            }
            None => self
                .partials
                .insert(clock + LIFETIME, key, Partial::default()),
        };
        let partial = &mut self.partials[slot];
        if let Err(at) = partial
            .pieces
            .binary_search_by_key(&(offset, end), |piece| (piece.offset, piece.end))
        {
            let cost = datagram.payload.data.len() + 4 * size_of::<Piece>();
            partial.pieces.insert(
                at,
                Piece {
                    offset,
                    end,
                    data: datagram.payload.data.into(),
                },
            );
            partial.bytes += cost;
            self.bytes += cost;
        }
        if !fragment.more {
            partial.length = Some(end);
        }
        if let Some(whole) = partial.assemble() {
            self.remove(slot);
            self.completed = Some((key, offset, clock));
            return Ok(whole);
        }
        if partial.pieces.len() >= MAX_PIECES {
            self.remove(slot);
            counters[Counter::FragmentOverflow] += 1;
        }
        while (self.partials.len() > MAX_DATAGRAMS || self.bytes > MAX_BYTES)
            && let Some(oldest) = self.partials.oldest()
        {
            self.remove(oldest);
            counters[Counter::FragmentOverflow] += 1;
        }
        Err(Counter::Fragment)
    }

    pub(crate) fn expire(&mut self, clock: Nanos, counters: &mut Counters) {
        while let Some(slot) = self.partials.due(clock) {
            self.remove(slot);
            counters[Counter::UnfinishedDatagrams] += 1;
        }
    }

    fn remove(&mut self, slot: Slot) {
        self.bytes -= self.partials.remove(slot).1.bytes;
    }
}
