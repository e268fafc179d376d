//! What the matcher does with a response, and how it closes a transaction.

use dnsvane_capture::dns::{Message, Type};
use dnsvane_capture::timed::Slot;
use dnsvane_capture::{Event, Lacks, Nanos, Transport};

use super::{Closed, LONE_WAIT, Lone, MEMORY, Matcher, Pending, STORED_BYTES_PER_SLOT};
use crate::exchanges::{Exchanges, Key};
use crate::stored::StoredResponse;
use crate::{Query, Reprieve, Response, Sink, Status, Transaction};

impl Matcher {
    /// Closes a pending query with a response that has just arrived.
    #[inline]
    fn answer_and_release(&mut self, slot: Slot, response: &Response<'_>, sink: &mut impl Sink) {
        let lookup = if self.doubtful.is_empty() {
            None
        } else {
            self.lookups.key_of(self.pending[slot].ticket)
        };
        self.answer(slot, response, sink);
        if let Some(lookup) = lookup {
            self.release_decided(lookup, sink);
        }
    }

    #[inline]
    pub(super) fn handle_response(
        &mut self,
        event: &Event<'_>,
        message: Message<'_>,
        sink: &mut impl Sink,
    ) {
        let response = &Response {
            time: event.time,
            count: 1,
            size: event.wire_size().into(),
            lacks: event.lacks(),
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
            self.answer_and_release(slot, response, sink);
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
            self.answer_and_release(slot, response, sink);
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
    pub(super) fn find_in_time(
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
    pub(super) fn answer(&mut self, slot: Slot, response: &Response<'_>, sink: &mut impl Sink) {
        let (key, Pending { query, ticket }) = (self.pending.key(slot), &self.pending[slot]);
        self.lookups
            .handle_response(self.clock, *ticket, response, sink);
        let is_transfer = key.stream.transport != Transport::Udp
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
            self.remember(key, &query, Status::Duplicate, response.time);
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

    pub(super) fn give_up(&mut self, slot: Slot, status: Status, sink: &mut impl Sink) {
        let (key, Pending { query, .. }) = self.pending.remove(slot);
        let is_unknown = status == Status::Unanswered && query.lacks.any(Lacks::RESPONSES);
        self.emit(
            if is_unknown { Status::CutOff } else { status },
            &key,
            &query,
            None,
            sink,
        );
        if status == Status::Unanswered && !is_unknown {
            self.remember(key, &query, Status::Late, query.last_send + self.timeout);
        }
    }

    fn remember(&mut self, key: Key, query: &Query, further: Status, closed_at: Nanos) {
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
        self.closed.insert(self.clock + MEMORY, key, || Closed {
            further,
            until: closed_at + MEMORY,
            first_send: query.first_send,
            lost_tries: if further == Status::Duplicate {
                query.tries - 1
            } else {
                0
            },
            wait: query.resend_wait(),
        });
    }

    fn hold_lone(&mut self, key: Key, response: &Response<'_>, sink: &mut impl Sink) {
        let (mut status, mut reprieve) = (Status::Unrequested, None);
        if let Some(slot) = self.closed.find_partner(&key)
            && response.time <= self.closed[slot].until
        {
            let closed = &mut self.closed[slot];
            status = closed.further;
            if closed.lost_tries > 0 {
                closed.lost_tries -= 1;
                let wait = (closed.lost_tries == 0).then_some(closed.wait);
                reprieve = Some(Reprieve {
                    first_send: closed.first_send,
                    wait,
                });
            }
        }
        if let Some(earlier) = self.lone.find_copy(&key) {
            self.close_lone(earlier, sink);
        }
        let stored = self.store(response, sink);
        self.lone.insert(self.clock + LONE_WAIT, key, || Lone {
            status,
            response: stored,
            reprieve,
        });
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

    pub(super) fn close_lone(&mut self, slot: Slot, sink: &mut impl Sink) {
        let (
            Key { stream, id, .. },
            Lone {
                status,
                response: stored,
                reprieve,
            },
        ) = self.lone.remove(slot);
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
            reprieve,
        });
    }

    pub(super) fn close_transfer(&mut self, slot: Slot, sink: &mut impl Sink) {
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
            reprieve: None,
            response,
            icmp: self
                .icmp
                .find(key, (query.first_send, closed_at), response.is_some()),
        });
    }
}
