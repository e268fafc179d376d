//! What travels between the threads. Buffers go round and round, so the steady state allocates nothing.

use std::iter::once_with;

use dnsvane_analysis::flows::{Correction, Sample};
use dnsvane_capture::{Event, IcmpError, Moment, Nanos, Stream};
use dnsvane_matcher::Lookup;
use dnsvane_tables::Chunk;

use super::lanes::LANES;
use super::totals::Overflows;
const ROUND_MESSAGES: u32 = 4096;
const ROUND_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Step {
    #[default]
    Continue,
    /// Encode the rows that are waiting.
    Flush,
    /// Close everything.
    Finish,
}

struct Entry {
    time: Nanos,
    clock: Nanos,
    stream: Stream,
    icmp: Option<IcmpError>,
    size: u32,
    /// Where its bytes end in the lane's.
    end: u32,
    arrival: u32,
}

/// One lane's messages in one round.
#[derive(Default)]
pub(super) struct Messages {
    entries: Vec<Entry>,
    bytes: Vec<u8>,
}

impl Messages {
    /// Each event with its place in the round.
    #[inline]
    pub(super) fn events(&self) -> impl Iterator<Item = (u32, Event<'_>)> {
        self.entries.iter().scan(0, |start, entry| {
            let Entry {
                time,
                clock,
                stream,
                icmp,
                size,
                end,
                arrival,
            } = *entry;
            let bytes = &self.bytes[std::mem::replace(start, end as usize)..end as usize];
            Some((
                arrival,
                Event {
                    time,
                    clock,
                    stream,
                    bytes,
                    size,
                    icmp,
                },
            ))
        })
    }
}

/// What one lane closed in one round.
#[derive(Default)]
pub(super) struct Closed {
    pub(super) samples: Vec<Sample>,
    pub(super) corrections: Vec<Correction>,
    pub(super) lookups: Vec<Lookup>,
    /// Nothing that is still open has an earlier time.
    pub(super) open_from: Nanos,
}

/// One worker's part of a round, there and back.
#[derive(Default)]
pub(super) struct Job {
    pub(super) now: Moment,
    pub(super) step: Step,
    /// The dealer's overflow, on its way to the collector.
    pub(super) forgotten_lanes: u64,
    pub(super) lanes: Vec<(Messages, Closed)>,
    pub(super) chunks: Vec<Chunk>,
    pub(super) overflows: Overflows,
    pub(super) error: Option<dnsvane_tables::Error>,
}

pub(super) struct Batch {
    pub(super) jobs: Vec<Job>,
    /// For each lane, its job and its place there.
    places: [(usize, usize); LANES],
    messages: u32,
    bytes: usize,
}

impl Batch {
    pub(super) fn new(workers: usize) -> Self {
        let lanes = |worker| {
            (worker..LANES)
                .step_by(workers)
                .map(|_| Default::default())
                .collect()
        };
        Self::of(
            (0..workers)
                .map(|worker| Job {
                    lanes: lanes(worker),
                    ..Job::default()
                })
                .collect(),
        )
    }

    pub(super) fn of(jobs: Vec<Job>) -> Self {
        let places = std::array::from_fn(|lane| (lane % jobs.len(), lane / jobs.len()));
        Self {
            jobs,
            places,
            messages: 0,
            bytes: 0,
        }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, lane: usize, event: &Event<'_>) {
        let (job, place) = self.places[lane];
        let lane = &mut self.jobs[job].lanes[place].0;
        let Event {
            time,
            clock,
            stream,
            bytes,
            size,
            icmp,
        } = *event;
        lane.bytes.extend_from_slice(bytes);
        let (end, arrival) = (lane.bytes.len() as u32, self.messages);
        lane.entries.extend(once_with(|| Entry {
            time,
            clock,
            stream,
            icmp,
            size,
            end,
            arrival,
        }));
        self.messages += 1;
        self.bytes += bytes.len();
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.messages >= ROUND_MESSAGES || self.bytes >= ROUND_BYTES
    }

    pub(super) fn take_jobs(
        &mut self,
        now: Moment,
        step: Step,
        forgotten_lanes: u64,
    ) -> impl Iterator<Item = Job> {
        std::mem::take(&mut self.jobs)
            .into_iter()
            .map(move |job| Job {
                now,
                step,
                forgotten_lanes,
                ..job
            })
    }

    /// What each lane closed, in the order of lanes.
    pub(super) fn closed(&self) -> impl Iterator<Item = &Closed> + Clone {
        self.places
            .iter()
            .map(|&(job, place)| &self.jobs[job].lanes[place].1)
    }

    /// Empties the buffers, and gives back what a burst made them take.
    pub(super) fn clear(&mut self) {
        fn reset<T>(buffer: &mut Vec<T>) {
            let usual = 4 * buffer.len().clamp(1024, ROUND_BYTES / size_of::<T>());
            buffer.clear();
            buffer.shrink_to(usual);
        }
        for (messages, closed) in self.jobs.iter_mut().flat_map(|job| &mut job.lanes) {
            reset(&mut messages.entries);
            reset(&mut messages.bytes);
            reset(&mut closed.samples);
            reset(&mut closed.corrections);
            reset(&mut closed.lookups);
        }
    }
}
