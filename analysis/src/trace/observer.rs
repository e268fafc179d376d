//! Judges what one real cache did with each query.

use dnsvane_distributions::Sketch;

use super::{Catalog, Query, Seen};
use crate::cache::CacheStats;
use crate::{Map, Micros};

/// TTLs are whole seconds, so the expiries read from one copy differ by up to a second, and a little jitter.
const ROUNDING_SECONDS: f64 = 1.05;

/// What is known of a record's latest copy.
#[derive(Clone, Copy, Default)]
struct Held {
    /// The earliest expiry read from it. `None` before the first reply.
    expiry: Option<Micros>,
    arrived: Micros,
    full_ttl: u32,
    /// A running mean of the TTLs of the copies before it.
    usual_ttl: Option<f32>,
    miss_us: Option<u32>,
    /// When an answer from upstream was last seen to arrive.
    download: Option<Micros>,
}

impl Held {
    /// Whether a reply comes from this copy. If not, the copy becomes the reply's.
    fn explains(&mut self, seen: &Seen<'_>) -> bool {
        let expiry = replied(seen).plus_seconds(seen.ttl.into());
        let known = self.expiry.filter(|&known| {
            self.full_ttl > 0 && expiry.seconds_since(known).abs() <= ROUNDING_SECONDS
        });
        self.expiry = Some(known.map_or(expiry, |known| known.min(expiry)));
        known.is_some()
    }

    /// The running mean once the next copy has come. There is none while the TTL stays the same.
    fn usual_ttl_before(&self, next_ttl: u32) -> Option<f32> {
        let ttl = self
            .expiry
            .filter(|_| next_ttl != self.full_ttl)
            .map(|_| self.full_ttl as f32)?;
        Some(
            self.usual_ttl
                .map_or(ttl, |usual| usual + (ttl - usual) / 4.0),
        )
    }
}

fn replied(seen: &Seen<'_>) -> Micros {
    Micros(seen.time.0.saturating_add(seen.rtt_us.into()))
}

/// How a real cache behaved.
#[derive(Clone, Debug, Default)]
pub struct Observed {
    pub tally: CacheStats,
    pub hit_us: u32,
    /// It counts TTLs in whole seconds of the clock and keeps a copy through the last, as Unbound does.
    pub rounds_up: bool,
    /// Copies that were replaced before they expired, with no client waiting.
    pub prefetches: u64,
    /// Hits on copies that no query in the capture explains: other clients must have asked.
    pub foreign_hits: u64,
}

#[derive(Default)]
pub struct Observer {
    held: Map<u32, Held>,
    /// The RTTs of replies from a known copy, and of the first reply from each.
    repeats: Sketch,
    firsts: Sketch,
    start: Option<Micros>,
    /// Replies that took longer than this were misses. `None` if misses are no slower than hits.
    slow_us: Option<u32>,
    usual_miss_us: u32,
    observed: Observed,
}

impl Observer {
    pub fn first_pass(&mut self, seen: &Seen<'_>, catalog: &mut Catalog) {
        if seen.is_download {
            return;
        }
        let Some(record) = catalog.add(seen) else {
            return;
        };

        self.start.get_or_insert(seen.time);
        let held = self.held.entry(record).or_default();
        let is_repeat = held.explains(seen);
        let rtt_ns = u64::from(seen.rtt_us) * 1000;
        if is_repeat {
            self.repeats.record(rtt_ns);
        } else {
            self.firsts.record(rtt_ns);
            held.full_ttl = seen.ttl;
        }
        self.observed.rounds_up |= is_repeat && seen.ttl == 0;
    }

    /// The client queries that the first pass saw.
    pub fn queries(&self) -> u64 {
        self.repeats.count() + self.firsts.count()
    }

    pub fn end_first_pass(&mut self) {
        let micros =
            |sketch: &Sketch, share| sketch.quantiles([share]).map(|[ms]| (ms * 1000.0) as u32);
        // With no repeat at all, the quickest of the other replies stand in for hits.
        let hit_us = micros(&self.repeats, 0.5)
            .or(micros(&self.firsts, 0.05))
            .unwrap_or(0);
        let slow_us = (micros(&self.repeats, 0.75).unwrap_or(hit_us) / 2)
            .saturating_mul(3)
            .saturating_add(500);
        self.slow_us = (micros(&self.firsts, 0.95) > Some(slow_us)).then_some(slow_us);

        let mut time = 0.0;
        let mut count = 0;
        for (ms, replies) in self.firsts.weighted_values() {
            if ms * 1000.0 > f64::from(slow_us) {
                time += ms * replies as f64;
                count += replies;
            }
        }
        self.usual_miss_us = if count > 0 {
            (1000.0 * time / count as f64) as u32
        } else {
            hit_us
        };
        self.observed.hit_us = hit_us;
        self.held = Map::default();
    }

    pub fn second_pass(&mut self, seen: &Seen<'_>, catalog: &Catalog) -> Option<Query> {
        let record = catalog.find(seen)?;
        let now = replied(seen);
        let held = self.held.entry(record).or_default();
        if seen.is_download {
            held.download = Some(now);
            return None;
        }
        let before = *held;
        let tally = &mut self.observed.tally;
        // A query that came while the copy was still on its way had to wait for it.
        let mut is_hit = seen.time >= held.arrived;
        let mut inherited = 0;
        if !held.explains(seen) {
            let largest_ttl = catalog.records[record as usize].largest_ttl;
            let was_due = before.expiry.is_none_or(|expiry| now >= expiry);
            is_hit = seen.ttl > 0 && self.slow_us.map_or(!was_due, |slow| seen.rtt_us <= slow);
            // A copy that nobody waited for is older than this reply.
            let download = before
                .download
                .filter(|&download| download > before.arrived && download <= now);
            let age = match download {
                _ if !is_hit => 0,
                Some(download) => now.seconds_since(download).round() as u32,
                None => largest_ttl - seen.ttl,
            };

            held.arrived = now.plus_seconds(-f64::from(age));
            held.full_ttl = seen.ttl.saturating_add(age).min(largest_ttl);
            held.usual_ttl = before.usual_ttl_before(held.full_ttl);
            if !is_hit {
                held.miss_us = Some(seen.rtt_us);
            }

            let was_refreshed = before
                .expiry
                .is_some_and(|expiry| expiry.seconds_since(held.arrived) > -ROUNDING_SECONDS);
            match (is_hit, before.expiry) {
                (false, _) => tally.upstream += 1,
                (true, None) if Some(held.arrived) < self.start => inherited = seen.ttl,
                _ if was_refreshed => {
                    tally.upstream += 1;
                    self.observed.prefetches += 1;
                }
                _ => self.observed.foreign_hits += 1,
            }
        }
        let age = if is_hit {
            now.seconds_since(held.arrived)
        } else {
            0.0
        };
        tally.add(is_hit, seen.rtt_us, catalog.stale_chance(record, age));
        let miss_us = held.miss_us.unwrap_or(self.usual_miss_us);
        // Where TTLs vary, a hit more often meets a long one than a download brings one.
        let ttl = held
            .usual_ttl
            .filter(|_| is_hit)
            .map_or(held.full_ttl, |ttl| (ttl.round() as u32).max(1));
        Some(Query {
            time: seen.time,
            record,
            client: seen.client,
            ttl,
            miss_us,
            inherited,
        })
    }

    pub fn finish(self) -> Observed {
        self.observed
    }
}
