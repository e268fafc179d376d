//! A worker: matches its lanes' messages, and encodes their rows.

use crossbeam_channel::{Receiver, Sender};
use dnsvane_analysis::flows::{Correction, Sample};
use dnsvane_capture::{Nanos, SECOND};
use dnsvane_matcher::{Lookup, Matcher, Sink, Transaction};
use dnsvane_tables::{Chunk, Disguised, Error, TransactionWriter};

use super::Settings;
use super::batch::{Closed, Job, Step};
use super::privacy::Disguiser;
use super::totals::Overflows;

/// Pending queries, and open lookups, in each lane.
const LANE_CAPACITY: usize = 131_072;

struct Lane {
    matcher: Matcher,
    open_from: Nanos,
    /// When to work out `open_from` again, which walks the tables.
    next_walk: Nanos,
}

struct LaneSink<'a> {
    window: &'a std::ops::Range<Nanos>,
    arrival: u32,
    closed: &'a mut Closed,
    disguiser: Option<&'a mut Disguiser>,
    writer: Option<&'a mut TransactionWriter>,
    chunks: &'a mut Vec<Chunk>,
    error: &'a mut Option<Error>,
}

impl Sink for LaneSink<'_> {
    #[inline]
    fn transaction(&mut self, transaction: &Transaction<'_>) {
        if !self.window.contains(&transaction.time()) {
            return;
        }
        let mut disguised = Disguised::plain(transaction);
        if let Some(disguiser) = &mut self.disguiser {
            disguiser.apply(transaction, &mut disguised);
        }
        self.closed.samples.extend(std::iter::once_with(|| {
            Sample::new(transaction, disguised.client, self.arrival)
        }));
        self.closed
            .corrections
            .extend(Correction::new(transaction, disguised.client));
        if let Some(Err(error)) = self
            .writer
            .as_mut()
            .map(|writer| writer.push(transaction, &disguised, self.chunks))
        {
            *self.error = Some(error);
        }
    }

    #[inline]
    fn lookup(&mut self, lookup: &Lookup) {
        self.closed
            .lookups
            .extend(self.window.contains(&lookup.start).then_some(*lookup));
    }
}

pub(super) fn run(settings: &Settings, jobs: &Receiver<Job>, done: &Sender<Job>) {
    let new_lane = || Lane {
        matcher: Matcher::new(settings.decoder.timeout, LANE_CAPACITY),
        open_from: 0,
        next_walk: 0,
    };
    let mut lanes = Vec::new();
    let mut disguiser = settings.privacy.clone().map(Disguiser::new);
    let mut writer = settings
        .writes
        .then(|| TransactionWriter::new(settings.flows.sensor.clone(), settings.extras.clone()));
    for mut job in jobs {
        lanes.resize_with(job.lanes.len(), new_lane);
        let Job {
            now,
            step,
            ref mut chunks,
            ref mut error,
            ..
        } = job;
        for (lane, (messages, closed)) in lanes.iter_mut().zip(&mut job.lanes) {
            let (disguiser, writer) = (disguiser.as_mut(), writer.as_mut());
            let mut sink = LaneSink {
                window: &settings.window,
                arrival: 0,
                closed,
                disguiser,
                writer,
                chunks,
                error,
            };
            for (arrival, event) in messages.events() {
                sink.arrival = arrival;
                lane.matcher.handle_event(&event, &mut sink);
            }
            sink.arrival = u32::MAX;
            match step {
                Step::Finish => lane.matcher.finish(now, &mut sink),
                _ => lane.matcher.handle_clock(now.clock, &mut sink),
            }
            if now.clock >= lane.next_walk {
                lane.open_from = lane
                    .matcher
                    .earliest_open()
                    .map_or(now.time, |earliest| earliest.min(now.time));
                lane.next_walk = now.clock + SECOND.max(settings.decoder.timeout / 8);
            }
            closed.open_from = lane.open_from;
        }
        if let Some(Err(failure)) = writer
            .as_mut()
            .filter(|_| step != Step::Continue)
            .map(|writer| writer.flush(chunks))
        {
            *error = Some(failure);
        }
        job.overflows = lanes
            .iter()
            .map(|lane| Overflows::of(lane.matcher.overflow()))
            .sum();
        job.overflows.dates = writer.as_ref().map_or(0, TransactionWriter::misfiled);
        job.overflows.cache_links = disguiser.as_ref().map_or(0, |disguiser| disguiser.unlinked);
        if done.send(job).is_err() {
            return;
        }
    }
}
