//! Prediction: counts how often a client asks for Y soon after X, and on X names the Ys that are likely to follow.
//! Only real client requests may be shown to it, so that a prefetch can never set off another.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::{Map, Micros, quantile};

/// How far one table looks back.
struct Window {
    requests: usize,
    seconds: f64,
}

const WINDOWS: [Window; 2] = [
    Window {
        requests: 1,
        seconds: 120.0,
    },
    Window {
        requests: 6,
        seconds: 1.0,
    },
];
const HISTORY: usize = 6;
/// Counts fall by a factor of e in this many seconds.
const LEAK_SECONDS: f64 = 6.0 * 3600.0;
const MIN_COUNT: f32 = 0.2;
const MAX_FOLLOWERS: usize = 12;
const MAX_RECORDS: usize = 131_072;
const MAX_CLIENTS: usize = 65_536;
/// Y must follow X this many times as often as it follows anything else. Otherwise it is merely popular.
const LIFT: f64 = 3.0;

/// Y is predicted when its count exceeds `increments` plus `fraction` of all the counts after X.
#[derive(Clone, Copy, Debug)]
pub struct Thresholds {
    pub increments: f64,
    pub fraction: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Follower {
    record: u64,
    count: f32,
    /// The mean number of seconds after which it comes.
    delay: f32,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Successors {
    updated: i64,
    requests: f32,
    /// For each table, the sum of all counts, and the largest of them.
    tables: [(f32, Vec<Follower>); 2],
}

impl Successors {
    fn leak(&mut self, now: Micros) {
        let elapsed = now.seconds_since(Micros(self.updated));
        if elapsed > 60.0 {
            let kept = (-elapsed / LEAK_SECONDS).exp() as f32;
            self.updated = now.0;
            self.requests *= kept;
            for (sum, followers) in &mut self.tables {
                *sum *= kept;
                for follower in followers.iter_mut() {
                    follower.count *= kept;
                }
                followers.retain(|follower| follower.count >= MIN_COUNT);
            }
        }
    }

    fn count(&mut self, table: usize, record: u64, delay: f32) {
        let (sum, followers) = &mut self.tables[table];
        *sum += 1.0;
        let new = Follower {
            record,
            count: 1.0,
            delay,
        };
        if let Some(follower) = followers
            .iter_mut()
            .find(|follower| follower.record == record)
        {
            follower.count += 1.0;
            follower.delay += (delay - follower.delay) / follower.count.min(8.0);
        } else if followers.len() < MAX_FOLLOWERS {
            followers.push(new);
        } else if let Some(weakest) = followers
            .iter_mut()
            .min_by(|a, b| a.count.total_cmp(&b.count))
        {
            // A newcomer wears the weakest down before it takes its place.
            *weakest = if weakest.count > 1.0 {
                Follower {
                    count: weakest.count - 1.0,
                    ..*weakest
                }
            } else {
                new
            };
        }
    }
}

#[derive(Clone, Copy)]
struct Request {
    record: u64,
    time: Micros,
    /// Until when the client holds the answer.
    held_until: Micros,
}

#[derive(Default)]
pub(super) struct Predictor {
    pub(super) records: Map<u64, Successors>,
    /// The sum of every record's requests.
    pub(super) requests: f64,
    updated: Micros,
    /// Each client's latest requests, newest first.
    clients: Map<u32, SmallVec<[Request; HISTORY]>>,
    /// Records and clients that were forgotten to make room.
    pub(super) overflow: u64,
}

impl Predictor {
    /// Learns from a request whose answer the client may keep until `held_until`.
    pub(super) fn learn(&mut self, now: Micros, client: u32, record: u64, held_until: Micros) {
        self.make_room(now);
        if now.seconds_since(self.updated) > 60.0 {
            let elapsed = if self.updated.0 == 0 {
                0.0
            } else {
                now.seconds_since(self.updated)
            };
            self.requests *= (-elapsed / LEAK_SECONDS).exp();
            self.updated = now;
        }
        self.requests += 1.0;
        let own = self.records.entry(record).or_default();
        own.leak(now);
        own.requests += 1.0;
        let history = self.clients.entry(client).or_default();
        // Asking again for what it has just asked for is no sequence.
        for (back, earlier) in history
            .iter()
            .take_while(|earlier| earlier.record != record)
            .enumerate()
        {
            let delay = now.seconds_since(earlier.time);
            let reaches = |window: &Window| back < window.requests && delay <= window.seconds;
            if !WINDOWS.iter().any(reaches) {
                continue;
            }
            let Some(successors) = self.records.get_mut(&earlier.record) else {
                continue;
            };

            for (table, window) in WINDOWS.iter().enumerate() {
                if reaches(window) {
                    successors.count(table, record, delay as f32);
                }
            }
        }
        history.retain(|earlier| earlier.record != record);
        history.truncate(HISTORY - 1);
        history.insert(
            0,
            Request {
                record,
                time: now,
                held_until,
            },
        );
    }

    /// The records likely to follow this one, each with its usual delay, but none that the client will still hold.
    pub(super) fn predict(
        &self,
        now: Micros,
        client: u32,
        record: u64,
        thresholds: Thresholds,
    ) -> SmallVec<[(u64, f64); 8]> {
        let mut predicted = SmallVec::<[(u64, f64); 8]>::new();
        for (sum, followers) in self
            .records
            .get(&record)
            .into_iter()
            .flat_map(|successors| &successors.tables)
        {
            let least = thresholds.increments + thresholds.fraction * f64::from(*sum);
            for follower in followers
                .iter()
                .filter(|follower| f64::from(follower.count) > least)
            {
                let usual_share = self
                    .records
                    .get(&follower.record)
                    .map_or(0.0, |other| f64::from(other.requests))
                    / self.requests;
                let needed_at = now.plus_seconds(follower.delay.into());
                let is_held = |request: &Request| {
                    request.record == follower.record && request.held_until > needed_at
                };
                // Among a handful of records nothing can be several times as likely, so near certainty will do.
                if f64::from(follower.count / sum) >= (LIFT * usual_share).min(0.9)
                    && !predicted.iter().any(|other| other.0 == follower.record)
                    && !self
                        .clients
                        .get(&client)
                        .is_some_and(|history| history.iter().any(is_held))
                {
                    predicted.push((follower.record, follower.delay.into()));
                }
            }
        }
        predicted
    }

    fn make_room(&mut self, now: Micros) {
        let before = self.records.len() + self.clients.len();
        if self.records.len() >= MAX_RECORDS {
            for successors in self.records.values_mut() {
                successors.leak(now);
            }
            let mut requests: Vec<f64> = self
                .records
                .values()
                .map(|successors| successors.requests.into())
                .collect();
            let median = quantile(&mut requests, 0.5).unwrap_or(0.0);
            self.records
                .retain(|_, successors| f64::from(successors.requests) > median);
        }
        if self.clients.len() >= MAX_CLIENTS {
            let last_heard =
                |history: &[Request]| history.first().map_or(0.0, |request| request.time.0 as f64);
            let mut times: Vec<f64> = self
                .clients
                .values()
                .map(|history| last_heard(history))
                .collect();
            let median = quantile(&mut times, 0.5).unwrap_or(0.0);
            self.clients
                .retain(|_, history| last_heard(history) > median);
        }
        self.overflow += (before - self.records.len() - self.clients.len()) as u64;
    }
}

/// How long to put off fetching a record that is needed in `delay` seconds, so that it has not expired by then.
pub(super) fn postponement(delay: f64, ttl: u32) -> f64 {
    if delay > f64::from(ttl) {
        delay - f64::from(ttl) / 2.0
    } else {
        0.0
    }
}
