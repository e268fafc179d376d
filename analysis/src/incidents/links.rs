//! Links each client's lookup to the upstream queries that were made for it.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::candidate::Kind;
use super::exchange::{Exchange, Outcome};
use super::{MILLISECOND, SECOND, Time, ancestors, key};
use crate::{Map, Text};

/// How long a lookup that got no answer is taken to have waited.
pub(super) const PATIENCE: Time = 5 * SECOND;
/// How long an upstream query is remembered.
const MEMORY: Time = 20 * SECOND;
const MAX_CHAIN: usize = 8;
/// Of one name, and of one lookup.
const MAX_STEPS: usize = 64;

/// An upstream query.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Step {
    pub time: Time,
    pub sender: Text,
    pub server: Text,
    pub qname: Text,
    pub qtype: Text,
    pub is_tcp: bool,
    /// `None` if no response came.
    pub wait: Option<Time>,
    /// What came back, in words.
    pub result: Text,
    pub(super) is_faulty: bool,
}

/// A client's lookup, once all that was done for it is known.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lookup {
    pub time: Time,
    pub client: Text,
    pub client_port: u16,
    pub id: u16,
    pub resolver: Text,
    /// The name that was asked for, and those that it is an alias of.
    pub names: Vec<Text>,
    pub qtype: Text,
    pub(super) outcome: Outcome,
    /// `None` if no response came.
    pub wait: Option<Time>,
    /// From the last send, if it was sent again.
    pub wait_after_resend: Option<Time>,
    pub steps: Vec<Step>,
    /// Whether the resolver's upstream side is seen at all.
    pub is_upstream_seen: bool,
}

impl Lookup {
    pub fn has_failed(&self) -> bool {
        self.outcome.is_failure()
    }

    pub fn waited(&self) -> Time {
        self.wait.unwrap_or(PATIENCE)
    }

    pub fn is_hurt(&self, slow: Time) -> bool {
        self.has_failed() || self.waited() > slow
    }

    pub fn result(&self) -> &'static str {
        outcome_text(self.outcome)
    }
}

fn outcome_text(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Answered | Outcome::Orphan => "answered",
        Outcome::NoSuchName => "NXDOMAIN",
        Outcome::ServerFailure => "SERVFAIL",
        Outcome::Refused => "REFUSED",
        Outcome::Rejected => "rejected",
        Outcome::Unanswered => "no response",
    }
}

fn describe(exchange: &Exchange<'_>, fault: Option<Kind>) -> String {
    match exchange.outcome {
        _ if exchange.tc => "truncated".into(),
        _ if fault == Some(Kind::Dnssec) => "answered with an expired signature".into(),
        Outcome::Answered if exchange.is_referral() && exchange.zone.is_empty() => {
            "referral".into()
        }
        Outcome::Answered if exchange.is_referral() => format!("referral to {}", exchange.zone),
        Outcome::Answered if !exchange.cname_chain.is_empty() => {
            format!("alias of {}", exchange.cname_chain.replace(' ', ", then "))
        }
        Outcome::Answered if !exchange.has_answers => "no such record".into(),
        outcome => outcome_text(outcome).into(),
    }
}

pub(super) struct Links {
    /// By name, oldest first.
    steps: Map<u64, VecDeque<Step>>,
    /// The time and the name of each of those.
    order: VecDeque<(Time, u64)>,
    aliases: Map<u64, Text>,
    /// By when they ended, and then by arrival.
    waiting: BTreeMap<(Time, u64), Lookup>,
    arrivals: u64,
    capacity: usize,
    pub(super) overflow: u64,
}

impl Links {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            steps: Map::default(),
            order: VecDeque::new(),
            aliases: Map::default(),
            waiting: BTreeMap::new(),
            arrivals: 0,
            capacity,
            overflow: 0,
        }
    }

    #[inline]
    pub(super) fn learn_aliases(&mut self, exchange: &Exchange<'_>) {
        let mut name = exchange.qname;
        for target in exchange
            .cname_chain
            .split(' ')
            .filter(|target| !target.is_empty())
        {
            if self.aliases.len() >= self.capacity {
                // The aliases in use are soon seen again.
                self.aliases.clear();
            }
            let known = self
                .aliases
                .entry(key(name))
                .or_insert_with(|| target.into());
            if **known != *target {
                *known = target.into();
            }
            name = target;
        }
    }

    pub(super) fn add_step(&mut self, exchange: &Exchange<'_>, fault: Option<Kind>) {
        while let Some(&(time, name)) = self.order.front()
            && (time < exchange.time - MEMORY || self.order.len() >= self.capacity)
        {
            self.order.pop_front();
            self.overflow += u64::from(time > exchange.time - SECOND);
            if self
                .steps
                .get_mut(&name)
                .is_some_and(|steps| steps.pop_front().is_none() || steps.is_empty())
            {
                self.steps.remove(&name);
            }
        }
        let name = key(exchange.qname);
        self.order.push_back((exchange.time, name));
        self.steps.entry(name).or_default().push_back(Step {
            time: exchange.time,
            sender: exchange.client.into(),
            server: exchange.server.into(),
            qname: exchange.qname.into(),
            qtype: exchange.qtype.into(),
            is_tcp: exchange.is_tcp,
            wait: (exchange.outcome != Outcome::Unanswered).then_some(exchange.wait),
            result: describe(exchange, fault).into(),
            is_faulty: fault.is_some(),
        });
    }

    pub(super) fn add_lookup(&mut self, exchange: &Exchange<'_>) {
        let lookup = Lookup {
            time: exchange.time,
            client: exchange.client.into(),
            client_port: exchange.client_port,
            id: exchange.id,
            resolver: exchange.server.into(),
            names: vec![exchange.qname.into()],
            qtype: exchange.qtype.into(),
            outcome: exchange.outcome,
            wait: (exchange.outcome != Outcome::Unanswered).then_some(exchange.wait),
            wait_after_resend: exchange.was_resent().then_some(exchange.last_wait),
            steps: Vec::new(),
            is_upstream_seen: false,
        };
        self.arrivals += 1;
        self.waiting.insert(
            (lookup.time + lookup.waited().min(MEMORY), self.arrivals),
            lookup,
        );
    }

    /// A lookup that ended before `now`, with its steps.
    #[inline]
    pub(super) fn poll(&mut self, now: Time) -> Option<Lookup> {
        let is_full = self.waiting.len() > self.capacity;
        let first = self
            .waiting
            .first_entry()
            .filter(|first| first.key().0 < now || is_full)?;
        self.overflow += u64::from(first.key().0 >= now);
        let mut lookup = first.remove();
        while let Some(target) = lookup
            .names
            .last()
            .and_then(|name| self.aliases.get(&key(name)))
            && lookup.names.len() < MAX_CHAIN
            && !lookup.names.contains(target)
        {
            lookup.names.push(target.clone());
        }
        if !self.steps.is_empty() {
            lookup.steps = self.steps_of(&lookup);
        }
        Some(lookup)
    }

    /// The queries for a lookup's names, or for names above them, that were under way while it waited.
    fn steps_of(&self, lookup: &Lookup) -> Vec<Step> {
        let end = lookup.time + lookup.waited();
        let was_awaited = |step: &&Step| match step.wait {
            // A prefetch begins during a lookup, and ends after it.
            Some(wait) => {
                (lookup.time..=end + MILLISECOND).contains(&(step.time + wait))
                    || (step.is_faulty
                        && step.time <= end
                        && step.time + wait >= end
                        && lookup.waited() > SECOND)
            }
            None => {
                step.time <= end
                    && step.time >= lookup.time - lookup.waited().min(SECOND)
                    && lookup.waited() > 20 * MILLISECOND
            }
        };
        let mut asked: Vec<&str> = lookup
            .names
            .iter()
            .flat_map(|name| ancestors(name))
            .collect();
        asked.sort_unstable();
        asked.dedup();

        let mut steps = Vec::new();
        for of_name in asked
            .into_iter()
            .filter_map(|name| self.steps.get(&key(name)))
        {
            let recent = of_name
                .iter()
                .rev()
                .take(MAX_STEPS)
                .take_while(|step| step.time >= lookup.time - PATIENCE);
            // A minimised query has type A or NS, and validation needs DS and DNSKEY.
            let is_relevant = |step: &&Step| {
                step.qtype == lookup.qtype
                    || matches!(&*step.qtype, "A" | "NS" | "DS" | "DNSKEY" | "CNAME")
            };
            steps.extend(recent.filter(was_awaited).filter(is_relevant).cloned());
        }
        steps.sort_by_key(|step| step.time);
        steps.truncate(MAX_STEPS);
        steps
    }
}
