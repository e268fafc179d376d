//! What travels between the threads. Buffers go round and round, so the steady state allocates nothing.

use std::iter::once_with;
use std::sync::Arc;

use dnsvane_analysis::flows::{Correction, Sample};
use dnsvane_capture::{Address, Endpoint, Event, IcmpError, Moment, Nanos, Stream, Transport};
use dnsvane_matcher::Lookup;
use dnsvane_tables::Chunk;

use super::lanes::{LANES, Route};
use super::totals::Overflows;

const ROUND_MESSAGES: usize = 4096;
const ROUND_BYTES: usize = 1 << 20;
/// In place of a lane.
const EVERYWHERE: u8 = LANES as u8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Step {
    #[default]
    Continue,
    /// Encode the rows that are waiting.
    Flush,
    /// Close everything.
    Finish,
}

/// An event without its bytes, and without the padding of its stream.
struct Entry {
    time: Nanos,
    clock: Nanos,
    client: Address,
    server: Address,
    client_port: u16,
    server_port: u16,
    transport: Transport,
    icmp: Option<IcmpError>,
    size: u32,
    start: u32,
    end: u32,
}

impl Entry {
    #[inline(always)]
    fn event<'a>(&self, bytes: &'a [u8]) -> Event<'a> {
        Event {
            time: self.time,
            clock: self.clock,
            stream: Stream {
                client: Endpoint {
                    address: self.client,
                    port: self.client_port,
                },
                server: Endpoint {
                    address: self.server,
                    port: self.server_port,
                },
                transport: self.transport,
            },
            bytes: &bytes[self.start as usize..self.end as usize],
            size: self.size,
            icmp: self.icmp,
        }
    }
}

/// The messages of one round, which all workers read. One buffer is filled far faster than one for each lane.
#[derive(Default)]
pub(super) struct Messages {
    entries: Vec<Entry>,
    lanes: Vec<u8>,
    bytes: Vec<u8>,
}

impl Messages {
    #[inline(always)]
    pub(super) fn push(&mut self, event: &Event<'_>) {
        let start = self.bytes.len() as u32;
        self.entries.extend(once_with(|| Entry {
            time: event.time,
            clock: event.clock,
            client: event.stream.client.address,
            server: event.stream.server.address,
            client_port: event.stream.client.port,
            server_port: event.stream.server.port,
            transport: event.stream.transport,
            icmp: event.icmp,
            size: event.size,
            start,
            end: start + event.bytes.len() as u32,
        }));
        self.bytes.extend_from_slice(event.bytes);
    }

    /// Gives each message its lane.
    #[inline(always)]
    pub(super) fn deal(&mut self, mut route: impl FnMut(&Event<'_>) -> Route) {
        let lane = |entry: &Entry| match route(&entry.event(&self.bytes)) {
            Route::Lane(lane) => lane as u8,
            Route::Everywhere => EVERYWHERE,
        };
        self.lanes.extend(self.entries.iter().map(lane));
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.entries.len() >= ROUND_MESSAGES || self.bytes.len() >= ROUND_BYTES
    }

    /// Lists the places of the messages in the chosen lanes, without a branch that could not be predicted.
    pub(super) fn choose(&self, is_chosen: &[bool; LANES], places: &mut Vec<u32>) {
        places.resize(self.lanes.len(), 0);
        let mut count = 0;
        for (place, &lane) in (0..).zip(&self.lanes) {
            places[count] = place;
            count += usize::from(is_chosen[usize::from(lane) % LANES] | (lane == EVERYWHERE));
        }
        places.truncate(count);
    }

    /// The route and the event at a place.
    #[inline(always)]
    pub(super) fn get(&self, place: u32) -> (Route, Event<'_>) {
        let route = match self.lanes[place as usize] {
            EVERYWHERE => Route::Everywhere,
            lane => Route::Lane(lane.into()),
        };
        (route, self.entries[place as usize].event(&self.bytes))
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
    pub(super) messages: Arc<Messages>,
    /// Of W workers, the one with number N has the lanes N, N + W and so on.
    pub(super) lanes: Vec<Closed>,
    pub(super) chunks: Vec<Chunk>,
    pub(super) overflows: Overflows,
    pub(super) error: Option<dnsvane_tables::Error>,
}

pub(super) struct Batch {
    /// Empty while the jobs have them.
    pub(super) messages: Messages,
    pub(super) jobs: Vec<Job>,
}

impl Batch {
    pub(super) fn new(workers: usize) -> Self {
        let job = |worker| Job {
            lanes: (worker..LANES)
                .step_by(workers)
                .map(|_| Closed::default())
                .collect(),
            ..Job::default()
        };
        Self::of((0..workers).map(job).collect())
    }

    pub(super) fn of(jobs: Vec<Job>) -> Self {
        Self {
            messages: Messages::default(),
            jobs,
        }
    }

    pub(super) fn take_jobs(&mut self, now: Moment, step: Step, forgotten_lanes: u64) -> Vec<Job> {
        let messages = Arc::new(std::mem::take(&mut self.messages));
        let start = |job| Job {
            now,
            step,
            forgotten_lanes,
            messages: messages.clone(),
            ..job
        };
        self.jobs.drain(..).map(start).collect()
    }

    /// What each lane closed, in the order of lanes.
    pub(super) fn closed(&self) -> impl Iterator<Item = &Closed> + Clone {
        (0..LANES).map(|lane| &self.jobs[lane % self.jobs.len()].lanes[lane / self.jobs.len()])
    }

    /// Empties the buffers, and gives back what a burst made them take.
    pub(super) fn clear(&mut self) {
        fn reset<T>(buffer: &mut Vec<T>) {
            let usual = 4 * buffer.len().clamp(1024, ROUND_BYTES / size_of::<T>());
            buffer.clear();
            buffer.shrink_to(usual);
        }
        for job in &mut self.jobs {
            if let Some(messages) = Arc::into_inner(std::mem::take(&mut job.messages)) {
                self.messages = messages;
            }
            for closed in &mut job.lanes {
                reset(&mut closed.samples);
                reset(&mut closed.corrections);
                reset(&mut closed.lookups);
            }
        }
        reset(&mut self.messages.entries);
        reset(&mut self.messages.lanes);
        reset(&mut self.messages.bytes);
    }
}
