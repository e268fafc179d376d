//! A worker: matches its lanes' messages, and encodes their rows.

use crossbeam_channel::{Receiver, Sender};
use dnsvane_capture::{Moment, Nanos, SECOND};
use dnsvane_matcher::Matcher;
use dnsvane_tables::TransactionWriter;

use super::Settings;
use super::batch::{Closed, Job, Step};
use super::lanes::{LANES, Route};
use super::outlets::{LaneSink, Outlets};
use super::sieve::Sieve;
use super::totals::Overflows;

/// Pending queries, and open lookups, in each lane.
const LANE_CAPACITY: usize = 131_072;

struct Lane<'a> {
    matcher: Matcher,
    sieve: Option<Sieve<'a>>,
    open_from: Nanos,
    /// When to work out `open_from` again, which walks the tables.
    next_walk: Nanos,
}

impl<'a> Lane<'a> {
    fn new(settings: &'a Settings) -> Self {
        Self {
            matcher: Matcher::new(settings.decoder.timeout, LANE_CAPACITY),
            sieve: Sieve::new(settings),
            open_from: 0,
            next_walk: 0,
        }
    }

    fn end_round(
        &mut self,
        (now, step): (Moment, Step),
        timeout: Nanos,
        outlets: &mut Outlets<'a>,
        closed: &mut Closed,
    ) {
        let mut sink = LaneSink {
            outlets,
            sieve: &mut self.sieve,
            closed,
            arrival: u32::MAX,
        };
        match step {
            Step::Finish => self.matcher.finish(now, &mut sink),
            _ => self.matcher.handle_clock(now.clock, &mut sink),
        }

        if now.clock >= self.next_walk {
            self.open_from = self
                .matcher
                .earliest_open()
                .map_or(now.time, |earliest| earliest.min(now.time));
            self.next_walk = now.clock + SECOND.max(timeout / 8);
            if let Some(sieve) = &mut self.sieve {
                sieve.forget_before(self.open_from);
            }
        }
        closed.open_from = self.open_from;
    }
}

pub(super) fn run(settings: &Settings, number: usize, jobs: &Receiver<Job>, done: &Sender<Job>) {
    let is_own: [bool; LANES] = std::array::from_fn(|lane| lane % settings.threads == number);
    let among_own: [usize; LANES] = std::array::from_fn(|lane| lane / settings.threads);
    let mut outlets = Outlets::new(settings, number);
    let (mut lanes, mut places) = (Vec::new(), Vec::new());

    for mut job in jobs {
        lanes.resize_with(job.lanes.len(), || Lane::new(settings));
        job.messages.choose(&is_own, &mut places);
        for &arrival in &places {
            let (route, event) = job.messages.get(arrival);
            let chosen = match route {
                Route::Lane(lane) => among_own[lane]..among_own[lane] + 1,
                Route::Everywhere => 0..lanes.len(),
            };
            for lane in chosen {
                let Lane { matcher, sieve, .. } = &mut lanes[lane];
                let mut sink = LaneSink {
                    outlets: &mut outlets,
                    sieve,
                    closed: &mut job.lanes[lane],
                    arrival,
                };
                matcher.handle_event(&event, &mut sink);
            }
        }
        for (lane, closed) in lanes.iter_mut().zip(&mut job.lanes) {
            lane.end_round(
                (job.now, job.step),
                settings.decoder.timeout,
                &mut outlets,
                closed,
            );
        }

        if job.step != Step::Continue {
            outlets.flush();
        }
        if let Some(gatherer) = outlets.gatherer.take_if(|_| job.step == Step::Finish) {
            gatherer.finish();
        }
        job.chunks.append(&mut outlets.chunks);
        job.error = outlets.error.take();
        job.overflows = overflows(&lanes, &outlets, number);

        let open_from = lanes
            .iter()
            .map(|lane| lane.open_from)
            .min()
            .unwrap_or(job.now.time);
        let is_wanted = outlets
            .observed
            .as_mut()
            .is_none_or(|observed| observed.observer.end_round(open_from));
        if !is_wanted || done.send(job).is_err() {
            return;
        }
    }
}

fn overflows(lanes: &[Lane<'_>], outlets: &Outlets<'_>, worker: usize) -> Overflows {
    let mut all: Overflows = lanes
        .iter()
        .map(|lane| Overflows::of(lane.matcher.overflow()))
        .sum();
    // Every lane has the same ICMP errors.
    all.icmp = if worker == 0 {
        lanes[0].matcher.overflow().icmp
    } else {
        0
    };
    all.dates = outlets
        .writer
        .as_ref()
        .map_or(0, TransactionWriter::misfiled);
    all.cache_links = outlets
        .disguiser
        .as_ref()
        .map_or(0, |disguiser| disguiser.unlinked);
    for sieve in lanes.iter().filter_map(|lane| lane.sieve.as_ref()) {
        all.filtered += sieve.left_out;
        all.lookups += sieve.overflow;
    }
    all
}
