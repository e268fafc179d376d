//! The predictive cache for real: watches a resolver's clients, and says what to ask it ahead of them.
//!
//! It runs the replay's own triage and prediction. The difference is that the cache is someone else's. A resolver
//! answers from its cache until a record expires, so a refresh is timed to land just after that, not before.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::one_time::Model;
use super::predictor::{Predictor, Successors, postponement};
use super::prefetcher::{Prefetcher, Reason};
use super::triage::Demand;
use super::{Admission, MIN_PREFETCHED_TTL, Spacing, Tuning};
use crate::{Map, Micros, quantile};

const MAX_RECORDS: usize = 131_072;
/// Seconds after the expected expiry at which a refresh goes out.
const REFRESH_DELAY_SECONDS: f64 = 0.02;
/// Seconds after which a prefetch has failed.
const TIMEOUT_SECONDS: f64 = 3.0;
/// Sending pauses when this many of the last eight prefetches have failed, for twice as long each time.
const FAILURES_TO_PAUSE: u32 = 4;
const MAX_PAUSE: f64 = 64.0;
/// Copies that vanish early within ten seconds, before the cache counts as evicting.
const MIN_EVICTIONS: u32 = 5;

const TYPE_NS: u16 = 2;
const TYPE_PTR: u16 = 12;
const TYPE_SRV: u16 = 33;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Question {
    /// As the tables spell it.
    pub name: String,
    pub qtype: u16,
}

impl Question {
    fn key(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64_with_seed(self.name.as_bytes(), self.qtype.into())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Record {
    question: Question,
    requests: u32,
    last_request: i64,
    /// The largest TTL of its latest copy, and of the one before.
    ttls: (u32, u32),
    demand: Demand,
    #[serde(skip)]
    expiry: Micros,
    #[serde(skip)]
    sent_at: Option<Micros>,
    /// Its copy was prefetched, and no client has used it yet.
    #[serde(skip)]
    is_unused: bool,
}

impl Record {
    fn ttl(&self) -> u32 {
        self.ttls.0.max(self.ttls.1)
    }
}

/// What survives a restart. It holds names, but no client's address.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Memory {
    records: Vec<(Record, Option<Successors>)>,
    requests: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    pub client_queries: u64,
    pub prefetches: u64,
    pub predicted: u64,
    pub refreshed: u64,
    /// Prefetched copies that a client then asked for.
    pub used: u64,
    pub failed: u64,
    pub pauses: u64,
    /// Kept back by the rate limit, a pause, or a full queue.
    pub withheld: u64,
    pub records: u64,
    pub overflow_records: u64,
}

pub struct Warmer {
    tuning: Tuning,
    spacing: Spacing,
    one_time: Model,
    records: Map<u64, Record>,
    predictor: Predictor,
    prefetcher: Prefetcher,
    under_way: VecDeque<(Micros, u64)>,
    /// A bit for each of the last prefetches, set if it failed.
    failures: u8,
    pause: f64,
    /// Copies that have vanished early, and when the first of them did.
    evictions: u32,
    first_eviction: Micros,
    counts: Counts,
}

impl Warmer {
    pub fn new(tuning: Tuning, spacing: Spacing, one_time: Model, memory: Memory) -> Self {
        let mut records = Map::default();
        let mut predictor = Predictor::default();
        predictor.requests = memory.requests;
        for (record, successors) in memory.records.into_iter().take(MAX_RECORDS) {
            let key = record.question.key();
            if let Some(successors) = successors {
                predictor.records.insert(key, successors);
            }
            records.insert(key, record);
        }

        Self {
            prefetcher: Prefetcher::new(tuning.rate),
            tuning,
            spacing,
            one_time,
            records,
            predictor,
            under_way: VecDeque::new(),
            failures: 0,
            pause: 1.0,
            evictions: 0,
            first_eviction: Micros::default(),
            counts: Counts::default(),
        }
    }

    /// Names that were asked for only once are not kept.
    pub fn memory(&self) -> Memory {
        let kept = self
            .records
            .iter()
            .filter(|(_, record)| record.requests > 1);
        let records = kept
            .map(|(key, record)| (record.clone(), self.predictor.records.get(key).cloned()))
            .collect();
        Memory {
            records,
            requests: self.predictor.requests,
        }
    }

    pub fn counts(&self) -> Counts {
        let overflow_records = self.counts.overflow_records + self.predictor.overflow;
        Counts {
            withheld: self.prefetcher.withheld,
            records: self.records.len() as u64,
            overflow_records,
            ..self.counts
        }
    }

    /// A client's query. The warmer's own must not be shown here.
    pub fn handle_query(&mut self, now: Micros, client: u32, question: Question) {
        self.counts.client_queries += 1;
        // PTR, SRV and NS names look random by nature.
        if !matches!(question.qtype, TYPE_NS | TYPE_PTR | TYPE_SRV)
            && self.one_time.is_one_time(Admission::Forest, &question.name)
        {
            return;
        }
        self.make_room();
        let key = question.key();

        let new = || Record {
            question,
            requests: 0,
            last_request: 0,
            ttls: (0, 0),
            demand: Demand::default(),
            expiry: Micros::default(),
            sent_at: None,
            is_unused: false,
        };
        let record = self.records.entry(key).or_insert_with(new);
        record.requests = record.requests.saturating_add(1);
        record.last_request = now.0;
        record.demand.note(self.spacing, now, record.ttl());
        if record.is_unused && now < record.expiry {
            self.counts.used += 1;
        }
        record.is_unused = false;

        let held_until = record.expiry;
        for (next, delay) in self
            .predictor
            .predict(now, client, key, self.tuning.thresholds)
        {
            let Some(record) = self.records.get(&next) else {
                continue;
            };
            let at = now.plus_seconds(postponement(delay, record.ttl()));
            if at >= record.expiry {
                self.prefetcher.schedule(at, next, Reason::Predicted);
            }
        }
        self.predictor.learn(now, client, key, held_until);
    }

    /// A reply from the resolver, to a client or to us. `ttl` is how long it may be cached, unless it is a failure.
    pub fn handle_reply(
        &mut self,
        now: Micros,
        question: &Question,
        ttl: Option<u32>,
        is_ours: bool,
    ) {
        let key = question.key();
        let Some(record) = self.records.get_mut(&key) else {
            return;
        };
        let was_awaited = is_ours && record.sent_at.take().is_some();
        // Resolvers count in whole seconds, and some keep a copy through the last.
        let expiry = Micros(now.0 - now.0.rem_euclid(1_000_000))
            .plus_seconds(f64::from(ttl.unwrap_or(0)) + 1.0);
        let left = record.expiry.seconds_since(now);
        match ttl {
            Some(ttl) if left <= 0.0 || expiry.seconds_since(record.expiry).abs() > 1.5 => {
                let was_evicted = left > 2.0 + f64::from(record.ttl()) / 10.0;
                // A TTL of zero from a copy that we took for expired says nothing of the next one.
                record.ttls = if ttl == 0 && left > -1.0 {
                    record.ttls
                } else {
                    (ttl, record.ttls.0)
                };
                record.expiry = expiry;
                record.is_unused = was_awaited;
                self.prefetcher.schedule(
                    expiry.plus_seconds(REFRESH_DELAY_SECONDS),
                    key,
                    Reason::Expiring(expiry),
                );
                if was_evicted {
                    self.note_eviction(now);
                }
            }
            Some(_) => {}
            // It is not asked for again until a client has had a good answer.
            None => record.ttls = (0, 0),
        }
        if was_awaited {
            self.note_outcome(now, ttl.is_none());
        }
    }

    /// The next question to send, if one is due. `can_send` is false while the sender's own limit holds.
    pub fn poll(&mut self, now: Micros, can_send: bool) -> Option<&Question> {
        while let Some((sent_at, key)) = self
            .under_way
            .pop_front_if(|sent| now.seconds_since(sent.0) > TIMEOUT_SECONDS)
        {
            if self
                .records
                .get_mut(&key)
                .and_then(|record| record.sent_at.take_if(|at| *at == sent_at))
                .is_some()
            {
                self.note_outcome(now, true);
            }
        }
        while can_send && let Some((due, key, reason)) = self.prefetcher.pop_due(now) {
            let Some(record) = self.records.get_mut(&key) else {
                continue;
            };
            let is_wanted = match reason {
                Reason::Predicted => true,
                Reason::Expiring(expiry) => {
                    expiry == record.expiry
                        && record.demand.is_worth_refreshing(
                            self.spacing,
                            now,
                            record.ttl(),
                            self.tuning.factor,
                        )
                }
            };
            // A client that asked after the expiry has already set the download off.
            let is_cold = now >= record.expiry
                && record.sent_at.is_none()
                && now.seconds_since(Micros(record.last_request))
                    > REFRESH_DELAY_SECONDS.max(now.seconds_since(due));
            if !(is_wanted && is_cold && record.requests > 1 && record.ttl() >= MIN_PREFETCHED_TTL)
            {
                continue;
            }
            if now.seconds_since(due) > TIMEOUT_SECONDS {
                self.prefetcher.withheld += 1;
            } else if self.prefetcher.permits(now) {
                record.sent_at = Some(now);
                self.under_way.push_back((now, key));
                self.counts.prefetches += 1;
                if reason == Reason::Predicted {
                    self.counts.predicted += 1;
                } else {
                    self.counts.refreshed += 1;
                }
                return self.records.get(&key).map(|record| &record.question);
            }
        }
        None
    }

    /// For a dry run: carries on as if the prefetch had been answered with the usual TTL.
    pub fn pretend_reply(&mut self, now: Micros, question: &Question) {
        self.handle_reply(
            now,
            question,
            self.records.get(&question.key()).map(Record::ttl),
            true,
        );
    }

    fn note_outcome(&mut self, now: Micros, has_failed: bool) {
        self.counts.failed += u64::from(has_failed);
        self.failures = self.failures << 1 | u8::from(has_failed);
        if self.failures.count_ones() >= FAILURES_TO_PAUSE {
            self.pause = (2.0 * self.pause).min(MAX_PAUSE);
            self.prefetcher.pause(now, self.pause);
            self.failures = 0;
            self.counts.pauses += 1;
        } else if self.failures == 0 {
            self.pause = 1.0;
        }
    }

    fn note_eviction(&mut self, now: Micros) {
        if now.seconds_since(self.first_eviction) > 10.0 {
            self.first_eviction = now;
            self.evictions = 0;
        }
        self.evictions += 1;

        if self.evictions >= MIN_EVICTIONS {
            self.prefetcher.note_eviction(now);
        }
    }

    /// Forgets the half that was least recently asked for.
    fn make_room(&mut self) {
        if self.records.len() >= MAX_RECORDS {
            let mut times: Vec<f64> = self
                .records
                .values()
                .map(|record| record.last_request as f64)
                .collect();
            let median = quantile(&mut times, 0.5).unwrap_or(0.0);
            self.records
                .retain(|_, record| record.last_request as f64 > median);
            self.counts.overflow_records += (times.len() - self.records.len()) as u64;
        }
    }
}
