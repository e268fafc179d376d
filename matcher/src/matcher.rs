//! The matching rules.
//!
//! Whether two messages pair depends on their own stamps. The clock only decides when to stop waiting, so the
//! outcome does not depend on how often the matcher is told the time.

use dnsvane_capture::dns::{Message, Type};
use dnsvane_capture::timed::Slot;
use dnsvane_capture::{Event, MILLISECOND, Moment, Nanos, SECOND, Transport};
use foldhash::fast::RandomState;

use crate::exchanges::{Exchanges, Key};
use crate::icmp::IcmpNotes;
use crate::lookups::{Lookups, Ticket};
use crate::stored::StoredResponse;
use crate::{Query, Response, Sink, Status, Transaction};

/// How long before a response its query may be stamped, when the capture holds them in the wrong order.
const REORDERED: Nanos = 100 * MILLISECOND;
/// How long a response waits for such a query.
const LONE_WAIT: Nanos = SECOND;
/// How long a closed query is remembered, to tell late and duplicate responses from unrequested ones.
const MEMORY: Nanos = 60 * SECOND;
/// Bytes of stored responses, for each pending query that the matcher may hold.
const STORED_BYTES_PER_SLOT: usize = 64;

/// How often each table was full.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Overflow {
    /// Queries that became [`Status::Evicted`].
    pub pending: u64,
    /// Lookups that were closed early.
    pub lookups: u64,
    /// Closed queries that were forgotten early, so that a late response would count as unrequested.
    pub closed: u64,
    /// Lone responses and zone transfers that were closed early.
    pub responses: u64,
    /// ICMP errors that were forgotten early.
    pub icmp: u64,
}

struct Pending {
    query: Query,
    ticket: Ticket,
}

pub struct Matcher {
    timeout: Nanos,
    capacity: usize,
    clock: Nanos,
    /// Nothing that must be reported is due until the clock has passed this.
    next_sweep: Nanos,
    hasher: RandomState,
    pending: Exchanges<Pending>,
    /// What a further response would be, and the last stamp for which that holds.
    closed: Exchanges<(Status, Nanos)>,
    lone: Exchanges<(Status, StoredResponse)>,
    transfers: Exchanges<(Query, StoredResponse)>,
    stored_bytes: usize,
    lookups: Lookups,
    icmp: IcmpNotes,
    overflow: Overflow,
}

impl Matcher {
    /// `capacity` bounds the pending queries and the open lookups. The other tables take fractions of it.
    pub fn new(timeout: Nanos, capacity: usize) -> Self {
        let capacity = capacity.max(1);
        Self {
            timeout,
            capacity,
            clock: 0,
            next_sweep: 0,
            hasher: RandomState::default(),
            pending: Exchanges::default(),
            closed: Exchanges::default(),
            lone: Exchanges::default(),
            transfers: Exchanges::default(),
            stored_bytes: 0,
            lookups: Lookups::new(timeout, capacity),
            icmp: IcmpNotes::new(2 * timeout, capacity.div_ceil(4)),
            overflow: Overflow::default(),
        }
    }

    #[inline]
    pub fn handle_event(&mut self, event: &Event<'_>, sink: &mut impl Sink) {
        self.handle_clock(event.clock, sink);
        if let Some(error) = event.icmp {
            return self.icmp.note(event, error);
        }
        let Some(message) = Message::new(event.bytes) else {
            return;
        };
        if message.flags().qr() {
            self.handle_response(event, message, sink);
        } else {
            self.handle_query(event, message, sink);
        }
    }

    /// Closes whatever has waited long enough.
    #[inline]
    pub fn handle_clock(&mut self, clock: Nanos, sink: &mut impl Sink) {
        self.clock = clock;
        if clock > self.next_sweep {
            self.sweep(sink);
        }
    }

    #[inline(never)]
    fn sweep(&mut self, sink: &mut impl Sink) {
        let clock = self.clock;
        while let Some(slot) = self.pending.due(clock) {
            self.give_up(slot, Status::Unanswered, sink);
        }
        while let Some(slot) = self.closed.due(clock) {
            self.closed.discard(slot);
        }
        while let Some(slot) = self.lone.due(clock) {
            self.close_lone(slot, sink);
        }
        while let Some(slot) = self.transfers.due(clock) {
            self.close_transfer(slot, sink);
        }
        self.lookups.expire(clock, sink);
        self.icmp.expire(clock);
        // Whatever is added from now on waits at least the shortest of the waits.
        let deadlines = [
            self.pending.next_deadline(),
            self.lone.next_deadline(),
            self.transfers.next_deadline(),
            self.lookups.next_deadline(),
        ];
        self.next_sweep = deadlines
            .into_iter()
            .flatten()
            .fold(clock + self.timeout.min(LONE_WAIT), Nanos::min);
    }

    /// Closes everything, because the capture has ended.
    pub fn finish(&mut self, end: Moment, sink: &mut impl Sink) {
        self.handle_clock(end.clock, sink);
        while let Some(slot) = self.pending.oldest() {
            // The clock lags after stamps have stepped back. A far greater age means that one stamp was wild.
            let overdue = end.time - self.pending[slot].query.last_send - self.timeout;
            self.give_up(
                slot,
                if (1..=MEMORY).contains(&overdue) {
                    Status::Unanswered
                } else {
                    Status::CutOff
                },
                sink,
            );
        }
        while let Some(slot) = self.lone.oldest() {
            self.close_lone(slot, sink);
        }
        while let Some(slot) = self.transfers.oldest() {
            self.close_transfer(slot, sink);
        }
        self.lookups.finish(end, sink);
    }

    /// The earliest time that a transaction or lookup still open will have. This walks every table.
    pub fn earliest_open(&self) -> Option<Nanos> {
        (self
            .pending
            .values()
            .map(|pending| pending.query.first_send))
        .chain(self.lone.values().map(|lone| lone.1.time))
        .chain(
            self.transfers
                .values()
                .map(|transfer| transfer.0.first_send),
        )
        .chain(self.lookups.starts())
        .min()
    }

    pub fn overflow(&self) -> Overflow {
        Overflow {
            lookups: self.lookups.overflow,
            icmp: self.icmp.overflow,
            ..self.overflow
        }
    }

    #[inline]
    fn handle_query(&mut self, event: &Event<'_>, message: Message<'_>, sink: &mut impl Sink) {
        let question = message.question();
        let key = Key::new(&self.hasher, event.stream, message.id(), question.as_ref());
        let (attempt, ticket) = self.lookups.handle_send(event, key.subject(), sink);
        let deadline = self.clock + self.timeout;
        let slot = match self.find_in_time(event.time, |pending| pending.find_copy(&key), sink) {
            Some(slot) => {
                let pending = &mut self.pending[slot];
                pending.query.sends = pending.query.sends.saturating_add(1);
                pending.query.last_send = event.time;
                pending.ticket = ticket;
                self.pending.renew(slot, deadline);
                slot
            }
            None => {
                if let Some(oldest) = self
                    .pending
                    .oldest()
                    .filter(|_| self.pending.len() >= self.capacity)
                {
                    self.overflow.pending += 1;
                    self.give_up(oldest, Status::Evicted, sink);
                }
                let outline = message.outline();
                let query = || Query {
                    first_send: event.time,
                    last_send: event.time,
                    sends: 1,
                    size: event.size,
                    flags: message.flags(),
                    question,
                    edns: outline.edns,
                    damage: outline.damage,
                    attempt,
                };
                self.pending.insert(deadline, key, || Pending {
                    query: query(),
                    ticket,
                })
            }
        };
        if self.lone.len() > 0
            && let Some(lone) = self.lone.find_partner(&key)
            && (0..=REORDERED).contains(&(self.lone[lone].1.time - event.time))
        {
            let stored = self.lone.remove(lone).1.1;
            self.stored_bytes -= stored.memory();
            self.answer(slot, &stored.view(), sink);
        }
    }

    #[inline]
    fn handle_response(&mut self, event: &Event<'_>, message: Message<'_>, sink: &mut impl Sink) {
        let response = &Response {
            time: event.time,
            count: 1,
            size: event.size.into(),
            message,
            outline: message.outline(),
        };
        // Nearly always the oldest query with this stream and ID is the one, and the question need not be read.
        if let Some(slot) = self
            .pending
            .find_oldest(&self.hasher, &event.stream, message.id())
            && let Query {
                question: Some(question),
                last_send,
                ..
            } = &self.pending[slot].query
            && event.time - last_send <= self.timeout
            && message.spells(question)
        {
            self.answer(slot, response, sink);
        } else {
            self.search_for_query(event, response, sink);
        }
    }

    #[inline(never)]
    fn search_for_query(
        &mut self,
        event: &Event<'_>,
        response: &Response<'_>,
        sink: &mut impl Sink,
    ) {
        let key = Key::new(
            &self.hasher,
            event.stream,
            response.message.id(),
            response.message.question().as_ref(),
        );
        if let Some(slot) =
            self.find_in_time(event.time, |pending| pending.find_partner(&key), sink)
        {
            self.answer(slot, response, sink);
        } else if let Some(slot) = self.transfers.find_partner(&key) {
            let transfer = &mut self.transfers[slot].1;
            transfer.count = transfer.count.saturating_add(1);
            transfer.size += response.size;
            self.transfers.renew(slot, self.clock + self.timeout);
        } else {
            self.hold_lone(key, response, sink);
        }
    }

    /// Searches the pending queries, and times out those found that were last sent too long before `time`.
    #[inline]
    fn find_in_time(
        &mut self,
        time: Nanos,
        find: impl Fn(&Exchanges<Pending>) -> Option<Slot>,
        sink: &mut impl Sink,
    ) -> Option<Slot> {
        loop {
            let slot = find(&self.pending)?;
            if time - self.pending[slot].query.last_send <= self.timeout {
                return Some(slot);
            }
            self.give_up(slot, Status::Unanswered, sink);
        }
    }

    #[inline]
    fn answer(&mut self, slot: Slot, response: &Response<'_>, sink: &mut impl Sink) {
        let (key, Pending { query, ticket }) = (self.pending.key(slot), &self.pending[slot]);
        self.lookups
            .handle_response(self.clock, *ticket, response, sink);
        let is_transfer = key.stream.transport == Transport::Tcp
            && query
                .question
                .as_ref()
                .is_some_and(|question| matches!(question.qtype, Type::AXFR | Type::IXFR));
        if !is_transfer {
            self.emit(Status::Answered, key, query, Some(response), sink);
            if query.sends == 1 {
                return self.pending.discard(slot);
            }
        }
        let (key, Pending { query, .. }) = self.pending.remove(slot);
        if query.sends > 1 {
            self.remember(key, Status::Duplicate, response.time);
        }
        if is_transfer {
            if let Some(earlier) = self.transfers.find_copy(&key) {
                self.close_transfer(earlier, sink);
            }
            let stored = self.store(response, sink);
            self.transfers
                .insert(self.clock + self.timeout, key, || (query, stored));
        }
    }

    fn give_up(&mut self, slot: Slot, status: Status, sink: &mut impl Sink) {
        let (key, Pending { query, .. }) = self.pending.remove(slot);
        self.emit(status, &key, &query, None, sink);
        if status == Status::Unanswered {
            self.remember(key, Status::Late, query.last_send + self.timeout);
        }
    }

    fn remember(&mut self, key: Key, further: Status, closed_at: Nanos) {
        if let Some(earlier) = self.closed.find_copy(&key) {
            self.closed.remove(earlier);
        } else if let Some(oldest) = self
            .closed
            .oldest()
            .filter(|_| self.closed.len() >= self.capacity.div_ceil(2))
        {
            self.closed.remove(oldest);
            self.overflow.closed += 1;
        }
        self.closed
            .insert(self.clock + MEMORY, key, || (further, closed_at + MEMORY));
    }

    fn hold_lone(&mut self, key: Key, response: &Response<'_>, sink: &mut impl Sink) {
        let status = match self.closed.find_partner(&key).map(|slot| self.closed[slot]) {
            Some((status, until)) if response.time <= until => status,
            _ => Status::Unrequested,
        };
        if let Some(earlier) = self.lone.find_copy(&key) {
            self.close_lone(earlier, sink);
        }
        let stored = self.store(response, sink);
        self.lone
            .insert(self.clock + LONE_WAIT, key, || (status, stored));
    }

    /// Copies a response, after making room for it.
    fn store(&mut self, response: &Response<'_>, sink: &mut impl Sink) -> StoredResponse {
        while self.lone.len() + self.transfers.len() >= self.capacity.div_ceil(4)
            || self.stored_bytes > self.capacity * STORED_BYTES_PER_SLOT
        {
            match (self.lone.oldest(), self.transfers.oldest()) {
                (Some(slot), _) => self.close_lone(slot, sink),
                (None, Some(slot)) => self.close_transfer(slot, sink),
                (None, None) => break,
            }
            self.overflow.responses += 1;
        }
        let stored = StoredResponse::new(response);
        self.stored_bytes += stored.memory();
        stored
    }

    fn close_lone(&mut self, slot: Slot, sink: &mut impl Sink) {
        let (Key { stream, id, .. }, (status, stored)) = self.lone.remove(slot);
        self.stored_bytes -= stored.memory();
        let response = stored.view();
        let question = response.message.question();
        let question = question.as_ref();
        let response = Some(&response);
        sink.transaction(&Transaction {
            status,
            stream,
            id,
            question,
            query: None,
            response,
            icmp: None,
        });
    }

    fn close_transfer(&mut self, slot: Slot, sink: &mut impl Sink) {
        let (key, (query, stored)) = self.transfers.remove(slot);
        self.stored_bytes -= stored.memory();
        self.emit(Status::Answered, &key, &query, Some(&stored.view()), sink);
    }

    #[inline(always)]
    fn emit(
        &self,
        status: Status,
        key: &Key,
        query: &Query,
        response: Option<&Response<'_>>,
        sink: &mut impl Sink,
    ) {
        let echoed;
        let question = match (&query.question, response) {
            (None, Some(response)) => {
                echoed = response.message.question();
                &echoed
            }
            (asked, _) => asked,
        };
        let closed_at = response.map_or(query.last_send + self.timeout, |response| response.time);
        sink.transaction(&Transaction {
            status,
            stream: key.stream,
            id: key.id,
            question: question.as_ref(),
            query: Some(query),
            response,
            icmp: self
                .icmp
                .find(key, (query.first_send, closed_at), response.is_some()),
        });
    }
}
