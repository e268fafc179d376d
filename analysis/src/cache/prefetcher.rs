//! The queue of prefetches to come, and the guards that keep them from running away.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{EVICTION_PAUSE_SECONDS, Thresholds};
use crate::Micros;

const MAX_WAITING: usize = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// Triage refreshes a record whose spacing is under this multiple of its TTL.
    pub factor: f64,
    pub thresholds: Thresholds,
    /// The most prefetches in a second.
    pub rate: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            factor: 2.0,
            thresholds: Thresholds {
                increments: 1.5,
                fraction: 0.1,
            },
            rate: 100.0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reason {
    Predicted,
    /// The copy that expires at this time is due for triage.
    Expiring(Micros),
}

pub(super) struct Prefetcher {
    waiting: BinaryHeap<Reverse<(Micros, u64, Reason)>>,
    rate: f64,
    allowance: f64,
    refilled: Micros,
    paused_until: Micros,
    /// Prefetches that a full queue, the rate limit or a pause kept from happening.
    pub(super) withheld: u64,
}

impl Prefetcher {
    pub(super) fn new(rate: f64) -> Self {
        Self {
            waiting: BinaryHeap::new(),
            rate,
            allowance: 0.0,
            refilled: Micros::MIN,
            paused_until: Micros::MIN,
            withheld: 0,
        }
    }

    pub(super) fn schedule(&mut self, time: Micros, record: u64, reason: Reason) {
        if self.waiting.len() < MAX_WAITING {
            self.waiting.push(Reverse((time, record, reason)));
        } else {
            self.withheld += 1;
        }
    }

    #[inline]
    pub(super) fn pop_due(&mut self, now: Micros) -> Option<(Micros, u64, Reason)> {
        self.waiting.peek().filter(|next| next.0.0 <= now)?;
        self.waiting.pop().map(|next| next.0)
    }

    pub(super) fn pause(&mut self, now: Micros, seconds: f64) {
        self.paused_until = self.paused_until.max(now.plus_seconds(seconds));
    }

    /// The cache has evicted a live record, so a prefetch would only push out another.
    pub(super) fn note_eviction(&mut self, now: Micros) {
        self.pause(now, EVICTION_PAUSE_SECONDS);
    }

    /// Whether a prefetch may go out now. If so, it is counted against the rate.
    pub(super) fn permits(&mut self, now: Micros) -> bool {
        self.allowance = (self.allowance + self.rate * now.seconds_since(self.refilled).max(0.0))
            .min(self.rate.max(1.0));
        self.refilled = self.refilled.max(now);
        let is_permitted = now >= self.paused_until && self.allowance >= 1.0;
        self.allowance -= f64::from(is_permitted);
        self.withheld += u64::from(!is_permitted);
        is_permitted
    }
}
