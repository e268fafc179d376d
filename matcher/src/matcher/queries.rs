//! What the matcher does with a query.

use dnsvane_capture::dns::Message;
use dnsvane_capture::timed::Slot;
use dnsvane_capture::{Event, Lacks, Nanos};

use super::{Arrival, Matcher, Pending, REORDERED};
use crate::exchanges::Key;
use crate::lookups::{LookupKey, lookup_key};
use crate::{Query, Sink, Status};

impl Matcher {
    #[inline]
    pub(super) fn handle_query(
        &mut self,
        event: &Event<'_>,
        message: Message<'_>,
        arrival: Arrival,
        sink: &mut impl Sink,
    ) {
        let question = message.question();
        let outline = message.outline();
        let key = Key::new(&self.hasher, event.stream, message.id(), question.as_ref());
        let lookup = lookup_key(&self.hasher, &key, message.flags(), outline.edns);
        let mut found = self.lookups.find(&lookup);
        // Where responses are not logged, a query that follows another is no sign that the first failed.
        if let Some(slot) = found.take_if(|_| event.lacks().any(Lacks::RESPONSES)) {
            self.lookups.close(slot, true, sink);
        }
        if arrival == Arrival::New
            && (self.doubtful.first_of(&lookup).is_some() || self.is_in_doubt(found, event, &key))
        {
            if self.doubtful.hold(self.clock, lookup, event) {
                return;
            }
            self.overflow.lookups += 1;
            while self.release_first(lookup, sink) {}
            found = self.lookups.find(&lookup);
        }

        let (attempt, ticket) = self.lookups.handle_send(event, (lookup, found), sink);
        let deadline = self.clock + self.timeout;
        let slot = match self.find_in_time(event.time, |pending| pending.find_copy(&key), sink) {
            Some(slot) => {
                let pending = &mut self.pending[slot];
                pending.query.add_send(event.time);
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
                let query = || Query {
                    first_send: event.time,
                    last_send: event.time,
                    sends: 1,
                    tries: 1,
                    last_try: event.time,
                    size: event.wire_size().into(),
                    lacks: event.lacks(),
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
        let longest = if arrival == Arrival::Held {
            self.timeout
        } else {
            REORDERED
        };
        if self.lone.len() > 0
            && let Some(lone) = self.lone.find_partner(&key)
            && (0..=longest).contains(&(self.lone[lone].response.time - event.time))
        {
            let stored = self.lone.remove(lone).1.response;
            self.stored_bytes -= stored.memory();
            self.answer(slot, &stored.view(), sink);
        }
    }

    /// The same port and ID leave no doubt that a query is sent again.
    #[inline]
    fn is_in_doubt(&self, lookup: Option<Slot>, event: &Event<'_>, key: &Key) -> bool {
        lookup.is_some_and(|slot| self.lookups.is_in_doubt(slot, event.time))
            && self.pending.find_copy(key).is_none()
    }

    /// Handles the first query that is held for a lookup. Returns whether there was one.
    #[inline(never)]
    fn release_first(&mut self, lookup: LookupKey, sink: &mut impl Sink) -> bool {
        let Some(held) = self.doubtful.take_first_of(&lookup) else {
            return false;
        };
        let event = held.event(self.clock);
        if let Some(message) = Message::new(event.bytes) {
            self.handle_query(&event, message, Arrival::Held, sink);
        }
        true
    }

    /// Handles the queries that are held for a lookup, up to the first that is still in doubt.
    #[inline(never)]
    pub(super) fn release_decided(&mut self, lookup: LookupKey, sink: &mut impl Sink) {
        while let Some(time) = self
            .doubtful
            .first_of(&lookup)
            .map(|held| held.event(0).time)
            && !self
                .lookups
                .find(&lookup)
                .is_some_and(|slot| self.lookups.is_in_doubt(slot, time))
        {
            self.release_first(lookup, sink);
        }
    }

    pub(super) fn release_overdue(&mut self, clock: Nanos, sink: &mut impl Sink) {
        while let Some(lookup) = self.doubtful.due(clock) {
            self.release_first(lookup, sink);
            self.release_decided(lookup, sink);
        }
    }
}
