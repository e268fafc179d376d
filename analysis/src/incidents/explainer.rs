//! Deals one sensor's transactions to the watchers.

use std::collections::BTreeMap;

use super::bursts::{Bursts, LossBurst};
use super::candidate::{Candidate, Ended, Kind, consolidate};
use super::clients::Clients;
use super::exchange::{Exchange, Outcome};
use super::links::{Links, Lookup};
use super::resolvers::Resolvers;
use super::roles::Roles;
use super::sides::{CacheWaits, Sides};
use super::zones::{Background, Zones};
use super::{SECOND, Time, key};
use crate::Text;
use crate::words::{count, percent};

/// What one entry in each of the tables takes together, at most.
const BYTES_PER_ENTRY: usize = 2048;
const SWEEP_EVERY: Time = 5 * SECOND;
/// No lookup that is answered so soon has waited for another host, unless some upstream query was quicker still.
const USUAL_HIT: Time = 1000;
const ASKED_SLOTS: usize = 1 << 16;

pub struct Explainer {
    slow: Time,
    roles: Roles,
    zones: Zones,
    resolvers: Resolvers,
    clients: Clients,
    links: Links,
    bursts: Bursts,
    ended: Ended,
    sides: Sides,
    cache_waits: CacheWaits,
    quickest_upstream: Option<Time>,
    responses: u64,
    orphans: u64,
    /// By the hash of a server, whether a query to it was seen. One that shows only responses says nothing of the tap.
    was_asked: Vec<bool>,
    start: Option<Time>,
    now: Time,
    next_sweep: Time,
}

impl Explainer {
    /// A lookup that takes longer than `slow` microseconds is hurt.
    pub fn new(slow: Time, memory: usize) -> Self {
        let capacity = (memory / BYTES_PER_ENTRY).max(4096);
        Self {
            slow,
            roles: Roles::new(),
            zones: Zones::new(capacity),
            resolvers: Resolvers::new(capacity),
            clients: Clients::new(capacity),
            links: Links::new(capacity),
            bursts: Bursts::new(capacity),
            ended: Ended::default(),
            sides: Sides::default(),
            cache_waits: CacheWaits::default(),
            quickest_upstream: None,
            responses: 0,
            orphans: 0,
            was_asked: vec![false; ASKED_SLOTS],
            start: None,
            now: 0,
            next_sweep: 0,
        }
    }

    /// Exchanges must come in order of time. A lookup is later given out if it is hurt, or if it `is_wanted`.
    pub fn handle_exchange(&mut self, exchange: &Exchange<'_>, is_wanted: bool) {
        self.handle_time(exchange.time);
        let start = *self.start.get_or_insert(exchange.time);
        self.responses += u64::from(exchange.outcome != Outcome::Unanswered);
        if exchange.outcome == Outcome::Orphan {
            let was_asked = self.was_asked[key(exchange.server) as usize % ASKED_SLOTS];
            return self.orphans += u64::from(was_asked && exchange.time - start > SECOND);
        }
        if exchange.outcome == Outcome::Unanswered {
            self.bursts.add_loss(exchange.server, exchange.time);
        }
        let background = self.background();
        let (client, server, domain) = (
            key(exchange.client),
            key(exchange.server),
            key(exchange.domain()),
        );
        self.was_asked[server as usize % ASKED_SLOTS] = true;
        let exchange = &Exchange {
            rd: exchange.rd && !self.roles.is_to_name_server(exchange, server),
            ..*exchange
        };
        let is_from_resolver = self
            .roles
            .is_from_resolver(exchange, client, server, domain);
        self.links.learn_aliases(exchange);
        if !is_from_resolver {
            self.clients
                .handle(exchange, client, domain, &mut self.ended);
        }
        if is_from_resolver || !exchange.rd {
            self.sides.upstream.add(exchange);
            let fault = self.zones.handle(exchange, background, &mut self.ended);
            if background.has_clients {
                self.links.add_step(exchange, fault);
            }
            if exchange.outcome != Outcome::Unanswered {
                self.quickest_upstream = Some(
                    self.quickest_upstream
                        .map_or(exchange.wait, |quickest| quickest.min(exchange.wait)),
                );
            }
            return;
        }

        self.sides.clients.add(exchange);
        self.roles.handle_lookup(exchange, client, server, domain);
        self.resolvers
            .handle(exchange, server, domain, &mut self.ended);
        let may_have_waited = exchange.wait >= self.quickest_upstream.unwrap_or(USUAL_HIT);
        // Until some upstream query has been seen, only the first few lookups are held to look for theirs.
        let may_be_linked = may_have_waited
            && (self.sides.upstream.queries > 0 || self.sides.clients.queries < 1000);
        if is_wanted || may_be_linked || exchange.has_failed() || exchange.wait > self.slow {
            self.links.add_lookup(exchange);
        } else {
            self.cache_waits.add(exchange.server, exchange.wait, true);
        }
    }

    /// Lets time pass, so that incidents end on a link that has gone quiet.
    #[inline]
    pub fn handle_time(&mut self, now: Time) {
        self.now = now;
        if now >= self.next_sweep {
            self.next_sweep = now + SWEEP_EVERY;
            self.zones.sweep(now, self.background(), &mut self.ended);
            self.clients.sweep(now, &mut self.ended);
        }
    }

    /// A lookup for which nothing more can be done. With `at_end`, that is any.
    #[inline]
    pub fn poll_lookup(&mut self, at_end: bool) -> Option<Lookup> {
        let mut lookup = self.links.poll(if at_end { Time::MAX } else { self.now })?;
        if let Some(wait) = lookup.wait.filter(|_| !lookup.has_failed()) {
            self.cache_waits
                .add(&lookup.resolver, wait, lookup.steps.is_empty());
        }
        lookup.is_upstream_seen =
            !lookup.steps.is_empty() || self.cache_waits.has_misses(&lookup.resolver);
        Some(lookup)
    }

    #[inline]
    fn background(&self) -> Background {
        Background {
            tap_loss: self.orphans as f64 / (self.responses + 10) as f64,
            has_responses: self.responses > 0,
            has_clients: self.sides.clients.queries > 0,
        }
    }

    /// All that may be an incident so far.
    pub fn candidates(&self) -> Vec<Candidate> {
        let background = self.background();
        let mut candidates = self.ended.candidates.clone();
        candidates.extend(self.zones.open(self.now, background));
        candidates.extend(self.resolvers.open(background));
        candidates.extend(self.clients.open(self.now));
        if !background.has_responses {
            candidates.retain(|candidate| candidate.kind == Kind::QueryLoop);
        }
        let mut candidates = consolidate(candidates);
        for candidate in &mut candidates {
            let evidence = &candidate.evidence;
            candidate.resolver = match candidate.is_client_side {
                true => evidence
                    .servers
                    .top()
                    .and_then(|server| self.roles.resolver_of(&server)),
                false => evidence.senders.top().and_then(|sender| {
                    self.roles
                        .resolver_of(&sender)
                        .or((evidence.senders.len() == 1).then_some(sender))
                }),
            };
        }
        candidates
    }

    /// Forgets the candidates that ended before `time`, for an explainer that runs without end.
    pub fn forget_before(&mut self, time: Time) {
        self.ended
            .candidates
            .retain(|candidate| candidate.evidence.last >= time);
    }

    pub fn sides(&self) -> Sides {
        Sides {
            resolvers: self
                .cache_waits
                .views(|resolver| self.roles.outgoing_addresses(resolver)),
            ..self.sides.clone()
        }
    }

    pub fn loss_bursts(&self) -> Vec<LossBurst> {
        self.bursts
            .finish(self.now - self.start.unwrap_or(self.now))
    }

    pub fn zones_of_server(&self) -> BTreeMap<Text, Vec<Text>> {
        self.zones.zones_of_server()
    }

    /// What this traffic cannot show.
    pub fn limits(&self) -> Vec<String> {
        let Background {
            tap_loss,
            has_responses,
            has_clients,
        } = self.background();
        let queries = self.sides.clients.queries + self.sides.upstream.queries;
        let overflow = self.roles.overflow
            + self.zones.overflow
            + self.resolvers.overflow
            + self.clients.overflow
            + self.links.overflow
            + self.bursts.overflow
            + self.ended.overflow;
        let mut limits = Vec::new();
        if queries == 0 {
            limits.push(
                "The capture shows no query with its outcome, so there is nothing to judge.".into(),
            );
        } else if !has_responses {
            limits.push("The capture holds no response, so silence cannot be told from a route past the tap.".into());
        } else if !has_clients {
            limits.push("Only queries to name servers are seen, so the harm to resolvers' clients is unknown.".into());
        } else if self.sides().resolvers.is_empty() && self.sides.upstream.queries > 0 {
            limits.push("No resolver is seen from both sides, so lookups cannot be linked to the queries made for them.".into());
        } else if self.sides.upstream.queries == 0 {
            limits.push("Only the clients' side is seen, so hits, misses and faults of name servers cannot be told. Capture at the resolver to see them.".into());
        }
        if tap_loss > 0.01 && self.orphans >= 10 && queries > 0 {
            limits.push(format!("{} of the responses have no query, so the tap misses packets, and some lookups only seem unanswered.", percent(tap_loss)));
        }
        if overflow > 0 {
            limits.push(format!(
                "A table was full {} times, so an incident may be missing; raise --memory.",
                count(overflow)
            ));
        }
        limits
    }
}
