//! Learns which server has which zone, and watches how each answers.

use std::collections::BTreeMap;

use super::candidate::{Candidate, Ended, Kind};
use super::episode::{Bad, Episode, Named};
use super::exchange::{Exchange, Outcome};
use super::{MILLISECOND, SECOND, Time, ancestors, is_within, key};
use crate::{Map, Text};

/// A response is slow if it takes this much longer than the server's usual time, and three times as long.
const SLOWER_BY: f64 = (150 * MILLISECOND) as f64;
/// Bad outcomes within less time than this may be one hiccup.
const MIN_DURATION: Time = 3 * SECOND;
/// A server is lossy if it clearly loses more than this share, on top of what the tap loses.
const USUAL_LOSS: f64 = 0.15;
/// The zone of a query to another resolver, which answers for any.
const FORWARDED: &str = "";

/// What is watched: a kind of fault, a zone, and for some kinds one server.
type Subject = (Kind, u64, u64);

#[derive(Default)]
struct Server {
    address: Text,
    /// A running mean of its response times that were not slow, and how many there were.
    usual: f64,
    samples: u32,
    zones: Named,
}

pub(super) struct Zones {
    /// How many servers each zone is known to have.
    server_counts: Map<u64, u32>,
    /// Pairs of a zone and a server that has it.
    served: Map<(u64, u64), ()>,
    servers: Map<u64, Server>,
    episodes: Map<Subject, (Text, Episode)>,
    has_tcp: bool,
    capacity: usize,
    pub(super) overflow: u64,
}

/// What the explainer knows of the capture as a whole.
#[derive(Clone, Copy)]
pub(super) struct Background {
    pub(super) tap_loss: f64,
    pub(super) has_responses: bool,
    pub(super) has_clients: bool,
}

impl Zones {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            server_counts: Map::default(),
            served: Map::default(),
            servers: Map::default(),
            episodes: Map::default(),
            has_tcp: false,
            capacity,
            overflow: 0,
        }
    }

    /// Takes a query to a name server or, if it has RD set, to another resolver. Returns what was wrong with it.
    pub(super) fn handle(
        &mut self,
        exchange: &Exchange<'_>,
        background: Background,
        ended: &mut Ended,
    ) -> Option<Kind> {
        let server = key(exchange.server);
        let zone = if exchange.rd {
            FORWARDED
        } else {
            self.learn(exchange, server)
        };
        let zone_key = key(zone);
        self.has_tcp |= exchange.is_tcp;
        let usual = self.usual_time(exchange, server, zone);
        let is_answered = exchange.outcome != Outcome::Unanswered;
        let is_sound = matches!(exchange.outcome, Outcome::Answered | Outcome::NoSuchName);
        let lameness = lameness(exchange, zone);
        let is_slow = usual.map(|usual| is_slow(exchange.wait as f64, usual));
        let is_expired = exchange
            .signature_expiry
            .map(|expiry| expiry < exchange.time);
        let is_cut_off = if exchange.is_tcp {
            Some(!is_answered)
        } else {
            exchange.tc.then_some(true)
        };

        // For each kind of fault, whether this exchange shows it, speaks against it, or says nothing.
        let verdicts = [
            (
                Kind::ServerSilent,
                (!exchange.is_tcp).then_some(!is_answered),
                0.0,
            ),
            (
                Kind::ZoneSilent,
                (!exchange.is_tcp).then_some(!is_answered),
                0.0,
            ),
            (
                Kind::Lame,
                (is_sound || lameness.is_some()).then_some(lameness.is_some()),
                0.0,
            ),
            (
                Kind::Dnssec,
                is_expired,
                exchange.signature_expiry.unwrap_or(0) as f64,
            ),
            (Kind::TcpBlocked, is_cut_off, 0.0),
            (Kind::Slow, is_slow, exchange.wait as f64),
        ];
        let mut fault = None;
        for (kind, is_bad, value) in
            verdicts
                .into_iter()
                .take(if exchange.rd { 1 } else { verdicts.len() })
        {
            let Some(is_bad) = is_bad else { continue };
            let subject = (
                kind,
                zone_key,
                if kind == Kind::ServerSilent {
                    server
                } else {
                    0
                },
            );
            if let Some((_, episode)) = self.episodes.get(&subject)
                && episode.has_ended(exchange.time)
            {
                self.end(subject, background, ended);
            }
            if is_bad {
                let (detail, usual) = (lameness.unwrap_or_default(), usual.unwrap_or(0.0));
                let bad = Bad {
                    time: exchange.time,
                    server: exchange.server,
                    sender: exchange.client,
                    detail,
                    value,
                    usual,
                };
                self.add_bad(subject, zone, &bad);
                fault = fault.or(Some(kind));
            } else if let Some((_, episode)) = self.episodes.get_mut(&subject)
                // One server's good answers do not clear another.
                && (kind == Kind::ZoneSilent || kind == Kind::TcpBlocked || episode.involves(exchange.server))
            {
                episode.add_good();
            }
        }
        fault
    }

    fn add_bad(&mut self, subject: Subject, zone: &str, bad: &Bad<'_>) {
        if self.episodes.len() >= self.capacity / 4 && !self.episodes.contains_key(&subject) {
            self.overflow += 1;
            return;
        }
        self.episodes
            .entry(subject)
            .or_insert_with(|| (zone.into(), Episode::default()))
            .1
            .add_bad(bad);
    }

    /// Notes what a response says of zones and their servers. Returns the zone that was asked.
    fn learn<'a>(&mut self, exchange: &Exchange<'a>, server: u64) -> &'a str {
        let Exchange { qname, zone, .. } = *exchange;
        let named = Some(zone).filter(|zone| !zone.is_empty() && is_within(qname, zone));
        // The parent answers for a DS record.
        let mut above = ancestors(qname).skip(usize::from(exchange.qtype == "DS"));
        let known = above.find(|name| self.served.contains_key(&(key(name), server)));
        if exchange.is_referral() {
            let child = named.unwrap_or(exchange.domain());
            let is_downward = child != "." && known.is_none_or(|known| !is_within(known, child));
            if is_downward {
                for address in exchange
                    .glue
                    .split(' ')
                    .filter(|address| !address.is_empty())
                {
                    self.add_server(child, key(address));
                }
                let parent = known.or(ancestors(child).nth(1)).unwrap_or(".");
                self.add_server(parent, server);
                return parent;
            }
        }
        if let Some(zone) = named.filter(|_| exchange.aa) {
            self.add_server(zone, server);
            return zone;
        }
        let deepest = || {
            ancestors(qname).find(|name| {
                *name == exchange.domain() || self.server_counts.contains_key(&key(name))
            })
        };
        let zone = known.or_else(deepest).unwrap_or(qname);
        if exchange.aa {
            self.add_server(zone, server);
        }
        zone
    }

    fn add_server(&mut self, zone: &str, server: u64) {
        if self.served.len() >= 4 * self.capacity {
            // It is all learned again from the next referrals.
            self.overflow += 1;
            self.served.clear();
            self.server_counts.clear();
        }
        if self.served.insert((key(zone), server), ()).is_none() {
            *self.server_counts.entry(key(zone)).or_default() += 1;
        }
    }

    /// The server's usual response time before this one, if this one can be compared with it.
    fn usual_time(&mut self, exchange: &Exchange<'_>, server: u64, zone: &str) -> Option<f64> {
        if self.servers.len() >= self.capacity && !self.servers.contains_key(&server) {
            self.overflow += 1;
            return None;
        }
        let server = self.servers.entry(server).or_insert_with(|| Server {
            address: exchange.server.into(),
            ..Server::default()
        });
        if zone != FORWARDED && server.zones.len() < 4 {
            server.zones.add(zone, 1);
        }
        if exchange.outcome == Outcome::Unanswered || exchange.was_resent() || exchange.is_tcp {
            return None;
        }
        let usual = (server.samples > 0).then_some(server.usual);
        if !usual.is_some_and(|usual| is_slow(exchange.wait as f64, usual)) {
            server.samples = (server.samples + 1).min(20);
            server.usual += (exchange.wait as f64 - server.usual) / f64::from(server.samples);
        }
        usual
    }

    fn end(&mut self, subject: Subject, background: Background, ended: &mut Ended) {
        if let Some((zone, episode)) = self.episodes.remove(&subject) {
            ended.extend(self.judge(subject, &zone, &episode, background));
        }
    }

    pub(super) fn sweep(&mut self, now: Time, background: Background, ended: &mut Ended) {
        let mut over: Vec<_> = self
            .episodes
            .iter()
            .filter(|(_, (_, episode))| episode.has_ended(now))
            .map(|(subject, _)| *subject)
            .collect();
        over.sort_unstable();
        over.into_iter()
            .for_each(|subject| self.end(subject, background, ended));
    }

    pub(super) fn open(
        &self,
        now: Time,
        background: Background,
    ) -> impl Iterator<Item = Candidate> {
        self.episodes
            .iter()
            .filter_map(move |(subject, (zone, episode))| {
                let candidate = self.judge(*subject, zone, episode, background)?;
                // An answer that fits in UDP says nothing of TCP, so only time can end that.
                let has_faded = candidate.kind == Kind::TcpBlocked
                    && now - candidate.evidence.last > 30 * SECOND;
                Some(Candidate {
                    ongoing: candidate.ongoing && !has_faded,
                    ..candidate
                })
            })
    }

    fn judge(
        &self,
        (kind, zone_key, _): Subject,
        zone: &Text,
        episode: &Episode,
        background: Background,
    ) -> Option<Candidate> {
        let is_silence = matches!(kind, Kind::ServerSilent | Kind::ZoneSilent);
        if is_silence && !background.has_responses {
            return None;
        }
        let (kind, evidence) = match (kind, episode.outage()) {
            (_, Some(outage)) => (kind, outage),
            (Kind::ServerSilent, None) => (
                Kind::Lossy,
                episode.above(USUAL_LOSS + background.tap_loss)?,
            ),
            (Kind::Lame | Kind::Dnssec | Kind::Slow, None) => (kind, episode.above(0.5)?),
            _ => return None,
        };
        let is_by_chance =
            is_silence && background.tap_loss.powi(evidence.count.min(1000) as i32) > 1e-8;
        let known_servers = self.server_counts.get(&zone_key).copied().unwrap_or(0) as usize;
        let is_enough = match kind {
            Kind::ZoneSilent => {
                evidence.servers.len() >= known_servers.min(2)
                    && evidence.duration() >= MIN_DURATION
            }
            Kind::Slow | Kind::TcpBlocked | Kind::Lossy => evidence.duration() >= MIN_DURATION,
            // On a name server's own tap, strangers ask for zones that it never had.
            Kind::Lame => {
                known_servers > 0 || evidence.senders.len() <= 2 && background.has_clients
            }
            _ => true,
        };
        if is_by_chance || !is_enough {
            return None;
        }
        // A capture of UDP alone, or a resolver that does not validate, shows the same and hurts nobody.
        let min_hurt = match kind {
            Kind::TcpBlocked
                if background.has_clients || !self.has_tcp || evidence.senders.len() > 2 =>
            {
                3
            }
            Kind::Dnssec if background.has_clients => 1,
            _ => 0,
        };
        let zone = Some(zone.clone()).filter(|zone| **zone != *FORWARDED);
        Some(Candidate {
            good: episode.good,
            min_hurt,
            ..Candidate::new(kind, zone, evidence, episode.is_unbroken())
        })
    }

    pub(super) fn zones_of_server(&self) -> BTreeMap<Text, Vec<Text>> {
        self.servers
            .values()
            .map(|server| (server.address.clone(), server.zones.frequent(0.0)))
            .collect()
    }
}

fn is_slow(wait: f64, usual: f64) -> bool {
    wait > (3.0 * usual).max(usual + SLOWER_BY)
}

/// How a response from a server of `zone` is lame, if it is.
fn lameness(exchange: &Exchange<'_>, zone: &str) -> Option<&'static str> {
    match exchange.outcome {
        Outcome::Refused => Some("REFUSED"),
        Outcome::ServerFailure => Some("SERVFAIL"),
        // A referral must lead down towards the name.
        _ if exchange.is_referral()
            && !exchange.zone.is_empty()
            && is_within(zone, exchange.zone) =>
        {
            Some("without authority")
        }
        _ => None,
    }
}
