//! Transactions and lookups, gathered by interval into the `flows`, `retries` and `counts` tables.

mod flow;
mod intervals;
mod retries;
mod server_names;
mod sides;
mod tally;

use std::cell::RefCell;
use std::collections::BTreeMap;

use dnsvane_distributions::bins::Layout;
use dnsvane_matcher::{Address, Lookup, Nanos, SECOND, Status, write_address};
pub use flow::{Correction, FlowRow, Sample};
pub use retries::RetriesRow;
pub use sides::{Recursion, Side, SideRule};
pub use tally::{CountRow, Dimension, OTHER, is_named};

use crate::{Micros, Text};
use flow::Flow;
use intervals::Intervals;
use retries::Retries;
use tally::Tally;

/// When the open flows pass this many bytes they are all closed early, and continue in new rows.
const MAX_BYTES: usize = 128 << 20;
/// The limit after that, for as long as most flows have one transaction. Holding those saves no rows.
const FLOOD_BYTES: usize = 4 << 20;
/// Rows leave so many at a time, so that they stay in the processor's cache on their way to the file.
const BATCH_ROWS: usize = 512;
/// A response this soon after the capture began probably answers a query from before it.
const START: Nanos = SECOND / 2;

#[derive(Clone, Debug)]
pub struct FlowSettings {
    pub sensor: Text,
    /// A whole number of seconds.
    pub interval: Nanos,
    pub layout: Layout,
    /// Prefix lengths for IPv4 and IPv6 clients.
    pub by_subnet: Option<(u8, u8)>,
    /// What is known of resolvers before any traffic.
    pub sides: SideRule,
}

/// Takes the rows of closed intervals.
pub trait RowSink {
    fn flow(&mut self, row: FlowRow);
    fn retries(&mut self, row: RetriesRow);
    fn count(&mut self, row: CountRow);
}

/// Interval start, server, client subnet.
type FlowKey = (Nanos, Address, Option<Address>);
/// Interval start, first server, number of retries.
type RetriesKey = (Nanos, Address, u32);

struct Unordered {
    arrival: u32,
    /// Its flow's place in the table.
    flow: usize,
    rtt: u64,
}

pub struct Flows {
    settings: FlowSettings,
    flows: Intervals<Address, Option<Address>, Flow>,
    retries: Intervals<Address, u32, Retries>,
    /// By the start of their interval. Seldom more than two are open.
    tallies: BTreeMap<Nanos, Box<Tally>>,
    sides: SideRule,
    /// RTTs that must wait to be put in order of arrival.
    unordered: Vec<Unordered>,
    /// While intervals are being closed, the start of the last of them.
    closing: Option<Nanos>,
    /// The interval last looked up, which saves a division for nearly every sample.
    recent: Nanos,
    earliest: Nanos,
    /// The stamp of the capture's first packet.
    pub capture_start: Option<Nanos>,
    bytes: usize,
    /// The samples since the last closing, if that was for lack of room.
    samples_since_full: Option<usize>,
    /// Rows that were closed early because the table was full.
    pub overflow: u64,
}

impl Flows {
    pub fn new(settings: FlowSettings) -> Self {
        Self {
            tallies: BTreeMap::new(),
            sides: settings.sides.clone(),
            settings,
            flows: Intervals::default(),
            retries: Intervals::default(),
            closing: None,
            unordered: Vec::new(),
            recent: 0,
            earliest: Nanos::MAX,
            capture_start: None,
            bytes: 0,
            samples_since_full: None,
            overflow: 0,
        }
    }

    #[inline]
    fn interval_of(&mut self, time: Nanos) -> Nanos {
        if !(self.recent..self.recent + self.settings.interval).contains(&time) {
            self.recent = time - time.rem_euclid(self.settings.interval);
        }
        self.earliest = self.earliest.min(self.recent);
        self.recent
    }

    #[inline]
    fn key_of(&mut self, time: Nanos, server: Address, client: Address) -> FlowKey {
        let client_net = self
            .settings
            .by_subnet
            .map(|(v4, v6)| client.masked(v4, v6));
        (self.interval_of(time), server, client_net)
    }

    /// It comes too late for an interval that has been closed.
    pub fn handle_correction(&mut self, correction: &Correction) {
        let key = self.key_of(correction.time, correction.server, correction.client);
        if let Some(flow) = self.flows.entries.get_mut(&key) {
            flow.correct(correction);
        }
    }

    /// Takes all of a batch before any of it is handled, since a forwarder's query ends before its client's.
    #[inline]
    pub fn learn_sides(&mut self, samples: &[Sample]) {
        self.samples_since_full = self.samples_since_full.map(|count| count + samples.len());
        for sample in samples {
            self.sides.learn(sample.server, sample.recursion);
        }
    }

    /// Responses from servers whose role could not be remembered.
    pub fn sides_overflow(&self) -> u64 {
        self.sides.overflow
    }

    /// Adds a transaction. The samples of one batch may come in any order, until [`settle`](Self::settle).
    #[inline]
    pub fn handle_sample(&mut self, sample: &Sample) {
        let key = self.key_of(sample.time, sample.server, sample.client);
        let tally = self.tallies.entry(key.0).or_insert_with(|| {
            self.bytes += size_of::<Tally>();
            Box::default()
        });
        tally.add(
            self.sides
                .side(sample.sender, sample.server, sample.recursion),
            sample,
        );

        let entry = self.flows.entries.entry(key);
        let place = entry.index();
        let flow = entry.or_insert_with(|| {
            let flow = Flow::new(&self.settings.layout);
            self.bytes += 2 * size_of::<(FlowKey, Flow)>() + flow.memory();
            flow
        });
        if sample.status == Status::Unrequested {
            flow.unrequested_at_start += u64::from(
                self.capture_start
                    .is_some_and(|start| (sample.time - start).abs() < START),
            );
        }
        match flow.count(sample) {
            Some(rtt) if flow.keeps_values() => self.unordered.push(Unordered {
                arrival: sample.arrival,
                flow: place,
                rtt,
            }),
            Some(rtt) => self.bytes += flow.record(&self.settings.layout, rtt),
            None => {}
        }
    }

    #[inline]
    pub fn handle_lookup(&mut self, lookup: &Lookup) {
        let key = (
            self.interval_of(lookup.start),
            lookup.first_server,
            lookup.retries(),
        );
        let retries = self.retries.entries.entry(key).or_insert_with(|| {
            self.bytes += 2 * size_of::<(RetriesKey, Retries)>();
            Retries::default()
        });
        self.bytes += retries.add(lookup);
    }

    /// Ends a batch, and begins to close the intervals that end at or before `complete_until`.
    pub fn settle(&mut self, complete_until: Nanos) {
        self.unordered.sort_by_key(|sample| sample.arrival);
        for Unordered { flow, rtt, .. } in self.unordered.drain(..) {
            self.bytes += self.flows.entries[flow].record(&self.settings.layout, rtt);
        }

        let last_start = complete_until.saturating_sub(self.settings.interval);
        self.closing = (self.earliest <= last_start).then_some(last_start);
        let is_flooded = self
            .samples_since_full
            .is_some_and(|samples| 2 * samples < 3 * self.flows.entries.len());
        if self.closing.is_some() {
            self.samples_since_full = None;
        } else if self.bytes > if is_flooded { FLOOD_BYTES } else { MAX_BYTES } {
            self.samples_since_full = Some(0);
            self.overflow += self.len() as u64;
            self.closing = Some(Nanos::MAX);
        }
    }

    /// Gives some rows of the closed intervals to `sink`, and returns whether they were the last. No sample may be
    /// added until it has returned `true`.
    pub fn take_closed(&mut self, sink: &mut impl RowSink) -> bool {
        let Some(last_start) = self.closing else {
            return true;
        };
        let settings = &self.settings;
        let is_done = self
            .flows
            .visit_closed(last_start, BATCH_ROWS, |key, flow| {
                sink.flow(flow.row(key, settings))
            })
            && self
                .retries
                .visit_closed(last_start, BATCH_ROWS, |key, retries| {
                    sink.retries(retries.row(key, settings))
                });
        if !is_done {
            return false;
        }

        for (start, tally) in self.tallies.extract_if(..=last_start, |_, _| true) {
            settings.count_rows(start, &tally, |row| sink.count(row));
        }
        self.flows.remove_closed(last_start);
        self.retries.remove_closed(last_start);
        self.closing = None;
        self.recount();
        true
    }

    pub fn len(&self) -> usize {
        self.flows.entries.len() + self.retries.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The rows of the open intervals as they stand.
    pub fn snapshot(&self, sink: &mut impl RowSink) {
        for (key, flow) in &self.flows.entries {
            sink.flow(flow.row(key, &self.settings));
        }
        for (key, retries) in &self.retries.entries {
            sink.retries(retries.row(key, &self.settings));
        }
        self.open_counts(|row| sink.count(row));
    }

    /// The same for `counts` alone.
    pub fn open_counts(&self, mut each: impl FnMut(CountRow)) {
        for (&start, tally) in &self.tallies {
            self.settings.count_rows(start, tally, &mut each);
        }
    }

    /// Works out `earliest` and `bytes` from what is left.
    fn recount(&mut self) {
        let flows = self
            .flows
            .entries
            .iter()
            .map(|(key, flow)| (key.0, 2 * size_of::<(FlowKey, Flow)>() + flow.memory()));
        let retries = self
            .retries
            .entries
            .iter()
            .map(|(key, row)| (key.0, 2 * size_of::<(RetriesKey, Retries)>() + row.memory()));
        (self.earliest, self.bytes) = flows
            .chain(retries)
            .chain(
                self.tallies
                    .keys()
                    .map(|&start| (start, size_of::<Tally>())),
            )
            .fold((Nanos::MAX, 0), |(earliest, sum), (start, bytes)| {
                (earliest.min(start), sum + bytes)
            });
    }
}

fn address_text(address: Address) -> Text {
    thread_local! {
        static TEXT: RefCell<Vec<u8>> = RefCell::default();
    }
    TEXT.with_borrow_mut(|text| {
        text.clear();
        write_address(address.ip(), text);
        str::from_utf8(text).unwrap_or_default().into()
    })
}

impl FlowSettings {
    fn count_rows(&self, start: Nanos, tally: &Tally, mut each: impl FnMut(CountRow)) {
        let (interval_start, interval_s) = self.interval_of(start);
        tally.for_each(|side, dimension, value, transactions| {
            each(CountRow {
                interval_start,
                interval_s,
                sensor: self.sensor.clone(),
                side: side.name().into(),
                dimension: dimension.name().into(),
                value: value.into(),
                transactions,
            });
        });
    }
    fn interval_of(&self, start: Nanos) -> (Micros, i32) {
        (Micros::from_nanos(start), (self.interval / SECOND) as i32)
    }
}
