//! Watches how resolvers answer their clients: stalls, silence, loss, and domains that keep failing.

use super::candidate::{Candidate, Ended, Kind};
use super::episode::{Bad, Episode, Evidence, MIN_RUN};
use super::exchange::{Exchange, Outcome};
use super::zones::Background;
use super::{MILLISECOND, SECOND, Time};
use crate::{Map, Text};

const MAX_RESOLVERS: usize = 1000;
const MIN_STALL: Time = SECOND;
const MIN_STALLED: u64 = 10;
/// A resolver is lossy if so many lookups, and this share of all, were answered only when they were sent again.
const MIN_RESENT: u64 = 20;
const MIN_RESENT_SHARE: f64 = 0.005;

/// Lookups that all came before any of them was answered.
#[derive(Default)]
struct Silence {
    /// Its details are the domains, and its sum counts the lookups that were never answered.
    waiting: Evidence,
    first_reply: Option<Time>,
}

#[derive(Default)]
struct Resolver {
    silence: Option<Silence>,
    lookups: u64,
    resent: Evidence,
}

pub(super) struct Resolvers {
    resolvers: Map<u64, Resolver>,
    /// By resolver and domain.
    failing: Map<(u64, u64), (Text, Episode)>,
    capacity: usize,
    pub(super) overflow: u64,
}

impl Resolvers {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            resolvers: Map::default(),
            failing: Map::default(),
            capacity,
            overflow: 0,
        }
    }

    #[inline]
    pub(super) fn handle(
        &mut self,
        lookup: &Exchange<'_>,
        server: u64,
        domain: u64,
        ended: &mut Ended,
    ) {
        if self.resolvers.len() >= MAX_RESOLVERS && !self.resolvers.contains_key(&server) {
            self.overflow += 1;
            return;
        }
        let resolver = self.resolvers.entry(server).or_default();
        let is_answered = lookup.outcome != Outcome::Unanswered;
        let value = f64::from(!is_answered);
        let bad = Bad {
            time: lookup.time,
            server: lookup.server,
            sender: lookup.client,
            detail: lookup.domain(),
            value,
            usual: 0.0,
        };
        resolver.lookups += 1;
        if lookup.was_resent() && is_prompt(lookup.last_wait) {
            resolver.resent.add(&bad);
        }

        if let Some(silence) = resolver.silence.take_if(|silence| {
            silence
                .first_reply
                .is_some_and(|reply| reply <= lookup.time)
        }) {
            ended.extend(silence.judge());
        }
        if resolver.silence.is_some() || !is_answered || lookup.wait >= MIN_STALL {
            let silence = resolver.silence.get_or_insert_default();
            // A lookup that is answered at once ends the silence, and is no part of it.
            if !is_answered || !is_prompt(lookup.wait) {
                silence.waiting.add(&bad);
            }
            let reply = is_answered.then_some(lookup.time + lookup.wait);
            silence.first_reply = silence.first_reply.into_iter().chain(reply).min();
        }

        let detail = if is_answered {
            lookup.extended_error
        } else {
            ""
        };
        self.watch_domain(lookup, (server, domain), &Bad { detail, ..bad }, ended);
    }

    #[inline]
    fn watch_domain(
        &mut self,
        lookup: &Exchange<'_>,
        subject: (u64, u64),
        bad: &Bad<'_>,
        ended: &mut Ended,
    ) {
        if let Some((domain, episode)) = self.failing.get_mut(&subject) {
            if episode.has_ended(lookup.time) {
                ended.extend(judge_domain(domain, episode));
                self.failing.remove(&subject);
            } else if !lookup.has_failed() {
                episode.add_good();
            }
        }
        if !lookup.has_failed() {
            return;
        }
        if self.failing.len() >= self.capacity / 4 && !self.failing.contains_key(&subject) {
            // Most are single failures, which would not have become incidents.
            self.failing
                .retain(|_, (_, episode)| episode.all().count > 1);
            if self.failing.len() >= self.capacity / 8 {
                self.overflow += self.failing.len() as u64;
                self.failing.clear();
            }
        }
        self.failing
            .entry(subject)
            .or_insert_with(|| (lookup.domain().into(), Episode::default()))
            .1
            .add_bad(bad);
    }

    pub(super) fn open(&self, background: Background) -> Vec<Candidate> {
        let mut candidates: Vec<_> = self
            .failing
            .values()
            .filter_map(|(domain, episode)| judge_domain(domain, episode))
            .collect();
        for resolver in self.resolvers.values() {
            candidates.extend(resolver.silence.as_ref().and_then(Silence::judge));
            let resent = &resolver.resent;
            if resent.count >= MIN_RESENT
                && resent.count as f64
                    >= (MIN_RESENT_SHARE + background.tap_loss) * resolver.lookups as f64
            {
                let lossy = Candidate::new(Kind::Lossy, None, resent.clone(), false);
                candidates.push(Candidate {
                    good: resolver.lookups - resent.count,
                    min_hurt: MIN_RESENT,
                    is_client_side: true,
                    ..lossy
                });
            }
        }
        candidates
    }
}

/// Whether a response came soon enough to be for the send just before it.
#[inline]
pub(super) fn is_prompt(wait: Time) -> bool {
    wait < 300 * MILLISECOND
}

impl Silence {
    fn judge(&self) -> Option<Candidate> {
        let mut evidence = self.waiting.clone();
        let never_answered = evidence.sum >= 0.8 * evidence.count as f64;
        if !never_answered {
            evidence.last = self.first_reply?;
        }
        // One domain's trouble, or one burst of queries, is not the resolver's.
        let is_widespread = evidence.details.len() >= 3 && self.waiting.duration() >= MIN_STALL / 2;
        let kind = match evidence.count {
            _ if !is_widespread || evidence.duration() < MIN_STALL => return None,
            MIN_RUN.. if never_answered => Kind::ServerSilent,
            MIN_STALLED.. => Kind::ResolverStall,
            _ => return None,
        };
        Some(Candidate {
            is_client_side: true,
            ..Candidate::new(kind, None, evidence, self.first_reply.is_none())
        })
    }
}

fn judge_domain(domain: &Text, episode: &Episode) -> Option<Candidate> {
    let evidence = episode.outage().or_else(|| episode.above(0.2))?;
    let is_bogus = |error: Text| {
        ["DNSSEC", "SIGNATURE", "RRSIG", "DNSKEY", "NSEC"]
            .iter()
            .any(|word| error.contains(word))
    };
    let kind = if evidence.details.top().is_some_and(is_bogus) {
        Kind::Dnssec
    } else {
        Kind::Failing
    };
    let candidate = Candidate::new(kind, Some(domain.clone()), evidence, episode.is_unbroken());
    Some(Candidate {
        good: episode.good,
        min_hurt: MIN_RUN,
        is_client_side: true,
        ..candidate
    })
}
