//! Runs model caches on the trace, several at a time.

use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use dnsvane_analysis::cache::{CacheStats, Policy, Replay, Setting, Tuning};
use dnsvane_analysis::trace::Profile;

use crate::analyses::trace::{Part, Trace};
use crate::scan::in_parallel;

/// How long a cache on the clients' own network is taken to need for a reply.
pub(super) const LOCAL_US: u32 = 500;

#[derive(Clone, Copy)]
pub(super) enum Job<'a> {
    /// Each resolver with this setting.
    Instead(Setting<'a>),
    /// Each resolver with the policy that it was seen to have.
    Today,
    /// The same, but with only the copies that the trace's own queries fetch.
    Cold,
    /// One cache between all the clients and their resolvers.
    InFront(Policy),
}

pub(super) struct Models<'a> {
    pub(super) trace: &'a Trace,
    pub(super) tuning: Tuning,
    pub(super) threads: usize,
}

impl Models<'_> {
    pub(super) fn unlimited(&self, policy: Policy) -> Setting<'static> {
        Setting {
            policy,
            capacity: None,
            tuning: self.tuning,
            one_time: None,
        }
    }

    /// A result for each job, summed over the resolvers.
    pub(super) fn run(&self, parts: &[&Part], jobs: &[Job<'_>]) -> Result<Vec<CacheStats>> {
        let next = AtomicUsize::new(0);
        let take = || {
            let index = next.fetch_add(1, Ordering::Relaxed);
            jobs.get(index)
                .map(|&job| Ok((index, self.run_one(parts, job)?)))
        };
        let mut tallies = in_parallel(0..self.threads, |_| {
            std::iter::from_fn(take).collect::<Result<Vec<_>>>()
        })?
        .concat();
        tallies.sort_by_key(|(index, _)| *index);
        Ok(tallies.into_iter().map(|(_, tally)| tally).collect())
    }

    fn run_one(&self, parts: &[&Part], job: Job<'_>) -> Result<CacheStats> {
        let mut tally = CacheStats::default();
        for part in parts {
            let setting = match job {
                Job::Instead(setting) => setting,
                Job::Today | Job::Cold => self.unlimited(part.observed.policy),
                Job::InFront(policy) => return self.in_front(parts, policy),
            };
            for cache in 0..part.observed.profile.caches.max(1) {
                tally.merge(&self.one_cache(part, cache, setting, !matches!(job, Job::Cold))?);
            }
        }
        Ok(tally)
    }

    /// One of the caches behind a resolver's address.
    fn one_cache(
        &self,
        part: &Part,
        cache: u32,
        setting: Setting<'_>,
        is_warm: bool,
    ) -> Result<CacheStats> {
        let caches = part.observed.profile.caches.max(1);
        let unseen = part.observed.unseen.iter();
        let mut unseen = unseen
            .filter(|unseen| is_warm && unseen.lot % caches == cache)
            .peekable();
        let mut replay = Replay::new(setting, &self.trace.catalog, &part.observed.profile);
        self.trace.replay(part, |query| {
            if caches == 1 || query.lot() % caches == cache {
                while let Some(unseen) = unseen.next_if(|unseen| unseen.time <= query.time) {
                    replay.handle_unseen(unseen);
                }
                replay.handle_query(query);
            }
        })?;
        Ok(replay.finish())
    }

    fn in_front(&self, parts: &[&Part], policy: Policy) -> Result<CacheStats> {
        let profile = Profile::default();
        let mut replay = Replay::new(self.unlimited(policy), &self.trace.catalog, &profile);
        self.trace
            .replay_together(parts, |query| replay.handle_query(&query.in_front()))?;
        let mut tally = replay.finish();
        tally.latency_us += tally.queries * u64::from(LOCAL_US);
        Ok(tally)
    }
}
