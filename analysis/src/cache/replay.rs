//! One model cache. It sees one query at a time, so it cannot see the future. Expired entries are not swept.

use super::eviction::{Evictor, evictor};
use super::predictor::{Predictor, postponement};
use super::prefetcher::{Prefetcher, Reason};
use super::triage::Demand;
use super::{CacheStats, MIN_PREFETCHED_TTL, Policy, Refresh, Tuning};
use crate::Micros;
use crate::trace::{Catalog, Observed, Query};

/// What a replay is to try.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub policy: Policy,
    pub capacity: Option<u64>,
    pub tuning: Tuning,
    /// For each name, whether the policy's filter takes it for one-time, and from when that filter may be used.
    pub one_time: Option<(&'a [bool], Micros)>,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    /// When its download is over, and when it expires.
    ready: Micros,
    expiry: Micros,
    /// When a refresh that is under way will replace it.
    refreshed: Option<Micros>,
    /// The TTL of the copy that was last put in.
    ttl: u32,
    /// What a download would bring and cost, as the latest query gave them.
    next_ttl: u32,
    miss_us: u32,
    is_resident: bool,
    /// It was prefetched, and no client has used it yet.
    is_unused: bool,
}

pub struct Replay<'a> {
    setting: Setting<'a>,
    catalog: &'a Catalog,
    real: &'a Observed,
    entries: Vec<Entry>,
    evictor: Box<dyn Evictor>,
    demand: Vec<Demand>,
    predictor: Predictor,
    prefetcher: Prefetcher,
    tally: CacheStats,
}

impl<'a> Replay<'a> {
    /// The model takes the time of a hit, and the way of counting TTLs, from the real cache.
    pub fn new(setting: Setting<'a>, catalog: &'a Catalog, real: &'a Observed) -> Self {
        let records = catalog.records.len();
        let uses_triage = matches!(setting.policy.refresh, Some(Refresh::Triage(_)));
        Self {
            setting,
            catalog,
            real,
            entries: vec![Entry::default(); records],
            evictor: evictor(
                setting.policy.eviction,
                records,
                setting
                    .capacity
                    .map_or(usize::MAX, |capacity| capacity as usize),
            ),
            demand: vec![Demand::default(); if uses_triage { records } else { 0 }],
            predictor: Predictor::default(),
            prefetcher: Prefetcher::new(setting.tuning.rate),
            tally: CacheStats::default(),
        }
    }

    pub fn finish(self) -> CacheStats {
        CacheStats {
            overflow: self.predictor.overflow,
            ..self.tally
        }
    }

    #[inline]
    pub fn handle_query(&mut self, query: &Query) {
        let now = query.time;
        let record = query.record;
        while let Some((time, record, reason)) = self.prefetcher.pop_due(now) {
            self.consider(time, record as u32, reason);
        }
        self.settle(record, now);
        let entry = &mut self.entries[record as usize];
        entry.next_ttl = query.ttl;
        entry.miss_us = query.miss_us;
        if let Some(Refresh::Triage(spacing)) = self.setting.policy.refresh {
            self.demand[record as usize].note(spacing, now, query.ttl);
        }
        if query.inherited > 0 {
            self.store(
                record,
                now,
                now.plus_seconds(-f64::from(query.ttl.saturating_sub(query.inherited))),
            );
        }
        self.serve(query);
        if self.setting.policy.predicts {
            self.predict(query);
        }
    }

    #[inline]
    fn serve(&mut self, query: &Query) {
        let now = query.time;
        let record = query.record;
        let entry = &mut self.entries[record as usize];
        let is_live = entry.is_resident && now < entry.expiry;
        let awaited = if is_live {
            Some(entry.ready)
        } else {
            entry.refreshed.filter(|_| entry.is_resident)
        };
        let Some(ready) = awaited else {
            self.tally
                .add(false, query.miss_us, self.catalog.stale_chance(record, 0.0));
            self.tally.upstream += 1;
            entry.is_unused = false;
            if query.ttl > 0 && self.admits(record, now) {
                self.store(record, now, Micros(now.0 + i64::from(query.miss_us)));
            }
            return;
        };
        // A download helps only once its round trip is over.
        let wait = (ready.0 - now.0).max(0) as u32;
        let age = now.seconds_since(ready).max(0.0);
        self.tally.add(
            wait == 0,
            wait.max(self.real.hit_us),
            self.catalog.stale_chance(record, age),
        );
        self.tally.used_prefetches += u64::from(is_live && std::mem::take(&mut entry.is_unused));
        self.evictor.touch(record);
        let last_tenth = if self.real.rounds_up {
            f64::from(entry.ttl / 10) + 1.0
        } else {
            f64::from(entry.ttl) / 10.0
        };
        if self.setting.policy.refresh == Some(Refresh::Unbound)
            && is_live
            && entry.expiry.seconds_since(now) <= last_tenth
        {
            // This rule is the resolver's own, and has none of the guards.
            self.prefetch(record, now);
        }
    }

    fn admits(&self, record: u32, now: Micros) -> bool {
        let info = &self.catalog.records[record as usize];
        !self.setting.one_time.is_some_and(|(names, from)| {
            now >= from && !info.is_exempt && names[info.name as usize]
        })
    }

    /// Puts in a copy that arrives at `ready`.
    fn store(&mut self, record: u32, now: Micros, ready: Micros) {
        let entry = &mut self.entries[record as usize];
        entry.ttl = entry.next_ttl;
        let counted_from = if self.real.rounds_up {
            Micros(ready.0 - ready.0.rem_euclid(1_000_000) + 1_000_000)
        } else {
            ready
        };
        entry.ready = ready;
        entry.expiry = counted_from.plus_seconds(entry.ttl.into());
        entry.refreshed = None;
        if !self.demand.is_empty() {
            let just_before =
                Micros(entry.expiry.0 - i64::from(entry.miss_us)).max(Micros(now.0 + 1));
            self.prefetcher
                .schedule(just_before, record.into(), Reason::Expiring(entry.expiry));
        }
        if std::mem::replace(&mut entry.is_resident, true) {
            self.evictor.touch(record);
        } else if let Some(victim) = self.evictor.insert(record) {
            let victim = &mut self.entries[victim as usize];
            victim.is_resident = false;
            victim.refreshed = None;
            if victim.expiry > now {
                self.prefetcher.note_eviction(now);
            }
        }
    }

    /// Lets a refresh that has arrived replace the old copy.
    #[inline]
    fn settle(&mut self, record: u32, now: Micros) {
        if let Some(ready) = self.entries[record as usize]
            .refreshed
            .filter(|&ready| ready <= now)
        {
            self.store(record, now, ready);
            self.entries[record as usize].is_unused = true;
        }
    }

    fn prefetch(&mut self, record: u32, now: Micros) {
        let entry = &mut self.entries[record as usize];
        if entry.refreshed.is_some() {
            return;
        }
        self.tally.prefetches += 1;
        self.tally.upstream += 1;
        let ready = Micros(now.0 + i64::from(entry.miss_us));
        if entry.is_resident && now < entry.expiry {
            entry.refreshed = Some(ready);
            // Looking at the record when the refresh arrives settles it.
            self.prefetcher
                .schedule(ready, record.into(), Reason::Expiring(Micros::MIN));
        } else {
            entry.is_unused = true;
            self.store(record, now, ready);
        }
    }

    fn consider(&mut self, now: Micros, record: u32, reason: Reason) {
        self.settle(record, now);
        let entry = &self.entries[record as usize];
        let is_wanted = match (reason, self.setting.policy.refresh) {
            (Reason::Predicted, _) => {
                !(entry.is_resident && now < entry.expiry) && self.admits(record, now)
            }
            (Reason::Expiring(expiry), Some(Refresh::Triage(spacing)))
                if entry.is_resident && expiry == entry.expiry =>
            {
                self.demand[record as usize].is_worth_refreshing(
                    spacing,
                    now,
                    entry.ttl,
                    self.setting.tuning.factor,
                )
            }
            _ => false,
        };
        if is_wanted && entry.ttl >= MIN_PREFETCHED_TTL && self.prefetcher.permits(now) {
            self.prefetch(record, now);
        }
    }

    fn predict(&mut self, query: &Query) {
        let now = query.time;
        let record = u64::from(query.record);
        for (next, delay) in
            self.predictor
                .predict(now, query.client, record, self.setting.tuning.thresholds)
        {
            let entry = &self.entries[next as usize];
            let at = now.plus_seconds(postponement(delay, entry.ttl));
            if !(entry.is_resident && at < entry.expiry) {
                self.prefetcher.schedule(at, next, Reason::Predicted);
            }
        }
        self.predictor.learn(
            now,
            query.client,
            record,
            self.entries[query.record as usize].expiry,
        );
    }
}
