//! The matching rules.
//!
//! Whether two messages pair depends on their own stamps. The clock only decides when to stop waiting, so the
//! outcome does not depend on how often the matcher is told the time.

mod queries;
mod responses;

use dnsvane_capture::dns::Message;
use dnsvane_capture::{Event, MILLISECOND, Moment, Nanos, SECOND};
use foldhash::fast::RandomState;

use crate::doubtful::{self, Doubtful};
use crate::exchanges::Exchanges;
use crate::icmp::IcmpNotes;
use crate::lookups::{Lookups, Ticket};
use crate::stored::StoredResponse;
use crate::{Query, Reprieve, Sink, Status};

/// How long before a response its query may be stamped, when the capture holds them in the wrong order.
pub const REORDERED: Nanos = 100 * MILLISECOND;
/// How long a response waits for such a query.
pub const LONE_WAIT: Nanos = SECOND;
/// How long a closed query is remembered, to tell late and duplicate responses from unrequested ones.
pub const MEMORY: Nanos = 60 * SECOND;
/// Bytes of stored responses, for each pending query that the matcher may hold.
const STORED_BYTES_PER_SLOT: usize = 64;

/// How often each table was full.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Overflow {
    /// Queries that became [`Status::Evicted`].
    pub pending: u64,
    /// Lookups that were closed early, and sends that were taken for retries without waiting to see.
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

/// A query that was closed, and may still draw a response.
#[derive(Clone, Copy)]
struct Closed {
    /// What a further response would be, and the last stamp for which that holds.
    further: Status,
    until: Nanos,
    first_send: Nanos,
    /// Of an answered query, the tries that are counted as lost, and the wait that they cost.
    lost_tries: u32,
    wait: Nanos,
}

/// A response that waits for a query which the capture may hold after it.
struct Lone {
    status: Status,
    response: StoredResponse,
    reprieve: Option<Reprieve>,
}

/// Whether a query has just arrived, or was held back as doubtful.
#[derive(Clone, Copy, PartialEq)]
enum Arrival {
    New,
    Held,
}

pub struct Matcher {
    timeout: Nanos,
    capacity: usize,
    clock: Nanos,
    /// Nothing that must be reported is due until the clock has passed this.
    next_sweep: Nanos,
    hasher: RandomState,
    pending: Exchanges<Pending>,
    closed: Exchanges<Closed>,
    lone: Exchanges<Lone>,
    doubtful: Doubtful,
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
            doubtful: Doubtful::new(capacity.div_ceil(8)),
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
            self.handle_query(event, message, Arrival::New, sink);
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
        self.release_overdue(clock, sink);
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
            self.doubtful.next_deadline(),
        ];
        self.next_sweep = deadlines
            .into_iter()
            .flatten()
            .fold(clock + self.timeout.min(doubtful::PATIENCE), Nanos::min);
    }

    /// Closes everything, because the capture has ended.
    pub fn finish(&mut self, end: Moment, sink: &mut impl Sink) {
        self.handle_clock(end.clock, sink);
        self.release_overdue(Nanos::MAX, sink);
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
        .chain(self.lone.values().map(|lone| lone.response.time))
        .chain(self.doubtful.times())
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
            lookups: self.lookups.overflow + self.overflow.lookups,
            icmp: self.icmp.overflow,
            ..self.overflow
        }
    }
}
