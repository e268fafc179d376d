//! One model cache. It sees one query at a time, so it cannot see the future. Expired entries are not swept.

use super::eviction::{Evictor, evictor};
use super::predictor::{Predictor, postponement};
use super::prefetcher::{Prefetcher, Reason};
use super::triage::Demand;
use super::{CacheStats, MAX_STALE_SECONDS, MIN_PREFETCHED_TTL, Policy, Tuning};
use crate::Micros;
use crate::trace::{Catalog, Clock, Profile, Query, Unseen};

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
    real: &'a Profile,
    entries: Vec<Entry>,
    evictor: Box<dyn Evictor>,
    demand: Vec<Demand>,
    predictor: Predictor,
    prefetcher: Prefetcher,
    tally: CacheStats,
}

impl<'a> Replay<'a> {
    /// The model takes the time of a hit, and the way of counting TTLs, from the real cache.
    pub fn new(setting: Setting<'a>, catalog: &'a Catalog, real: &'a Profile) -> Self {
        let records = catalog.records.len();
        let uses_triage = setting.policy.triage.is_some();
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
    fn handle_time(&mut self, now: Micros) {
        while let Some((time, record, reason)) = self.prefetcher.pop_due(now) {
            self.consider(time, record as u32, reason);
        }
    }

    /// Takes in a copy that something outside the trace fetched. It costs this trace no upstream query.
    pub fn handle_unseen(&mut self, unseen: &Unseen) {
        let (now, record) = (unseen.time, unseen.record);
        self.handle_time(now);
        self.settle(record, now);
        let entry = &mut self.entries[record as usize];
        if entry.is_resident && entry.expiry >= unseen.expiry {
            return;
        }
        entry.next_ttl = unseen.ttl;
        entry.is_unused = false;
        if self.admits(record, now) {
            self.store_until(record, now, now, unseen.expiry);
        }
    }

    #[inline]
    pub fn handle_query(&mut self, query: &Query) {
        let now = query.time;
        let record = query.record;
        self.handle_time(now);
        self.settle(record, now);
        let entry = &mut self.entries[record as usize];
        entry.next_ttl = query.ttl;
        entry.miss_us = query.miss_us;
        if let Some(spacing) = self.setting.policy.triage {
            self.demand[record as usize].note(spacing, now, query.ttl);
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
        let entry = &self.entries[record as usize];
        let is_live = entry.is_resident && now < entry.expiry;
        let serves_expired = !is_live && self.serves_expired(record, now);
        let entry = &mut self.entries[record as usize];
        let awaited = if is_live || serves_expired {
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
        self.tally.used_prefetches +=
            u64::from((is_live || serves_expired) && std::mem::take(&mut entry.is_unused));
        self.evictor.touch(record);
        if serves_expired {
            self.tally.expired += 1;
            self.tally.overdue_seconds += now.seconds_since(entry.expiry);
        }
        // These rules are the resolver's own, and have none of the guards.
        if serves_expired || (is_live && wait == 0 && self.is_due(record, now)) {
            self.prefetch(record, now);
        }
    }

    #[inline]
    fn serves_expired(&self, record: u32, now: Micros) -> bool {
        let entry = &self.entries[record as usize];
        self.setting.policy.serves_stale
            && entry.is_resident
            && entry.ttl > 0
            && now.seconds_since(entry.expiry) < MAX_STALE_SECONDS
    }

    /// Whether the resolver's prefetch rule names a hit at this time.
    #[inline]
    fn is_due(&self, record: u32, now: Micros) -> bool {
        let entry = &self.entries[record as usize];
        let window = self
            .setting
            .policy
            .prefetch
            .and_then(|rule| rule.window(entry.ttl));
        window.is_some_and(|window| {
            entry.expiry.seconds_since(now)
                <= match self.real.clock {
                    Clock::RoundsUp => window.floor() + 1.0,
                    Clock::RoundsDown => window.floor(),
                    Clock::Exact => window,
                }
        })
    }

    fn admits(&self, record: u32, now: Micros) -> bool {
        let info = &self.catalog.records[record as usize];
        !self.setting.one_time.is_some_and(|(names, from)| {
            now >= from && !info.is_exempt && names[info.name as usize]
        })
    }

    /// Puts in a copy that arrives at `ready`.
    fn store(&mut self, record: u32, now: Micros, ready: Micros) {
        let expiry = self
            .real
            .clock
            .expiry(ready, self.entries[record as usize].next_ttl);
        self.store_until(record, now, ready, expiry);
    }

    fn store_until(&mut self, record: u32, now: Micros, ready: Micros, expiry: Micros) {
        let entry = &mut self.entries[record as usize];
        entry.ttl = entry.next_ttl;
        entry.ready = ready;
        entry.expiry = expiry;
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
        let serves_expired = self.serves_expired(record, now);
        let entry = &mut self.entries[record as usize];
        if entry.refreshed.is_some() {
            return;
        }
        self.tally.prefetches += 1;
        self.tally.upstream += 1;
        let ready = Micros(now.0 + i64::from(entry.miss_us));
        if serves_expired || (entry.is_resident && now < entry.expiry) {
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
        let is_wanted = match (reason, self.setting.policy.triage) {
            (Reason::Predicted, _) => {
                !(entry.is_resident && now < entry.expiry) && self.admits(record, now)
            }
            (Reason::Expiring(expiry), Some(spacing))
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
