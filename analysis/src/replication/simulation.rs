//! One replay of the trace on the overlay. Each query enters at a node drawn at random.

use rand::rngs::Xoshiro256PlusPlus as Rng;
use rand::{RngExt, SeedableRng};
use smallvec::SmallVec;

use super::beehive::Beehive;
use super::overlay::{HOME_COPIES, Overlay};
use super::passive::Passive;
use super::workload::{Class, Name};
use crate::Micros;
use crate::trace::{Catalog, Query};

/// A lookup that has not arrived after this many hops is lost.
const MAX_HOPS: usize = 64;

pub(super) enum Method {
    None,
    Passive(Passive),
    Beehive(Beehive),
}

/// What happens in the middle of the replay.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Upset {
    /// From then on, every second lookup is for this name.
    pub(super) crowded_name: Option<u32>,
    pub(super) failed_share: f64,
}

/// One analysis interval.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Interval {
    pub(super) start: Micros,
    pub(super) is_upset: bool,
    pub(super) lookups: u64,
    pub(super) hops: u64,
    /// The lookups that the busiest node answered.
    pub(super) busiest: u64,
    pub(super) lost: u64,
}

impl Interval {
    fn add_lookup(&mut self, hops: u64, is_found: bool) {
        self.lookups += 1;
        self.hops += hops;
        self.lost += u64::from(!is_found);
    }

    pub(super) fn mean_hops(&self) -> Option<f64> {
        (self.lookups > 0).then(|| self.hops as f64 / self.lookups as f64)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Totals {
    pub(super) intervals: Vec<Interval>,
    /// Of the second half of the replay.
    pub(super) settled: Interval,
    pub(super) records_per_node: f64,
    pub(super) upstream: f64,
    /// Expected, for the names whose changes are known. `None` if there is no such name.
    pub(super) updates: Option<f64>,
    pub(super) transfers: u64,
    pub(super) freshness: Option<f64>,
    pub(super) overflow: u64,
}

/// The timing of a replay.
#[derive(Clone, Copy, Debug)]
pub(super) struct Schedule {
    pub(super) start: Micros,
    pub(super) middle: Micros,
    /// Seconds between aggregations. Every second one is followed by an analysis.
    pub(super) aggregation: f64,
}

/// The lookups that one node answered.
#[derive(Clone, Copy, Default)]
struct Answered {
    this_interval: u64,
    second_half: u64,
}

pub(super) struct Simulation<'a> {
    catalog: &'a Catalog,
    names: &'a [Name],
    overlay: Overlay,
    method: Method,
    schedule: Schedule,
    upset: Upset,
    rng: Rng,
    aggregations: u64,
    needs_repair: bool,
    now: Micros,
    /// When each name's home last fetched it.
    fetched: Vec<Option<Micros>>,
    /// By node.
    answered: Vec<Answered>,
    current: Interval,
    /// Lookups whose freshness is known, and the stale replies expected among them.
    judged: u64,
    expected_stale: f64,
    totals: Totals,
}

impl<'a> Simulation<'a> {
    pub(super) fn new(
        (catalog, names): (&'a Catalog, &'a [Name]),
        overlay: Overlay,
        method: Method,
        schedule: Schedule,
        upset: Upset,
    ) -> Self {
        Self {
            catalog,
            names,
            method,
            schedule,
            upset,
            rng: Rng::seed_from_u64(1),
            aggregations: 0,
            needs_repair: false,
            now: schedule.start,
            fetched: vec![None; names.len()],
            answered: vec![Answered::default(); overlay.ids.len()],
            overlay,
            current: Interval {
                start: schedule.start,
                ..Interval::default()
            },
            judged: 0,
            expected_stale: 0.0,
            totals: Totals::default(),
        }
    }

    pub(super) fn handle_query(&mut self, query: &Query) {
        // A wild stamp must not stretch the replay.
        self.advance(query.time);
        let asked = self.catalog.records[query.record as usize].name;
        let number = self
            .upset
            .crowded_name
            .filter(|_| self.current.is_upset && self.rng.random())
            .unwrap_or(asked);
        if matches!(
            self.names[number as usize].class,
            Class::Stored | Class::Negative
        ) {
            self.look_up(number);
        }
    }

    fn advance(&mut self, now: Micros) {
        self.now = now;
        let Schedule {
            start,
            middle,
            aggregation,
            ..
        } = self.schedule;
        let due = (now.seconds_since(start) / aggregation) as u64;
        // After a long silence, a few rounds do all that many would.
        self.aggregations = self.aggregations.max(due.saturating_sub(8));
        while self.aggregations < due {
            self.aggregations += 1;
            if let Method::Beehive(beehive) = &mut self.method {
                beehive.aggregate(&self.overlay, self.names);
            }
            if self.aggregations.is_multiple_of(2) {
                let next = start.plus_seconds(self.aggregations as f64 * aggregation);
                self.end_interval(next);

                let was_upset = self.current.is_upset;
                self.current.is_upset = next >= middle;
                if self.current.is_upset && !was_upset && self.upset.failed_share > 0.0 {
                    self.overlay.fail(self.upset.failed_share, &mut self.rng);
                    self.needs_repair = true;
                }
            }
        }
    }

    fn end_interval(&mut self, next: Micros) {
        self.current.busiest = self
            .answered
            .iter_mut()
            .map(|answered| std::mem::take(&mut answered.this_interval))
            .max()
            .unwrap_or(0);
        if std::mem::take(&mut self.needs_repair) {
            self.overlay.repair(&mut self.rng);
        }
        if let Method::Beehive(beehive) = &mut self.method {
            beehive.analyse(&self.overlay, self.names, self.current.mean_hops());
            // Each home fetches its names again at their TTL, and pushes those that have changed to every copy.
            let seconds = next.seconds_since(self.current.start);
            for (number, name) in (0..).zip(self.names) {
                if name.class != Class::Stored || self.fetched[number as usize].is_none() {
                    continue;
                }
                let fetches = seconds / f64::from(name.ttl);
                self.totals.upstream += fetches;
                if let Some(changed) = self.catalog.stale_chance(name.record, name.ttl.into()) {
                    *self.totals.updates.get_or_insert(0.0) +=
                        fetches * changed * (beehive.copies(&self.overlay, number, name) - 1.0);
                }
            }
        }
        let ended = std::mem::take(&mut self.current);
        self.current = Interval {
            start: next,
            is_upset: ended.is_upset,
            ..Interval::default()
        };
        if ended.lookups > 0 {
            self.totals.intervals.push(ended);
        }
    }

    fn look_up(&mut self, number: u32) {
        let name = &self.names[number as usize];
        let now = self.now;
        let mut node = self.overlay.alive[self.rng.random_range(0..self.overlay.alive.len())];
        let mut route = SmallVec::<[u32; 8]>::new();
        let mut hops = 0;
        // The expiry of the passive copy that answers, if one does.
        let (is_found, cached) = loop {
            match &mut self.method {
                Method::Beehive(beehive)
                    if beehive.holds(self.overlay.ids[node as usize], number, name) =>
                {
                    break (true, None);
                }
                Method::Passive(passive) => {
                    if let Some(expiry) = passive.find(node, number, now) {
                        break (true, Some(expiry));
                    }
                }
                _ => {}
            }
            let step = self.overlay.step(node, name.key);
            hops += u64::from(step.timeouts) + u64::from(step.next.is_some());
            let Some(next) = step.next.filter(|_| route.len() < MAX_HOPS) else {
                break (node == self.overlay.home(name.key), None);
            };
            route.push(node);
            node = next;
        };

        let fetched = &mut self.fetched[number as usize];
        let ttl = f64::from(name.ttl);
        let is_kept_fresh =
            matches!(self.method, Method::Beehive(_)) && name.class == Class::Stored;
        let age = match (cached, fetched.map(|fetched| now.seconds_since(fetched))) {
            (Some(expiry), _) => ttl - expiry.seconds_since(now),
            (None, Some(age)) if is_kept_fresh => age % ttl,
            (None, Some(age)) if age < ttl => age,
            _ => {
                *fetched = Some(now);
                self.totals.upstream += 1.0;
                0.0
            }
        };
        match &mut self.method {
            Method::Beehive(beehive) => beehive.count(node, number, name),
            Method::Passive(passive) => {
                for &node in &route {
                    passive.store(node, number, now.plus_seconds(ttl - age));
                }
            }
            Method::None => {}
        }
        if let Some(stale) = self.catalog.stale_chance(name.record, age) {
            self.judged += 1;
            self.expected_stale += stale;
        }

        let answered = &mut self.answered[node as usize];
        self.current.add_lookup(hops, is_found);
        answered.this_interval += 1;
        if now >= self.schedule.middle {
            self.totals.settled.add_lookup(hops, is_found);
            answered.second_half += 1;
        }
    }

    pub(super) fn finish(mut self) -> Totals {
        self.end_interval(self.now);
        let is_held = |&(number, name): &(u32, &Name)| {
            self.fetched[number as usize].is_some_and(|fetched| {
                name.class == Class::Stored || self.now.seconds_since(fetched) < f64::from(name.ttl)
            })
        };
        let held = (0..).zip(self.names).filter(is_held);
        let copies = match &self.method {
            Method::None => HOME_COPIES * held.count() as f64,
            Method::Passive(passive) => {
                self.totals.overflow = passive.overflow;
                HOME_COPIES * held.count() as f64 + passive.entries as f64
            }
            Method::Beehive(beehive) => {
                self.totals.transfers = beehive.transfers;
                held.map(|(number, name)| beehive.copies(&self.overlay, number, name))
                    .sum()
            }
        };
        self.totals.settled.busiest = self
            .answered
            .iter()
            .map(|answered| answered.second_half)
            .max()
            .unwrap_or(0);
        let freshness = (self.judged > 0).then(|| 1.0 - self.expected_stale / self.judged as f64);
        Totals {
            records_per_node: copies / self.overlay.alive.len() as f64,
            freshness,
            ..self.totals
        }
    }
}
