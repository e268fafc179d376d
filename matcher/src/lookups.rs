//! Lookups: one client asking one question until it gets a usable answer or stops.

use dnsvane_capture::timed::{Slot, TimedMap};
use dnsvane_capture::{Address, Event, Moment, Nanos, SECOND, Transport};

use crate::{Response, Sink, TOGETHER};

/// How soon after a failure another send must come to be a retry.
const AFTER_FAILURE: Nanos = SECOND;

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
    /// Sends within 10 ms of an unanswered one.
    pub duplicates: u32,
    /// From the start to the usable answer, if one came.
    pub time_to_answer: Option<Nanos>,
    /// The capture ended, or the table was full, while it might still have been answered.
    pub cut_off: bool,
}

impl Lookup {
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
    sent_at: Nanos,
    failed_at: Option<Nanos>,
    server: Address,
    transport: Transport,
    kind: Option<RetryKind>,
}

pub(crate) struct Lookups {
    open: TimedMap<(Address, u64), Open>,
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
    pub(crate) fn handle_send(
        &mut self,
        send: &Event<'_>,
        subject: u64,
        sink: &mut impl Sink,
    ) -> (Try, Ticket) {
        self.sends += 1;
        let key = (send.stream.client.address, subject);
        let slot = match self.open.find(&key) {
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

    pub(crate) fn next_deadline(&self) -> Option<Nanos> {
        self.open.next_deadline()
    }

    pub(crate) fn starts(&self) -> impl Iterator<Item = Nanos> {
        self.open.values().map(|open| open.lookup.start)
    }

    #[inline]
    fn close(&mut self, slot: Slot, cut_off: bool, sink: &mut impl Sink) {
        let lookup = &mut self.open[slot].lookup;
        lookup.cut_off = cut_off;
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
                cut_off: false,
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
        let (kind, count) =
            if self.failed_at.is_none() && (send.time - self.sent_at).abs() <= TOGETHER {
                (self.kind, &mut self.lookup.duplicates)
            } else if (self.transport, transport) == (Transport::Udp, Transport::Tcp) {
                (Some(RetryKind::TcpFallback), &mut self.lookup.tcp_fallbacks)
            } else if server == self.server {
                (Some(RetryKind::Resend), &mut self.lookup.resends)
            } else {
                (Some(RetryKind::Failover), &mut self.lookup.failovers)
            };
        *count = count.saturating_add(1);
        *self = Self {
            last_send: serial,
            sent_at: send.time,
            failed_at: None,
            server,
            transport,
            kind,
            ..*self
        };
    }
}
