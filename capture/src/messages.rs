//! The last step of decoding: sets copies aside, gives each message its true client and server, and counts it.
//!
//! The first sighting of a query has its true client, and the last its true server. So where NAT may be seen, every
//! event is held for a moment, in which a copy can still correct it.

use std::collections::VecDeque;

use crate::config::DecoderConfig;
use crate::copies::{Copies, Direction, Seen, Sighting};
use crate::counters::{Counter, Counters};
use crate::dns::Message;
use crate::packet::{
    Address, Endpoint, Event, IcmpError, MILLISECOND, Nanos, Path, Payload, Stream, Transport, be16,
};
use crate::proxy;
use crate::steps::InFlight;
use crate::translations::Translations;

const MAX_MESSAGE_BYTES: usize = 65_535;
const HOLD: Nanos = 2 * MILLISECOND;
/// Beyond it the oldest is given out early.
const MAX_HELD: usize = 1024;

struct HeldEvent {
    until: Nanos,
    time: Nanos,
    stream: Stream,
    bytes: Vec<u8>,
    size: u32,
    icmp: Option<IcmpError>,
}

pub(crate) struct Messages {
    /// The clock reading and the marks of the packet in hand.
    pub(crate) clock: Nanos,
    pub(crate) sighting: Sighting,
    /// Whether that packet went to a server whose responses come from another address or port.
    pub(crate) is_redirected: bool,
    copies: Copies,
    translations: Translations,
    service_addresses: Vec<Address>,
    has_seen_nat: bool,
    held: VecDeque<HeldEvent>,
    /// How many events have been given out or are held.
    serial: u32,
    stepped: InFlight,
    stepped_until: Nanos,
    timeout: Nanos,
}

impl Messages {
    pub(crate) fn new(config: &DecoderConfig) -> Self {
        let timeout = config.timeout;
        Self {
            service_addresses: config.service_addresses.clone(),
            clock: 0,
            sighting: Sighting::default(),
            is_redirected: false,
            copies: Copies::default(),
            translations: Translations::new(timeout),
            has_seen_nat: false,
            held: VecDeque::new(),
            serial: 0,
            stepped: InFlight::default(),
            stepped_until: Nanos::MIN,
            timeout,
        }
    }

    /// Takes the payload of a UDP datagram, and returns the counter in which its packet belongs.
    #[inline(always)]
    pub(crate) fn handle_datagram(
        &mut self,
        time: Nanos,
        path: Path,
        mut payload: Payload<'_>,
        counters: &mut Counters,
        sink: &mut impl FnMut(Event<'_>),
    ) -> Counter {
        let mut client = None;
        if let Some(length) = proxy::header_length(payload.data) {
            client = proxy::client(payload.data);
            payload = payload.skip(length);
        }
        match Message::new(payload.data) {
            None => Counter::ShortDns,
            Some(message) if !message.is_dns(payload.len()) => Counter::NotDns,
            Some(message) => {
                self.handle_message((time, path, client), message, payload.len(), counters, sink);
                Counter::DnsUdp
            }
        }
    }

    /// Takes a message that TCP reassembly has cut out, or the PROXY header of its connection.
    pub(crate) fn handle_framed(
        &mut self,
        time: Nanos,
        path: Path,
        payload: Payload<'_>,
        counters: &mut Counters,
        sink: &mut impl FnMut(Event<'_>),
    ) {
        let stream = path.stream(false);
        if proxy::header_length(payload.data).is_some() {
            self.translations.add_connection(
                self.clock,
                stream,
                proxy::client(payload.data),
                counters,
            );
        } else if let Some(message) = Message::new(payload.data) {
            let client = self.translations.client_of_connection(self.clock, &stream);
            self.handle_message((time, path, client), message, payload.len(), counters, sink);
        }
    }

    #[inline(always)]
    fn handle_message(
        &mut self,
        (mut time, path, proxied_client): (Nanos, Path, Option<Endpoint>),
        message: Message<'_>,
        size: usize,
        counters: &mut Counters,
        sink: &mut impl FnMut(Event<'_>),
    ) {
        let (id, is_response) = (message.id(), message.flags().qr());
        let seen = Seen {
            time,
            path,
            id,
            is_response,
            serial: self.serial,
        };
        if let Some(original) =
            self.copies
                .handle_message(&seen, &self.sighting, message.bytes(), counters)
        {
            return self.handle_copy(&original, path, counters);
        }
        counters[if is_response {
            Counter::Responses
        } else {
            Counter::Queries
        }] += 1;

        let mut stream = seen.stream();
        if self.clock <= self.stepped_until
            && self.stepped.queries.remove(&(stream, id))
            && is_response
        {
            time -= self.stepped.step;
        }
        if proxied_client.is_some() || self.is_redirected || !self.translations.is_empty() {
            stream = self.translate(&seen, proxied_client, counters);
        }
        let size = size.min(MAX_MESSAGE_BYTES) as u32;
        self.give_out(
            Event {
                time,
                clock: self.clock,
                stream,
                bytes: message.bytes(),
                size,
                icmp: None,
            },
            sink,
        );
    }

    #[inline(never)]
    fn translate(
        &mut self,
        seen: &Seen,
        proxied_client: Option<Endpoint>,
        counters: &mut Counters,
    ) -> Stream {
        let stream = seen.stream();
        if seen.is_response {
            return self.translations.resolve(self.clock, stream, seen.id);
        }
        if self.is_redirected {
            self.translations
                .add_redirect(self.clock, stream, seen.id, counters);
        }
        counters[Counter::Proxied] += u64::from(proxied_client.is_some());
        let true_stream = Stream {
            client: proxied_client.unwrap_or(stream.client),
            ..stream
        };
        self.translations
            .add(self.clock, (stream, seen.id), true_stream, true, counters);
        true_stream
    }

    #[inline(never)]
    fn handle_copy(&mut self, original: &Seen, path: Path, counters: &mut Counters) {
        counters[if original.is_response {
            Counter::ResponseCopies
        } else {
            Counter::QueryCopies
        }] += 1;
        if original.is_response || path == original.path {
            return;
        }
        self.has_seen_nat = true;

        let (first, id) = (original.stream(), original.id);
        let age = self.serial.wrapping_sub(original.serial) as usize;
        let place = self.held.len().checked_sub(age);
        let true_stream = match place.and_then(|place| self.held.get_mut(place)) {
            Some(held) => {
                if !self.service_addresses.contains(&held.stream.server.address) {
                    held.stream.server = path.to;
                }
                held.stream
            }
            None => self.translations.resolve(self.clock, first, id),
        };
        self.translations
            .add(self.clock, (first, id), true_stream, false, counters);
        self.translations.add(
            self.clock,
            (path.stream(false), id),
            true_stream,
            true,
            counters,
        );
    }

    /// Whether a datagram on another port is a query that NAT has just sent there from a DNS port.
    pub(crate) fn is_translated_query(
        &mut self,
        time: Nanos,
        path: Path,
        payload: Payload<'_>,
    ) -> bool {
        let Some(message) =
            Message::new(payload.data).filter(|message| message.question_count() == 1)
        else {
            return false;
        };
        let seen = Seen {
            time,
            path,
            id: message.id(),
            is_response: false,
            serial: 0,
        };
        path.transport == Transport::Udp
            && !message.flags().qr()
            && self
                .copies
                .original_of(&seen, &self.sighting, payload.data)
                .is_some()
    }

    /// `id` is as much of the query's ID as the error quotes.
    pub(crate) fn handle_icmp(
        &mut self,
        time: Nanos,
        path: Path,
        id: &[u8],
        error: IcmpError,
        sink: &mut impl FnMut(Event<'_>),
    ) {
        let stream = path.stream(false);
        let stream = be16(id, 0).map_or(stream, |id| {
            self.translations.resolve(self.clock, stream, id)
        });
        self.give_out(
            Event {
                time,
                clock: self.clock,
                stream,
                bytes: id,
                size: 0,
                icmp: Some(error),
            },
            sink,
        );
    }

    /// The latest messages, newest first.
    pub(crate) fn recent(&self) -> impl Iterator<Item = &Seen> {
        self.copies.recent()
    }

    pub(crate) fn handle_step(&mut self, in_flight: InFlight) {
        self.stepped = in_flight;
        self.stepped_until = self.clock + self.timeout;
    }

    #[inline(always)]
    fn give_out(&mut self, event: Event<'_>, sink: &mut impl FnMut(Event<'_>)) {
        self.serial = self.serial.wrapping_add(1);
        if self.has_seen_nat
            || self.sighting.direction != Direction::Unknown
            || !self.held.is_empty()
        {
            self.hold(&event, sink);
        } else {
            sink(event);
        }
    }

    #[inline(never)]
    fn hold(&mut self, event: &Event<'_>, sink: &mut impl FnMut(Event<'_>)) {
        if self.held.len() >= MAX_HELD {
            self.release_oldest(sink);
        }
        let Event {
            time,
            stream,
            size,
            icmp,
            ..
        } = *event;
        self.held.push_back(HeldEvent {
            until: self.clock + HOLD,
            time,
            stream,
            bytes: event.bytes.into(),
            size,
            icmp,
        });
    }

    #[inline]
    pub(crate) fn is_due(&self, clock: Nanos) -> bool {
        self.held.front().is_some_and(|held| held.until < clock)
    }

    pub(crate) fn expire(&mut self, until: Nanos, sink: &mut impl FnMut(Event<'_>)) {
        while self.is_due(until) {
            self.release_oldest(sink);
        }
    }

    fn release_oldest(&mut self, sink: &mut impl FnMut(Event<'_>)) {
        if let Some(HeldEvent {
            time,
            stream,
            bytes,
            size,
            icmp,
            ..
        }) = self.held.pop_front()
        {
            sink(Event {
                time,
                clock: self.clock,
                stream,
                bytes: &bytes,
                size,
                icmp,
            });
        }
    }
}
