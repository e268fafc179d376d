//! Finds DNS servers on other ports, after Kochanski and Andrews: a server is an address and port that answers a
//! well-formed query with the same ID and question. Servers that NAT has moved from a DNS port are kept apart, and
//! always metered.

use foldhash::fast::RandomState;
use hashbrown::HashMap;

use crate::copies::Sighting;
use crate::counters::{Counter, Counters};
use crate::dns::{Class, Message, Opcode, Section};
use crate::layers::transport::TcpHeader;
use crate::packet::{Endpoint, Nanos, Path, Payload, SECOND, Transport, be16};
use crate::timed::{Slot, TimedMap};

const LIFETIME: Nanos = 60 * SECOND;
const MAX_CANDIDATES: usize = 16_384;
const MAX_HELD_FOR_ONE: usize = 256;
const MAX_HELD_BYTES: usize = 16 << 20;
const MAX_SERVERS: usize = 65_536;
/// NetBIOS names, and LLMNR, borrow the DNS format.
const LOOKALIKE_PORTS: [u16; 2] = [137, 5355];

/// A DNS server that is not on one of the ports given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FoundServer {
    pub endpoint: Endpoint,
    pub packets: u64,
}

/// A packet with a query, kept until a reply proves its destination a server.
pub(crate) struct HeldQuery {
    pub(crate) time: Nanos,
    pub(crate) path: Path,
    pub(crate) sighting: Sighting,
    pub(crate) tcp: Option<TcpHeader>,
    pub(crate) data: Box<[u8]>,
    pub(crate) missing: usize,
}

impl HeldQuery {
    fn cost(&self) -> usize {
        self.data.len() + size_of::<Self>()
    }
}

/// How a server that clients ask on a DNS port comes to be seen on another.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Hidden {
    /// Its messages are seen on both sides of the NAT.
    Translated,
    /// Its queries are seen only after the NAT, and its responses only after that is undone.
    Redirected,
}

#[derive(Default)]
pub(crate) struct Discovery {
    behind_nat: HashMap<Endpoint, Hidden, RandomState>,
    /// The candidate that each client last asked.
    asked: TimedMap<Endpoint, Endpoint>,
    candidates: TimedMap<Endpoint, Vec<HeldQuery>>,
    held_bytes: usize,
    servers: HashMap<Endpoint, u64, RandomState>,
}

impl Discovery {
    pub(crate) fn knows(&self, server: &Endpoint) -> bool {
        self.servers.contains_key(server) || self.behind_nat.contains_key(server)
    }

    /// Whether one end of a path is a server that NAT has moved.
    #[inline]
    pub(crate) fn behind_nat(&self, path: &Path) -> Option<Hidden> {
        if self.behind_nat.is_empty() {
            return None;
        }
        self.behind_nat
            .get(&path.to)
            .or(self.behind_nat.get(&path.from))
            .copied()
    }

    pub(crate) fn add_behind_nat(
        &mut self,
        server: Endpoint,
        hidden: Hidden,
        counters: &mut Counters,
    ) -> Option<Hidden> {
        if self.behind_nat.len() == MAX_SERVERS {
            counters[Counter::DiscoveryOverflow] += 1;
            return None;
        }
        self.behind_nat.insert(server, hidden);
        Some(hidden)
    }

    #[inline]
    pub(crate) fn has_candidates(&self) -> bool {
        !self.candidates.is_empty()
    }

    /// Looks at a packet on a DNS port. If it answers a query that went to another port, returns all the queries that
    /// are held for that port.
    pub(crate) fn handle_dns_port(
        &mut self,
        path: Path,
        payload: Payload<'_>,
        counters: &mut Counters,
    ) -> Option<Vec<HeldQuery>> {
        let server = self.asked[self.asked.find(&path.to)?];
        let reply =
            first_message(path.transport, payload.data).filter(|message| message.flags().qr())?;
        let slot = self.find_query(
            Path {
                from: server,
                ..path
            },
            reply,
        )?;
        self.add_behind_nat(server, Hidden::Redirected, counters)?;
        Some(self.remove(slot))
    }

    /// Counts a packet for the known server at one of its ends, if there is one.
    #[inline]
    pub(crate) fn claim(&mut self, path: &Path) -> bool {
        !self.servers.is_empty()
            && [path.to, path.from].iter().any(|end| {
                self.servers
                    .get_mut(end)
                    .map(|packets| *packets += 1)
                    .is_some()
            })
    }

    pub(crate) fn servers(&self) -> Vec<FoundServer> {
        let mut servers: Vec<_> = self
            .servers
            .iter()
            .map(|(&endpoint, &packets)| FoundServer { endpoint, packets })
            .collect();
        servers.sort_by_key(|server| (std::cmp::Reverse(server.packets), server.endpoint));
        servers
    }

    /// Looks at a packet on another port. If it proves its sender a server, returns the queries held for it.
    pub(crate) fn handle_packet(
        &mut self,
        (time, clock, sighting): (Nanos, Nanos, Sighting),
        path: Path,
        tcp: Option<TcpHeader>,
        payload: Payload<'_>,
        counters: &mut Counters,
    ) -> Option<Vec<HeldQuery>> {
        let message = first_message(path.transport, payload.data)?;
        if message.question_count() != 1
            || message.flags().opcode() != Opcode::QUERY
            || message.flags().z()
        {
            return None;
        }
        while let Some(slot) = self.candidates.due(clock) {
            self.remove(slot);
        }
        if message.flags().qr() {
            return self.handle_reply(path, message, counters);
        }
        if is_well_formed_query(message) && !LOOKALIKE_PORTS.contains(&path.to.port) {
            let query = HeldQuery {
                sighting,
                time,
                path,
                tcp,
                data: payload.data.into(),
                missing: payload.missing,
            };
            self.hold(clock, query, counters);
        }
        None
    }

    /// The candidate that holds the query for a reply.
    fn find_query(&self, path: Path, reply: Message<'_>) -> Option<Slot> {
        let slot = self.candidates.find(&path.from)?;
        let question = reply.question()?;
        self.candidates[slot]
            .iter()
            .filter(|held| held.path == path.reversed())
            .find(|held| {
                first_message(path.transport, &held.data).is_some_and(|query| {
                    query.id() == reply.id() && query.question().as_ref() == Some(&question)
                })
            })?;
        Some(slot)
    }

    fn handle_reply(
        &mut self,
        path: Path,
        reply: Message<'_>,
        counters: &mut Counters,
    ) -> Option<Vec<HeldQuery>> {
        let held = self.remove(self.find_query(path, reply)?);
        if self.servers.len() == MAX_SERVERS {
            counters[Counter::DiscoveryOverflow] += 1;
            return None;
        }
        self.servers.insert(path.from, held.len() as u64 + 1);
        Some(held)
    }

    fn hold(&mut self, clock: Nanos, query: HeldQuery, counters: &mut Counters) {
        let server = query.path.to;
        // Any one of a server's queries is enough to find it, so forgetting a client loses nothing.
        let oldest = self
            .asked
            .oldest()
            .filter(|_| self.asked.len() >= MAX_CANDIDATES);
        if let Some(slot) = self.asked.find(&query.path.from).or(oldest) {
            self.asked.discard(slot);
        }
        self.asked.insert(clock, query.path.from, server);
        let slot = self
            .candidates
            .find(&server)
            .unwrap_or_else(|| self.candidates.insert(clock, server, Vec::new()));
        self.candidates.renew(slot, clock + LIFETIME);
        self.held_bytes += query.cost();
        let held = &mut self.candidates[slot];
        if held.len() == MAX_HELD_FOR_ONE {
            self.held_bytes -= held.remove(0).cost();
            counters[Counter::DiscoveryOverflow] += 1;
        }
        held.push(query);
        while (self.candidates.len() > MAX_CANDIDATES || self.held_bytes > MAX_HELD_BYTES)
            && let Some(oldest) = self.candidates.oldest()
        {
            counters[Counter::DiscoveryOverflow] += self.remove(oldest).len() as u64;
        }
    }

    fn remove(&mut self, slot: Slot) -> Vec<HeldQuery> {
        let held = self.candidates.remove(slot).1;
        self.held_bytes -= held.iter().map(HeldQuery::cost).sum::<usize>();
        held
    }
}

/// The message that a payload starts with, as far as it is there.
#[inline]
fn first_message(transport: Transport, payload: &[u8]) -> Option<Message<'_>> {
    match transport {
        Transport::Udp => Message::new(payload),
        _ => {
            let end = 2 + usize::from(be16(payload, 0)?);
            Message::new(&payload[2..end.min(payload.len())])
        }
    }
}

fn is_well_formed_query(message: Message<'_>) -> bool {
    message.count(Section::Answer) == 0
        && message.count(Section::Authority) <= 1
        && message.count(Section::Additional) <= 2
        && message.is_exact()
        && message
            .question()
            .is_some_and(|question| matches!(question.qclass, Class::IN | Class::CH | Class::ANY))
}
