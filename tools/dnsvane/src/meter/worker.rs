//! A worker: matches its lanes' messages, and encodes their rows.

use crossbeam_channel::{Receiver, Sender};
use dnsvane_analysis::flows::{Correction, Sample};
use dnsvane_capture::{Nanos, SECOND};
use dnsvane_matcher::{Lookup, Matcher, Sink, Transaction};
use dnsvane_tables::{Chunk, Disguised, Error, TransactionWriter, Viewer};

use super::batch::{Closed, Job, Step};
use super::privacy::Disguiser;
use super::sieve::Sieve;
use super::totals::Overflows;
use super::{Settings, WorkerObserver};
use crate::sightings::Gatherer;

/// Pending queries, and open lookups, in each lane.
const LANE_CAPACITY: usize = 131_072;

struct Lane<'a> {
    matcher: Matcher,
    sieve: Option<Sieve<'a>>,
    open_from: Nanos,
    /// When to work out `open_from` again, which walks the tables.
    next_walk: Nanos,
}

struct Observed<'a> {
    viewer: Viewer,
    observer: Box<dyn WorkerObserver + 'a>,
}

impl Observed<'_> {
    #[inline(never)]
    fn show(&mut self, transaction: &Transaction<'_>, disguised: &Disguised) {
        let row = self.viewer.view(transaction, disguised);
        self.observer
            .handle_row(transaction.stream.client.address, &row);
    }
}

struct LaneSink<'a, 'settings> {
    sieve: Option<&'a mut Sieve<'settings>>,
    observed: Option<&'a mut Observed<'settings>>,
    window: &'a std::ops::Range<Nanos>,
    arrival: u32,
    closed: &'a mut Closed,
    disguiser: Option<&'a mut Disguiser>,
    writer: Option<&'a mut TransactionWriter>,
    gatherer: Option<&'a mut Gatherer<'settings>>,
    chunks: &'a mut Vec<Chunk>,
    error: &'a mut Option<Error>,
}

impl Sink for LaneSink<'_, '_> {
    #[inline]
    fn transaction(&mut self, transaction: &Transaction<'_>) {
        if !self.window.contains(&transaction.time()) {
            return;
        }
        let (passes, corrects) = match &mut self.sieve {
            Some(sieve) => {
                let verdict = sieve.handle_transaction(transaction, &mut self.closed.lookups);
                (verdict.passes, verdict.corrects)
            }
            None => (true, true),
        };
        if !passes && !corrects {
            return;
        }

        let mut disguised = Disguised::plain(transaction);
        if let Some(disguiser) = &mut self.disguiser {
            disguiser.apply(transaction, &mut disguised);
        }
        if corrects {
            let correction = Correction::new(transaction, disguised.client);
            self.closed.corrections.extend(correction);
        }
        if !passes {
            return;
        }

        self.closed.samples.extend(std::iter::once_with(|| {
            Sample::new(transaction, disguised.client, self.arrival)
        }));
        if let Some(observed) = &mut self.observed {
            observed.show(transaction, &disguised);
        }
        let Some(writer) = &mut self.writer else {
            return;
        };
        let stored = writer.push(transaction, &disguised, self.chunks);
        let stored = stored.and_then(|row| {
            self.gatherer
                .as_mut()
                .map_or(Ok(()), |gatherer| gatherer.add_stored(&row))
        });
        if let Err(error) = stored {
            *self.error = Some(error);
        }
    }

    #[inline]
    fn lookup(&mut self, lookup: &Lookup) {
        match &mut self.sieve {
            _ if !self.window.contains(&lookup.start) => {}
            Some(sieve) => sieve.handle_lookup(lookup, &mut self.closed.lookups),
            None => self.closed.lookups.push(*lookup),
        }
    }
}

pub(super) fn run(settings: &Settings, number: usize, jobs: &Receiver<Job>, done: &Sender<Job>) {
    let new_lane = || Lane {
        matcher: Matcher::new(settings.decoder.timeout, LANE_CAPACITY),
        sieve: Sieve::new(settings),
        open_from: 0,
        next_walk: 0,
    };
    let mut lanes = Vec::new();
    let mut disguiser = settings.privacy.clone().map(Disguiser::new);
    let mut writer = settings
        .writes
        .then(|| TransactionWriter::new(settings.flows.sensor.clone(), settings.extras.clone()));
    let mut gatherer = settings
        .sightings
        .as_ref()
        .map(|sightings| sightings.gatherer());
    let mut observed = settings.observer.as_ref().map(|observer| Observed {
        viewer: Viewer::new(
            settings.run.sensor.clone(),
            settings.extras.locate.clone(),
            &observer.columns(),
        ),
        observer: observer.for_worker(number),
    });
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
                sieve: lane.sieve.as_mut(),
                observed: observed.as_mut(),
                window: &settings.window,
                arrival: 0,
                closed,
                disguiser,
                writer,
                gatherer: gatherer.as_mut(),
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
                if let Some(sieve) = &mut lane.sieve {
                    sieve.forget_before(lane.open_from);
                }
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
        // Every lane has the same ICMP errors.
        job.overflows.icmp = if number == 0 {
            lanes[0].matcher.overflow().icmp
        } else {
            0
        };
        if step == Step::Finish
            && let Some(gatherer) = gatherer.take()
        {
            gatherer.finish();
        }
        job.overflows.dates = writer.as_ref().map_or(0, TransactionWriter::misfiled);
        job.overflows.cache_links = disguiser.as_ref().map_or(0, |disguiser| disguiser.unlinked);
        for sieve in lanes.iter().filter_map(|lane| lane.sieve.as_ref()) {
            job.overflows.filtered += sieve.left_out;
            job.overflows.lookups += sieve.overflow;
        }

        let open_from = lanes
            .iter()
            .map(|lane| lane.open_from)
            .min()
            .unwrap_or(now.time);
        let is_wanted = observed
            .as_mut()
            .is_none_or(|observed| observed.observer.end_round(open_from));
        if !is_wanted || done.send(job).is_err() {
            return;
        }
    }
}
