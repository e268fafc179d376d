//! The latest transactions, in bounded memory.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, Instant};

use dnsvane_analysis::Micros;

use super::Record;

const BATCH_BYTES: usize = 1 << 20;
/// What a batch costs beside its records.
const BATCH_OVERHEAD: usize = 160;

/// How far back a view looks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Window {
    Seconds,
    Minutes,
    All,
}

impl Window {
    pub(super) fn next(self) -> Self {
        match self {
            Self::All => Self::Seconds,
            Self::Seconds => Self::Minutes,
            Self::Minutes => Self::All,
        }
    }

    pub(super) fn length(self) -> Option<Duration> {
        match self {
            Self::Seconds => Some(Duration::from_secs(20)),
            Self::Minutes => Some(Duration::from_secs(300)),
            Self::All => None,
        }
    }
}

/// Where a record lies in its batch. The client's name follows it.
struct Place {
    time: Micros,
    start: u32,
    name: u32,
    end: u32,
}

/// Records that reach the screen together.
#[derive(Default)]
pub(crate) struct Batch {
    places: Vec<Place>,
    bytes: Vec<u8>,
}

impl Batch {
    pub(crate) fn push(&mut self, time: Micros, record: &[u8], client_name: Option<&str>) {
        let start = self.bytes.len() as u32;
        self.bytes.extend_from_slice(record);
        let name = self.bytes.len() as u32;
        self.bytes.extend(client_name.unwrap_or_default().bytes());
        self.places.push(Place {
            time,
            start,
            name,
            end: self.bytes.len() as u32,
        });
    }

    pub(crate) fn is_full(&self) -> bool {
        self.bytes.len() >= BATCH_BYTES
    }

    pub(super) fn len(&self) -> usize {
        self.places.len()
    }

    fn memory(&self) -> usize {
        BATCH_OVERHEAD + self.bytes.capacity() + self.places.capacity() * size_of::<Place>()
    }

    fn newest_first(&self) -> impl Iterator<Item = Record<'_>> {
        self.places.iter().rev().map(|place| {
            let part = |start: u32, end: u32| &self.bytes[start as usize..end as usize];
            let mut record = Record::of(place.time, part(place.start, place.name));
            if place.name < place.end {
                record.client_name = str::from_utf8(part(place.name, place.end)).ok();
            }
            record
        })
    }
}

/// A clone shares its records, and stays as it is.
#[derive(Clone)]
pub(super) struct History {
    /// Each with the time at which it came, so an unanswered query is new when it times out.
    batches: VecDeque<(Instant, Rc<Batch>)>,
    bytes: usize,
    max_bytes: usize,
    /// All that came after this is still here.
    since: Instant,
    pub(super) has_forgotten: bool,
    pub(super) now: Instant,
}

impl History {
    pub(super) fn new(max_bytes: usize, now: Instant) -> Self {
        Self {
            batches: VecDeque::new(),
            bytes: 0,
            max_bytes,
            since: now,
            has_forgotten: false,
            now,
        }
    }

    pub(super) fn add(&mut self, mut batch: Batch) {
        batch.bytes.shrink_to_fit();
        batch.places.shrink_to_fit();
        self.bytes += batch.memory();
        self.batches.push_back((self.now, Rc::new(batch)));

        while self.bytes > self.max_bytes
            && self.batches.len() > 1
            && let Some((came, oldest)) = self.batches.pop_front()
        {
            self.bytes -= oldest.memory();
            (self.since, self.has_forgotten) = (came, true);
        }
    }

    /// How much of the window is kept.
    pub(super) fn covered(&self, window: Window) -> Duration {
        let kept = self.now - self.since;
        window.length().map_or(kept, |length| length.min(kept))
    }

    /// Each record of the window, with its age.
    pub(super) fn newest_first(
        &self,
        window: Window,
    ) -> impl Iterator<Item = (Duration, Record<'_>)> {
        let aged = self
            .batches
            .iter()
            .rev()
            .map(|(came, batch)| (self.now - *came, batch));
        aged.take_while(move |(age, _)| window.length().is_none_or(|length| *age < length))
            .flat_map(|(age, batch)| batch.newest_first().map(move |record| (age, record)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_forgets_the_oldest_and_knows_how_far_back_it_sees() {
        let mut history = History::new(100_000, Instant::now());
        for second in 1..=1000 {
            let mut batch = Batch::default();
            batch.push(Micros(second), &[0; 816], None);
            history.now += Duration::from_secs(1);
            history.add(batch);
        }

        let seen = |window| {
            let times: Vec<_> = history
                .newest_first(window)
                .map(|(_, record)| record.time.0)
                .collect();
            (times[0], times.len(), history.covered(window).as_secs())
        };
        assert_eq!(seen(Window::Seconds), (1000, 20, 20));
        assert_eq!(
            [seen(Window::Minutes), seen(Window::All)],
            [(1000, 100, 100); 2]
        );
        assert!(history.has_forgotten);
    }
}
