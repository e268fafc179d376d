//! Makes what dnstap senders log agree with what was on the wire.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use super::dnstap::Entry;
use super::senders::{Sender, Senders};
use super::{Logged, Outlet};
use crate::counters::Counter;
use crate::dns::{HEADER, Message};
use crate::lacks::Lacks;
use crate::packet::{MILLISECOND, Nanos, SECOND, Stream};
use crate::timed::TimedMap;

/// In each of the two tables.
const MAX_ENTRIES: usize = 262_144;
/// How soon after a response its double is logged. Unbound takes up to a few milliseconds.
const DOUBLED_WITHIN: Nanos = 50 * MILLISECOND;
/// A query time further back than this in a response's frame is not believed.
const MAX_WAIT: Nanos = 60 * SECOND;
/// The opcode, RD and CD, which a response copies from its query.
const COPIED_FLAGS: u16 = 0x7910;

/// A query that awaits its response.
struct Asked {
    stream: Stream,
    /// The responses that it may still draw.
    sends: u32,
    last_send: Nanos,
    /// It was sent from several ports, so that only its response can say which one is meant.
    is_ambiguous: bool,
}

pub(super) struct Repairs {
    pub(super) senders: Senders,
    asked: TimedMap<u64, Asked>,
    /// The responses that may yet be logged again.
    answered: TimedMap<u64, ()>,
    hasher: RandomState,
    /// How long a query is remembered.
    memory: Nanos,
}

impl Repairs {
    pub(super) fn new(timeout: Nanos) -> Self {
        Self {
            senders: Senders::default(),
            asked: TimedMap::default(),
            answered: TimedMap::default(),
            hasher: RandomState::default(),
            memory: 2 * timeout,
        }
    }

    pub(super) fn handle_entry(&mut self, mut entry: Entry<'_>, outlet: &mut Outlet<'_>) {
        expire(&mut self.asked, outlet.clock);
        expire(&mut self.answered, outlet.clock);

        let identity = self.hasher.hash_one(entry.identity);
        let mut unlisted = Sender::default();
        let sender = self.senders.get(identity).unwrap_or_else(|| {
            outlet.counters[Counter::LogOverflow] += 1;
            &mut unlisted
        });
        sender.settle_address(&mut entry);
        let is_response = entry.logged.message.flags().qr();
        let halves = &mut sender.halves[entry.role as usize];
        halves.add(is_response);
        let halves = *halves;

        let key = self.key(identity, &entry);
        if is_response {
            self.handle_response(key, entry, halves.has_queries, outlet);
        } else {
            self.handle_query(key, entry.logged, halves.has_responses, outlet);
        }
    }

    /// Names an exchange without the sender's own address and port, which logs omit or get wrong.
    fn key(&self, identity: u64, entry: &Entry<'_>) -> u64 {
        let Logged {
            stream, message, ..
        } = entry.logged;
        let peer = if entry.role.serves() {
            stream.client
        } else {
            stream.server
        };
        let question = message.question();
        let question = question
            .as_ref()
            .map(|question| (question.name.wire(), question.qtype));
        self.hasher.hash_one((
            identity,
            entry.role,
            peer,
            stream.transport,
            message.id(),
            question,
        ))
    }

    fn handle_query(
        &mut self,
        key: u64,
        mut query: Logged<'_>,
        logs_responses: bool,
        outlet: &mut Outlet<'_>,
    ) {
        let deadline = outlet.clock + self.memory;
        if let Some(slot) = self.asked.find(&key) {
            let asked = &mut self.asked[slot];
            asked.is_ambiguous |= asked.stream != query.stream;
            // A frame that was written twice has one stamp, and draws one response.
            asked.sends = asked
                .sends
                .saturating_add((query.time != asked.last_send).into());
            asked.last_send = query.time;
            self.asked.renew(slot, deadline);
        } else {
            // A log of queries only fills the table, and loses nothing by it.
            let was_full = make_room(&mut self.asked);
            outlet.counters[Counter::LogOverflow] += u64::from(was_full && logs_responses);
            let asked = Asked {
                stream: query.stream,
                sends: 1,
                last_send: query.time,
                is_ambiguous: false,
            };
            self.asked.insert(deadline, key, asked);
        }

        if !logs_responses {
            query.lacks |= Lacks::RESPONSES;
        }
        outlet.give(&query);
    }

    fn handle_response(
        &mut self,
        key: u64,
        mut entry: Entry<'_>,
        logs_queries: bool,
        outlet: &mut Outlet<'_>,
    ) {
        let response = &mut entry.logged;
        let digest = self
            .hasher
            .hash_one((key, response.message.bytes(), entry.query_time));
        let was_seen = self.answered.find(&digest).is_some();
        let was_asked = self.pair(key, response, outlet);
        if was_seen && !was_asked {
            outlet.counters[Counter::ResponseCopies] += 1;
            return;
        }

        // Where queries are logged and this one is not, nothing shows how many responses it should draw.
        if !was_seen && (was_asked || !logs_queries) {
            outlet.counters[Counter::LogOverflow] += u64::from(make_room(&mut self.answered));
            self.answered
                .insert(outlet.clock + DOUBLED_WITHIN, digest, ());
        }
        if !logs_queries {
            infer_query(&entry, outlet);
        }
        outlet.give(&entry.logged);
    }

    /// Gives a response the stream of its query. Returns whether there is one.
    fn pair(&mut self, key: u64, response: &mut Logged<'_>, outlet: &mut Outlet<'_>) -> bool {
        let Some(slot) = self.asked.find(&key) else {
            return false;
        };
        let asked = &mut self.asked[slot];
        if !asked.is_ambiguous {
            let is_wrong = response.stream.client.port != asked.stream.client.port;
            outlet.counters[Counter::RepairedPorts] += u64::from(is_wrong);
            response.stream = asked.stream;
        }

        asked.sends -= 1;
        if asked.sends == 0 {
            self.asked.discard(slot);
        }
        true
    }
}

/// Gives out the query that a response's frame holds, or else the one that it implies.
fn infer_query(entry: &Entry<'_>, outlet: &mut Outlet<'_>) {
    let response = &entry.logged;
    let is_credible = |&time: &Nanos| (0..=MAX_WAIT).contains(&(response.time - time));
    let Some(time) = entry.query_time.filter(is_credible) else {
        return;
    };
    let is_its_query =
        |query: &Message<'_>| !query.flags().qr() && query.id() == response.message.id();

    let implied;
    let (message, size, lacks) = match entry.query.filter(is_its_query) {
        Some(query) => (Some(query), query.bytes().len(), response.lacks),
        None => {
            implied = implied_query(response.message);
            (Message::new(&implied), 0, response.lacks | Lacks::SIZE)
        }
    };
    if let Some(message) = message {
        outlet.counters[Counter::InferredQueries] += 1;
        outlet.give(&Logged {
            time,
            message,
            size,
            lacks,
            ..*response
        });
    }
}

fn implied_query(response: Message<'_>) -> Vec<u8> {
    let question = response.question();
    let words = [
        response.id(),
        response.flags().0 & COPIED_FLAGS,
        question.is_some().into(),
    ];
    let mut bytes: Vec<u8> = words.into_iter().flat_map(u16::to_be_bytes).collect();
    bytes.resize(HEADER, 0);
    if let Some(question) = question {
        bytes.extend(question.name.wire());
        bytes.extend(question.qtype.0.to_be_bytes());
        bytes.extend(question.qclass.0.to_be_bytes());
    }
    bytes
}

fn expire<V>(table: &mut TimedMap<u64, V>, clock: Nanos) {
    while let Some(slot) = table.due(clock) {
        table.discard(slot);
    }
}

/// Returns whether an entry had to go.
fn make_room<V>(table: &mut TimedMap<u64, V>) -> bool {
    let oldest = table.oldest().filter(|_| table.len() >= MAX_ENTRIES);
    oldest.inspect(|&slot| table.discard(slot)).is_some()
}
