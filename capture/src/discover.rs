//! Finds DNS servers on other ports, after Kochanski and Andrews: a server is an address and port that answers a
//! well-formed query with the same ID and question.

use foldhash::fast::RandomState;
use hashbrown::HashMap;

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
    pub(crate) tcp: Option<TcpHeader>,
    pub(crate) data: Box<[u8]>,
    pub(crate) missing: usize,
}

impl HeldQuery {
    fn cost(&self) -> usize {
        self.data.len() + size_of::<Self>()
    }
}

#[derive(Default)]
pub(crate) struct Discovery {
    candidates: TimedMap<Endpoint, Vec<HeldQuery>>,
    held_bytes: usize,
    servers: HashMap<Endpoint, u64, RandomState>,
}

impl Discovery {
    pub(crate) fn knows(&self, server: &Endpoint) -> bool {
        self.servers.contains_key(server)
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
        (time, clock): (Nanos, Nanos),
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

    fn handle_reply(
        &mut self,
        path: Path,
        reply: Message<'_>,
        counters: &mut Counters,
    ) -> Option<Vec<HeldQuery>> {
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
        let held = self.remove(slot);
        if self.servers.len() == MAX_SERVERS {
            counters[Counter::DiscoveryOverflow] += 1;
            return None;
        }
        self.servers.insert(path.from, held.len() as u64 + 1);
        Some(held)
    }

    fn hold(&mut self, clock: Nanos, query: HeldQuery, counters: &mut Counters) {
        let server = query.path.to;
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
        Transport::Tcp => {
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
