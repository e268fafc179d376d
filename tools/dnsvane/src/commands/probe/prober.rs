//! Sends the probes, and notices a resolver that refuses them or fetches for them.
//!
//! Each name is first asked for with a private type that no client uses. A cache cannot hold that answer, so if the
//! resolver knows that there is no such record, it went to find out, and would do the same for every probe.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use dnsvane_capture::Packet;
use dnsvane_capture::dns::{Message, Rcode, Type};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::Serialize;

use crate::resolver_client::{self, Asking, ResolverClient};
use crate::system::{self, Interrupt};

const PRIVATE_TYPES: std::ops::RangeInclusive<u16> = 65_300..=65_534;
/// Probes in a row that are refused before a name is given up.
const REFUSALS: u32 = 3;
/// A resolver that has never answered is given up after this long.
const SILENCE: Duration = Duration::from_secs(8);
const MAX_WAIT: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Obstacle {
    Refuses,
    Fetches,
    /// It answers from a zone of its own, or offers no recursion.
    NotCached,
}

#[derive(Debug, Serialize)]
pub(super) struct Watched {
    pub(super) name: String,
    pub(super) rtype: String,
    pub(super) probes: u64,
    pub(super) hits: u64,
    pub(super) obstacle: Option<Obstacle>,
    #[serde(skip)]
    question: (Vec<u8>, Type),
    #[serde(skip)]
    refusals: u32,
}

pub(super) struct Prober {
    resolver: ResolverClient,
    pub(super) watched: Vec<Watched>,
    /// The mean time between probes of one name, in seconds.
    every: f64,
    /// When each name is next due, and whether that is the test for fetching.
    due: BinaryHeap<Reverse<(Instant, usize, bool)>>,
    /// The same for the queries under way, by ID.
    asked: HashMap<u16, (usize, bool)>,
    rng: Xoshiro256PlusPlus,
}

impl Prober {
    pub(super) fn new(
        resolver: ResolverClient,
        questions: Vec<(Vec<u8>, Type)>,
        every: f64,
    ) -> Self {
        let watch = |question: (Vec<u8>, Type)| {
            let (name, rtype) = (
                crate::options::names::to_text(&question.0),
                question.1.to_string(),
            );
            Watched {
                name,
                rtype,
                probes: 0,
                hits: 0,
                obstacle: None,
                question,
                refusals: 0,
            }
        };
        let now = Instant::now();
        let due = (0..questions.len())
            .map(|index| Reverse((now, index, true)))
            .collect();
        let (watched, rng) = (
            questions.into_iter().map(watch).collect(),
            SeedableRng::seed_from_u64(system::random()),
        );
        Self {
            resolver,
            watched,
            every,
            due,
            asked: HashMap::new(),
            rng,
        }
    }

    /// Runs until interrupted, or until no name is left. Each message goes to `record` as a packet.
    pub(super) fn run(
        &mut self,
        interrupt: &Interrupt,
        mut record: impl FnMut(&Packet<'_>) -> bool,
    ) -> Result<()> {
        let (local, remote) = (self.resolver.local, self.resolver.remote);
        let mut record = |time, from, to, message: &[u8]| {
            record(&Packet {
                time,
                link: 101,
                data: &datagram(from, to, message),
                missing: 0,
            })
        };
        let (started, mut has_answered, mut last_error) = (Instant::now(), false, None);
        let mut is_recording = true;
        while is_recording
            && !interrupt.has_come()
            && let Some(&Reverse((due, index, is_test))) = self.due.peek()
        {
            let wait = due
                .saturating_duration_since(Instant::now())
                .max(self.resolver.wait());
            if self.watched[index].obstacle.is_some() {
                self.due.pop();
            } else if wait.is_zero() {
                let (query, time) = (self.next_query(index, is_test)?, system::now());
                match self.resolver.send(&query) {
                    Ok(sent) => is_recording = !sent || record(time, local, remote, &query),
                    Err(error) => last_error = Some(error),
                }
            }
            match self
                .resolver
                .receive(wait.min(MAX_WAIT))
                .map(|reply| reply.and_then(Message::new))
            {
                Ok(Some(reply)) => {
                    is_recording &= record(system::now(), remote, local, reply.bytes());
                    if let Some((index, is_test)) = self.asked.remove(&reply.id()) {
                        has_answered = true;
                        self.watched[index].handle_reply(reply, is_test);
                    }
                }
                Ok(None) => {}
                Err(error) => last_error = Some(error),
            }
            if !has_answered && (last_error.is_some() || started.elapsed() > SILENCE) {
                break;
            }
        }
        if !has_answered {
            let cause = last_error.map_or("no reply came".into(), |error| error.to_string());
            bail!(
                "{remote} does not answer ({cause}); check the address, and that the resolver lets this host ask"
            );
        }
        Ok(())
    }

    fn next_query(&mut self, index: usize, is_test: bool) -> Result<Vec<u8>> {
        // Exponential gaps cannot fall into step with a TTL.
        let gap = -(1.0 - self.rng.random::<f64>()).ln() * self.every;
        self.due.pop();
        self.due.push(Reverse((
            Instant::now() + Duration::from_secs_f64(gap),
            index,
            false,
        )));
        let (id, watched) = (self.rng.random(), &mut self.watched[index]);
        self.asked.insert(id, (index, is_test));
        watched.probes += u64::from(!is_test);
        let (asking, rtype) = if is_test {
            (
                Asking::CacheAndValidation,
                Type(self.rng.random_range(PRIVATE_TYPES)),
            )
        } else {
            (Asking::CacheOnly, watched.question.1)
        };
        resolver_client::query(id, asking, &watched.question.0, rtype)
    }
}

impl Watched {
    fn handle_reply(&mut self, reply: Message<'_>, is_test: bool) {
        let (flags, outline) = (reply.flags(), reply.outline());
        self.refusals = if outline.rcode == Rcode::REFUSED {
            self.refusals + 1
        } else {
            0
        };
        let says_there_is_none = || {
            reply
                .records()
                .flatten()
                .any(|record| record.rtype == Type::SOA)
        };
        // Some caches refuse only what they do not hold. A signed denial can be derived from the cache alone.
        let obstacle = match outline.rcode {
            Rcode::REFUSED => {
                (self.refusals >= REFUSALS && self.hits == 0).then_some(Obstacle::Refuses)
            }
            Rcode::NOERROR | Rcode::NXDOMAIN if flags.aa() || !flags.ra() => {
                Some(Obstacle::NotCached)
            }
            Rcode::NOERROR if is_test && !flags.ad() && says_there_is_none() => {
                Some(Obstacle::Fetches)
            }
            _ => None,
        };
        self.obstacle = self.obstacle.or(obstacle);
        self.hits += u64::from(
            !is_test
                && reply
                    .question()
                    .is_some_and(|question| reply.answer(&question).is_some()),
        );
    }
}

/// The IP packet that a tap would have seen, without checksums.
fn datagram(from: SocketAddr, to: SocketAddr, message: &[u8]) -> Vec<u8> {
    let length = (8 + message.len()) as u16;
    let udp = [from.port(), to.port(), length, 0].map(u16::to_be_bytes);
    let v6 = |address: IpAddr| match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    };
    // The meter takes a mapped address for the IPv4 one, so one header serves both.
    [
        &[0x60, 0, 0, 0][..],
        &length.to_be_bytes(),
        &[17, 64],
        &v6(from.ip()),
        &v6(to.ip()),
        udp.as_flattened(),
        message,
    ]
    .concat()
}
