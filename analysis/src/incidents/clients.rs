//! Watches what clients ask for: floods of random names, loops, and search suffixes.

use super::candidate::{Candidate, Ended, Kind};
use super::episode::{Bad, Evidence};
use super::exchange::{Exchange, Outcome};
use super::{SECOND, Time, key};
use crate::{Map, Text};

/// A flood or a loop has at least so many queries, at this rate, with no longer gap.
const MIN_QUERIES: u64 = 100;
const MIN_RATE: f64 = 5.0;
const MAX_GAP: Time = 2 * SECOND;

const MIN_SEARCHES: u64 = 20;
const MAX_SEARCH_GAP: Time = 60 * SECOND;
/// How many of a flood's first names are checked for being distinct.
const SAMPLED_NAMES: usize = 100;
/// Of each client, so many frequent questions and so many missing names are remembered.
const REMEMBERED: usize = 3;

#[derive(Clone, Copy, Default)]
struct Repeated {
    question: u64,
    count: u32,
    first: Time,
    last: Time,
}

#[derive(Default)]
struct Client {
    repeated: [Repeated; REMEMBERED],
    /// The latest names that did not exist, with when that was said and their domain's length.
    missing: Vec<(Time, Box<str>, usize)>,
    last: Time,
}

/// Queries in quick succession.
#[derive(Default)]
struct Burst {
    zone: Text,
    evidence: Evidence,
    names: Vec<u64>,
    /// The zone's other queries meanwhile.
    others: u64,
}

pub(super) struct Clients {
    clients: Map<u64, Client>,
    bursts: Map<(Kind, u64), Burst>,
    capacity: usize,
    pub(super) overflow: u64,
}

impl Clients {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            clients: Map::default(),
            bursts: Map::default(),
            capacity,
            overflow: 0,
        }
    }

    #[inline]
    pub(super) fn handle(
        &mut self,
        query: &Exchange<'_>,
        client: u64,
        domain: u64,
        ended: &mut Ended,
    ) {
        let name = key(query.qname);
        let bad = Bad {
            time: query.time,
            server: query.server,
            sender: query.client,
            ..Bad::default()
        };
        // Block lists and reverse zones are asked for names that do not exist all day long.
        let is_listing = || {
            query.qname.ends_with(".arpa")
                || query
                    .qname
                    .split('.')
                    .take(4)
                    .all(|label| label.parse::<u8>().is_ok())
        };
        if (query.outcome == Outcome::NoSuchName || query.has_failed())
            && query.qname != query.domain()
            && !is_listing()
        {
            if let Some(flood) = self.burst(
                (Kind::RandomSubdomains, domain),
                query.domain(),
                query.time,
                ended,
            ) {
                flood.evidence.add(&Bad {
                    value: f64::from(query.has_failed()),
                    ..bad
                });
                flood
                    .names
                    .extend((flood.names.len() < SAMPLED_NAMES).then_some(name));
            }
        } else if let Some(flood) = self.bursts.get_mut(&(Kind::RandomSubdomains, domain)) {
            flood.others += 1;
        }

        if self.clients.len() >= self.capacity && !self.clients.contains_key(&client) {
            self.overflow += 1;
            return;
        }
        let state = self.clients.entry(client).or_default();
        state.last = query.time;
        let searched = state.take_searches(query);
        let question = name ^ key(query.qtype).rotate_left(1);
        // A client that repeats a question whose answer may not be kept ignores nothing.
        let repeated = (query.cache_ttl > 0).then(|| state.count(question, query.time));

        for (name, domain_bytes) in searched {
            let (suffix, domain) = (
                &name[query.qname.len() + 1..],
                name.get(name.len() - domain_bytes..).unwrap_or(&name),
            );
            let zone = if domain.len() < suffix.len() {
                domain
            } else {
                suffix
            };
            if let Some(search) =
                self.burst((Kind::SearchList, key(zone)), suffix, query.time, ended)
            {
                search.evidence.add(&Bad {
                    detail: &name,
                    ..bad
                });
                if suffix.len() < search.zone.len() {
                    search.zone = suffix.into();
                }
            }
        }
        if let Some(repeated) = repeated.filter(|repeated| u64::from(repeated.count) >= MIN_QUERIES)
            && let Some(Burst { evidence, .. }) =
                self.burst((Kind::QueryLoop, client ^ question), "", query.time, ended)
        {
            evidence.add(&Bad {
                detail: &format!("{} {}", query.qname, query.qtype),
                ..bad
            });
            evidence.first = repeated.first;
            evidence.count = repeated.count.into();
            evidence.sum = evidence.sum.max(query.cache_ttl.into());
        }
    }

    fn burst(
        &mut self,
        subject: (Kind, u64),
        zone: &str,
        now: Time,
        ended: &mut Ended,
    ) -> Option<&mut Burst> {
        match self.bursts.get(&subject) {
            Some(burst) if burst.has_ended(subject.0, now) => {
                ended.extend(
                    self.bursts
                        .remove(&subject)
                        .and_then(|burst| burst.judge(subject.0)),
                );
            }
            None if self.bursts.len() >= self.capacity / 4 => {
                self.overflow += 1;
                return None;
            }
            _ => {}
        }
        Some(self.bursts.entry(subject).or_insert_with(|| Burst {
            zone: zone.into(),
            ..Burst::default()
        }))
    }

    pub(super) fn sweep(&mut self, now: Time, ended: &mut Ended) {
        self.clients
            .retain(|_, client| now - client.last <= 5 * MAX_GAP);
        let over = self
            .bursts
            .extract_if(|subject, burst| burst.has_ended(subject.0, now));
        ended.extend(over.filter_map(|(subject, burst)| burst.judge(subject.0)));
    }

    pub(super) fn open(&self, now: Time) -> impl Iterator<Item = Candidate> {
        self.bursts.iter().filter_map(move |(subject, burst)| {
            Some(Candidate {
                ongoing: !burst.has_ended(subject.0, now),
                ..burst.judge(subject.0)?
            })
        })
    }
}

impl Client {
    /// Counts a question, if it is among the client's most frequent (Misra and Gries).
    #[inline]
    fn count(&mut self, question: u64, now: Time) -> Repeated {
        let fresh = Repeated {
            question,
            count: 1,
            first: now,
            last: now,
        };
        if let Some(known) = self
            .repeated
            .iter_mut()
            .find(|known| known.question == question)
        {
            *known = if now - known.last > MAX_GAP {
                fresh
            } else {
                Repeated {
                    count: known.count.saturating_add(1),
                    last: now,
                    ..*known
                }
            };
            return *known;
        }
        if let Some(weakest) = self.repeated.iter_mut().min_by_key(|known| {
            if now - known.last > MAX_GAP {
                0
            } else {
                known.count
            }
        }) {
            *weakest = fresh;
        }
        fresh
    }

    /// The names that did not exist just now, and that are this query's name with a suffix.
    #[inline]
    fn take_searches(&mut self, query: &Exchange<'_>) -> Vec<(Box<str>, usize)> {
        self.missing
            .retain(|(told, ..)| query.time - told <= MAX_GAP);
        let is_extended = |name: &str| {
            name.strip_prefix(query.qname)
                .is_some_and(|suffix| suffix.starts_with('.'))
        };
        let searched = self
            .missing
            .extract_if(.., |(_, name, _)| is_extended(name))
            .map(|(_, name, domain)| (name, domain))
            .collect();
        if query.outcome == Outcome::NoSuchName && query.rd {
            // A and AAAA are asked together, for each of several suffixes.
            self.missing
                .drain(..(self.missing.len() + 1).saturating_sub(4 * REMEMBERED));
            self.missing.push((
                query.time + query.wait,
                query.qname.into(),
                query.domain().len(),
            ));
        }
        searched
    }
}

impl Burst {
    fn has_ended(&self, kind: Kind, now: Time) -> bool {
        now - self.evidence.last
            > if kind == Kind::SearchList {
                MAX_SEARCH_GAP
            } else {
                MAX_GAP
            }
    }

    fn judge(&self, kind: Kind) -> Option<Candidate> {
        let queries = self.evidence.count;
        let is_rapid = queries >= MIN_QUERIES
            && queries as f64 >= MIN_RATE * self.evidence.duration() as f64 / SECOND as f64;
        let is_enough = match kind {
            Kind::SearchList => queries >= MIN_SEARCHES,
            Kind::RandomSubdomains => {
                is_rapid && queries >= self.others && self.has_distinct_names()
            }
            _ => is_rapid,
        };
        let zone = Some(self.zone.clone()).filter(|zone| !zone.is_empty());
        is_enough.then(|| Candidate {
            is_client_side: true,
            ..Candidate::new(kind, zone, self.evidence.clone(), true)
        })
    }

    /// Each name may be asked for as A and as AAAA.
    fn has_distinct_names(&self) -> bool {
        let mut names = self.names.clone();
        names.sort_unstable();
        names.dedup();
        5 * names.len() >= 2 * self.names.len()
    }
}
