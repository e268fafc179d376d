//! Lookups: one client asking one question until it gets a usable answer or stops.

use std::hash::BuildHasher;

use dnsvane_capture::dns::{Edns, Flags, Opcode};
use dnsvane_capture::timed::{Slot, TimedMap};
use dnsvane_capture::{Address, Event, Lacks, MILLISECOND, Moment, Nanos, SECOND, Transport};
use foldhash::fast::RandomState;

use crate::exchanges::Key;
use crate::{Response, Sink, TOGETHER};

/// How soon after a failure another send must come to be a retry.
const AFTER_FAILURE: Nanos = SECOND;
/// After so long without a response, a send is a retry even if the one before it is answered in the end.
const IMPATIENCE: Nanos = 350 * MILLISECOND;

/// What ties the tries of a lookup together: the client, and a hash of what it asks.
pub(crate) type LookupKey = (Address, u64);

#[inline(always)]
pub(crate) fn lookup_key(
    hasher: &RandomState,
    key: &Key,
    flags: Flags,
    edns: Option<Edns>,
) -> LookupKey {
    let (client, server) = (key.stream.client, key.stream.server);
    // The question of an UPDATE or a NOTIFY names only the zone.
    let message = (flags.opcode() != Opcode::QUERY).then_some(key.id);
    let subnet = edns
        .and_then(|edns| edns.client_subnet)
        .map(|subnet| (subnet.address, subnet.prefix));
    // A host that asks itself is the first tier of a forwarder or a resolver, which then asks the same question.
    let tier = (client.address == server.address).then_some(server.port);
    let subject = match (message, subnet, tier) {
        (None, None, None) => key.subject(),
        special => hasher.hash_one((key.subject(), special)),
    };
    (client.address, subject ^ u64::from(flags.rd()))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RetryKind {
    /// To the same server.
    Resend,
    /// To another server.
    Failover,
    /// Over TCP, after a try over UDP.
    TcpFallback,
}

impl RetryKind {
    /// In the order of their discriminants.
    #[doc(hidden)]
    pub const ALL: [Self; 3] = [Self::Resend, Self::Failover, Self::TcpFallback];

    pub fn name(self) -> &'static str {
        match self {
            Self::Resend => "resend",
            Self::Failover => "failover",
            Self::TcpFallback => "tcp_fallback",
        }
    }
}

/// A send's place in its lookup.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Try {
    pub lookup_start: Nanos,
    /// 0 for the first try. A duplicate or parallel send shares the number, and the kind, of the try before it.
    pub retry: u32,
    pub kind: Option<RetryKind>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lookup {
    pub start: Nanos,
    pub first_server: Address,
    pub resends: u32,
    pub failovers: u32,
    pub tcp_fallbacks: u32,
    /// Sends within 10 ms of the start of an unanswered try.
    pub duplicates: u32,
    /// From the start to the usable answer, if one came.
    pub time_to_answer: Option<Nanos>,
    /// The capture ended, or the table was full, while it might still have been answered.
    pub cut_off: bool,
    /// A response over UDP was truncated.
    pub truncated: bool,
}

impl Lookup {
    /// Whether it needed TCP and got no usable answer.
    pub fn tcp_failed(&self) -> bool {
        (self.truncated || self.tcp_fallbacks > 0) && self.time_to_answer.is_none() && !self.cut_off
    }
    pub fn retries(&self) -> u32 {
        self.resends
            .saturating_add(self.failovers)
            .saturating_add(self.tcp_fallbacks)
    }
}

/// Lets a pending query find its lookup again, if that is still open.
#[derive(Clone, Copy)]
pub(crate) struct Ticket {
    slot: Slot,
    lookup: u64,
    send: u64,
}

struct Open {
    lookup: Lookup,
    /// Serial numbers of the first and latest sends.
    first_send: u64,
    last_send: u64,
    /// When the latest try began.
    sent_at: Nanos,
    failed_at: Option<Nanos>,
    server: Address,
    transport: Transport,
    kind: Option<RetryKind>,
}

pub(crate) struct Lookups {
    open: TimedMap<LookupKey, Open>,
    timeout: Nanos,
    capacity: usize,
    sends: u64,
    pub(crate) overflow: u64,
}

impl Lookups {
    pub(crate) fn new(timeout: Nanos, capacity: usize) -> Self {
        Self {
            open: TimedMap::default(),
            timeout,
            capacity,
            sends: 0,
            overflow: 0,
        }
    }

    fn deadline(&self, clock: Nanos) -> Nanos {
        clock + self.timeout.max(AFTER_FAILURE)
    }

    #[inline]
    pub(crate) fn find(&self, key: &LookupKey) -> Option<Slot> {
        self.open.find(key)
    }

    /// Whether a send at `time` is a retry only if the try before it turns out to be lost.
    #[inline]
    pub(crate) fn is_in_doubt(&self, slot: Slot, time: Nanos) -> bool {
        let open = &self.open[slot];
        open.failed_at.is_none()
            && (TOGETHER + 1..IMPATIENCE.min(self.timeout)).contains(&(time - open.sent_at))
    }

    /// `found` is what [`find`](Self::find) gave for the key.
    #[inline]
    pub(crate) fn handle_send(
        &mut self,
        send: &Event<'_>,
        (key, found): (LookupKey, Option<Slot>),
        sink: &mut impl Sink,
    ) -> (Try, Ticket) {
        self.sends += 1;
        let slot = match found {
            Some(slot) if self.open[slot].continues_at(send.time, self.timeout) => {
                self.open[slot].add(send, self.sends);
                self.open.renew(slot, self.deadline(send.clock));
                slot
            }
            ended => {
                if let Some(slot) = ended {
                    self.close(slot, false, sink);
                } else if let Some(oldest) = self
                    .open
                    .oldest()
                    .filter(|_| self.open.len() >= self.capacity)
                {
                    self.overflow += 1;
                    self.close(oldest, true, sink);
                }
                self.open
                    .insert(self.deadline(send.clock), key, Open::new(send, self.sends))
            }
        };
        let open = &self.open[slot];
        let attempt = Try {
            lookup_start: open.lookup.start,
            retry: open.lookup.retries(),
            kind: open.kind,
        };
        (
            attempt,
            Ticket {
                slot,
                lookup: open.first_send,
                send: self.sends,
            },
        )
    }

    #[inline]
    pub(crate) fn handle_response(
        &mut self,
        clock: Nanos,
        ticket: Ticket,
        response: &Response<'_>,
        sink: &mut impl Sink,
    ) {
        let Some(open) = self
            .open
            .get_mut(ticket.slot)
            .filter(|open| open.first_send == ticket.lookup)
        else {
            return;
        };
        open.lookup.cut_off = false;
        open.lookup.truncated |= response.message.flags().tc();
        if response.is_usable() {
            open.lookup.time_to_answer = Some(response.time - open.lookup.start);
            self.close(ticket.slot, false, sink);
        } else if open.last_send == ticket.send {
            open.failed_at = Some(response.time);
            self.open.renew(ticket.slot, self.deadline(clock));
        }
    }

    #[inline]
    pub(crate) fn expire(&mut self, clock: Nanos, sink: &mut impl Sink) {
        while let Some(slot) = self.open.due(clock) {
            self.close(slot, false, sink);
        }
    }

    pub(crate) fn finish(&mut self, end: Moment, sink: &mut impl Sink) {
        while let Some(slot) = self.open.oldest() {
            self.close(
                slot,
                self.open[slot].continues_at(end.time, self.timeout),
                sink,
            );
        }
    }

    /// The key of a ticket's lookup, if that is still open.
    pub(crate) fn key_of(&mut self, ticket: Ticket) -> Option<LookupKey> {
        self.open
            .get_mut(ticket.slot)
            .filter(|open| open.first_send == ticket.lookup)?;
        Some(*self.open.key(ticket.slot))
    }

    pub(crate) fn next_deadline(&self) -> Option<Nanos> {
        self.open.next_deadline()
    }

    pub(crate) fn starts(&self) -> impl Iterator<Item = Nanos> {
        self.open.values().map(|open| open.lookup.start)
    }

    #[inline]
    pub(crate) fn close(&mut self, slot: Slot, cut_off: bool, sink: &mut impl Sink) {
        let lookup = &mut self.open[slot].lookup;
        lookup.cut_off |= cut_off;
        sink.lookup(lookup);
        self.open.discard(slot);
    }
}

impl Open {
    #[inline]
    fn new(send: &Event<'_>, serial: u64) -> Self {
        let server = send.stream.server.address;
        Self {
            lookup: Lookup {
                start: send.time,
                first_server: server,
                resends: 0,
                failovers: 0,
                tcp_fallbacks: 0,
                duplicates: 0,
                time_to_answer: None,
                cut_off: send.lacks().any(Lacks::RESPONSES),
                truncated: false,
            },
            first_send: serial,
            last_send: serial,
            sent_at: send.time,
            failed_at: None,
            server,
            transport: send.stream.transport,
            kind: None,
        }
    }

    fn continues_at(&self, time: Nanos, timeout: Nanos) -> bool {
        match self.failed_at {
            Some(failure) => (time - failure).abs() < AFTER_FAILURE,
            None => (time - self.sent_at).abs() <= timeout,
        }
    }

    fn add(&mut self, send: &Event<'_>, serial: u64) {
        let server = send.stream.server.address;
        let transport = send.stream.transport;
        let is_duplicate = self.failed_at.is_none() && (send.time - self.sent_at).abs() <= TOGETHER;
        let (kind, count) = if is_duplicate {
            (self.kind, &mut self.lookup.duplicates)
        } else if matches!(
            (self.transport, transport),
            (Transport::Udp, Transport::Tcp) | (Transport::DnscryptUdp, Transport::DnscryptTcp)
        ) {
            (Some(RetryKind::TcpFallback), &mut self.lookup.tcp_fallbacks)
        } else if server == self.server {
            (Some(RetryKind::Resend), &mut self.lookup.resends)
        } else {
            (Some(RetryKind::Failover), &mut self.lookup.failovers)
        };
        *count = count.saturating_add(1);
        *self = Self {
            last_send: serial,
            sent_at: if is_duplicate {
                self.sent_at
            } else {
                send.time
            },
            failed_at: None,
            server,
            transport,
            kind,
            ..*self
        };
    }
}
