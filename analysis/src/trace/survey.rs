//! The first pass over one resolver's replies: what a hit looks like, how it counts TTLs, and how many caches it has.

use dnsvane_distributions::Sketch;

use super::copies::{Copies, Origin};
use super::{Catalog, EXPIRED_TTL, Seen};
use crate::{Map, Micros};

/// A cache whose hits take longer is so far away that a quick miss can pass for a hit.
const FAR_US: u32 = 2000;
const MAX_CACHES: u32 = 16;
/// Longer TTLs are counted as this one.
const MAX_TTL: u32 = 86_400;

/// When a copy expires.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Clock {
    /// A TTL after it arrived.
    #[default]
    Exact,
    /// A TTL after the start of the second in which it arrived, as in BIND and dnsmasq.
    RoundsDown,
    /// A second later still, since it is also served with a TTL of zero, as in Unbound.
    RoundsUp,
}

impl Clock {
    #[inline]
    pub fn expiry(self, arrived: Micros, ttl: u32) -> Micros {
        let second = Micros(arrived.0 - arrived.0.rem_euclid(1_000_000));
        match self {
            Self::Exact => arrived.plus_seconds(ttl.into()),
            Self::RoundsDown => second.plus_seconds(ttl.into()),
            Self::RoundsUp => second.plus_seconds(f64::from(ttl) + 1.0),
        }
    }
}

/// What the first pass has learned.
#[derive(Clone, Debug, Default)]
pub struct Profile {
    pub hit_us: u32,
    pub clock: Clock,
    /// Hits are told from misses by the upstream queries that were made for them.
    pub is_linked: bool,
    /// The separate caches that seem to share its address. Zero counts as one.
    pub caches: u32,
    /// Replies that took longer than this were misses. `None` if misses are no slower than hits.
    pub(super) slow_us: Option<u32>,
    pub(super) usual_miss_us: u32,
    /// The TTLs that new copies have far more often than those just below, in order. Age would have spread them.
    pub(super) full_ttls: Vec<u32>,
    pub(super) start: Micros,
}

impl Profile {
    pub fn is_far(&self) -> bool {
        self.hit_us > FAR_US
    }
}

#[derive(Clone, Copy, Default)]
struct Held {
    copies: Copies,
    /// Of the first reply from the latest copy.
    first_expiry: Micros,
    first_ttl: u32,
}

#[derive(Default)]
pub struct Survey {
    held: Map<u32, Held>,
    start: Option<Micros>,
    /// The RTTs of replies from a known copy, and of the first reply from each.
    repeats: Sketch,
    firsts: Sketch,
    /// The RTTs of each record's very first reply, which no refresh can have sped up.
    openers: Sketch,
    /// The RTTs of first replies that waited for an upstream query, and of those that did not.
    linked: Sketch,
    unlinked: Sketch,
    first_ttls: Map<u32, u64>,
    /// Repeats with a TTL of zero, and those whose TTL ran ahead of the time since the first reply.
    zeros: u64,
    early_ticks: u64,
    /// Replies while the latest copy was far from expiry: from that copy, from any other, and from an earlier one.
    stays: u64,
    switches: u64,
    returns: u64,
}

impl Survey {
    pub fn handle(&mut self, seen: &Seen<'_>, catalog: &mut Catalog) {
        let Some(record) = catalog.add(seen) else {
            return;
        };
        self.start.get_or_insert(seen.time);
        let held = self.held.entry(record).or_default();
        let origin = held.copies.origin(seen);

        // No resolver prefetches so early.
        let prefetch_window = 7.0 + f64::from(held.first_ttl) / 10.0;
        if held.first_ttl != EXPIRED_TTL && held.copies.left(seen.replied()) > Some(prefetch_window)
        {
            self.stays += u64::from(origin == Origin::Latest);
            self.switches += u64::from(origin != Origin::Latest);
            self.returns += u64::from(matches!(origin, Origin::Earlier(_)));
        }
        let rtt_ns = u64::from(seen.rtt_us) * 1000;
        if held.copies.expiry.is_none() {
            self.openers.record(rtt_ns);
        }
        held.copies.note(seen, origin);
        if origin == Origin::Latest && !seen.lacks_ttl {
            self.zeros += u64::from(seen.ttl == 0);
            self.early_ticks += u64::from(held.first_expiry.seconds_since(seen.expiry()) > 0.1);
        } else if origin != Origin::Latest {
            (held.first_expiry, held.first_ttl) = (seen.expiry(), seen.ttl);
        }
        if origin != Origin::New {
            return self.repeats.record(rtt_ns);
        }
        self.firsts.record(rtt_ns);
        *self.first_ttls.entry(seen.ttl.min(MAX_TTL)).or_default() += 1;
        match seen.waited {
            Some(true) => self.linked.record(rtt_ns),
            Some(false) => self.unlinked.record(rtt_ns),
            None => {}
        }
    }

    pub fn queries(&self) -> u64 {
        self.repeats.count() + self.firsts.count()
    }

    pub fn finish(self) -> Profile {
        // With no repeat at all, the quickest of the other replies stand in for hits.
        let hit_us = micros(&self.repeats, 0.5)
            .or(micros(&self.firsts, 0.05))
            .unwrap_or(0);
        let slow_us = self.slow_us(hit_us);
        let is_linked = self.links_are_whole(slow_us);
        let usual_miss_us = match is_linked {
            true => slower_than(&self.linked, 0).1,
            false => slower_than(&self.firsts, slow_us).1,
        };
        // A resolver that refreshes its records has few misses among its new copies.
        let has_slow_misses = [&self.firsts, &self.openers]
            .iter()
            .any(|replies| micros(replies, 0.95) > Some(slow_us));

        Profile {
            hit_us,
            clock: self.clock(),
            is_linked,
            caches: self.caches(hit_us > FAR_US),
            slow_us: has_slow_misses.then_some(slow_us),
            usual_miss_us: usual_miss_us.unwrap_or(hit_us),
            full_ttls: self.full_ttls(),
            start: self.start.unwrap_or_default(),
        }
    }

    /// Half as much again as most hits take. A busy host has slower hits, which count if they stay clear of the misses.
    fn slow_us(&self, hit_us: u32) -> u32 {
        let usual_us = micros(&self.repeats, 0.75).unwrap_or(hit_us);
        let least_us = (usual_us / 2).saturating_mul(3).saturating_add(500);

        let (misses, _) = slower_than(&self.openers, least_us);
        let quick_misses = 1.0 - 0.9 * misses as f64 / self.openers.count().max(1) as f64;
        let clear_us = micros(&self.openers, quick_misses).unwrap_or(0) / 2;
        least_us.max(micros(&self.repeats, 0.99).unwrap_or(0).min(clear_us))
    }

    /// They are not if most replies that look like misses have none, as when most upstream queries are encrypted.
    fn links_are_whole(&self, slow_us: u32) -> bool {
        micros(&self.linked, 0.5).is_some_and(|miss_us| {
            let (unexplained, _) = slower_than(&self.unlinked, slow_us.max(miss_us / 2));
            unexplained <= self.linked.count().max(self.unlinked.count() / 4)
        })
    }

    fn clock(&self) -> Clock {
        if self.zeros > 0 {
            Clock::RoundsUp
        } else if self.early_ticks * 8 > self.repeats.count() {
            Clock::RoundsDown
        } else {
            Clock::Exact
        }
    }

    /// Of N caches that are dealt queries at random, the one that gave the last reply gives the next one time in N.
    fn caches(&self, is_far: bool) -> u32 {
        // A cache that is too small also drops live copies, but those never come back.
        let is_split = is_far || self.returns >= (self.switches / 10).max(5);
        if !is_split || self.switches < 10 {
            return 1;
        }
        let caches = (self.stays + self.switches) as f64 / self.stays.max(1) as f64;
        (caches.round() as u32).min(MAX_CACHES)
    }

    fn full_ttls(&self) -> Vec<u32> {
        let copies = |ttl: u32| self.first_ttls.get(&ttl).copied().unwrap_or(0);
        let stands_out = |&ttl: &u32| {
            let below: u64 = (2..6).map(|age| copies(ttl.saturating_sub(age))).sum();
            copies(ttl) >= below.max(4)
        };
        let mut ttls: Vec<_> = self.first_ttls.keys().copied().filter(stands_out).collect();
        ttls.sort_unstable();
        ttls
    }
}

fn micros(sketch: &Sketch, share: f64) -> Option<u32> {
    sketch.quantiles([share]).map(|[ms]| (ms * 1000.0) as u32)
}

/// The number of such replies, and their mean RTT.
fn slower_than(sketch: &Sketch, limit_us: u32) -> (u64, Option<u32>) {
    let (mut time, mut count) = (0.0, 0);
    for (ms, replies) in sketch.weighted_values() {
        if ms * 1000.0 > f64::from(limit_us) {
            time += ms * replies as f64;
            count += replies;
        }
    }
    (
        count,
        (count > 0).then(|| (1000.0 * time / count as f64) as u32),
    )
}
