//! Logs of DNS messages: dnstap and C-DNS.
//!
//! A logged message travels as a [`Packet`] with a link type of our own. So logs are merged, fingerprinted, cut to a
//! window and timed by the code that does this for captures.
//!
//! ```text
//! bytes ─► frames::parse ─► dnstap::Stamper ─► Reorder ─► Decoder: clock, repairs ─► events
//! ```

mod caveats;
pub(crate) mod cdns;
mod decoder;
pub mod dnstap;
pub mod frames;
mod reorder;
mod repairs;
mod senders;
mod session;

pub use caveats::{is_about_queries_only, is_caveat};
pub use decoder::LogDecoder;
pub use reorder::{HOLD, Reorder};
pub use session::{Received, Session, SessionError};

use crate::counters::{Counter, Counters};
use crate::dns::Message;
use crate::lacks::Lacks;
use crate::packet::{Event, Nanos, Packet, Stream};
use caveats::Caveats;
use cdns::record::Record;
use repairs::Repairs;

/// The packet is one dnstap frame. The registry of link types has assigned no number near these.
pub const DNSTAP_LINK: u16 = 0xfd01;
/// The packet is one message of a C-DNS item.
pub const CDNS_LINK: u16 = 0xfd02;
/// The packet is one dnstap frame from a [`Session`]. Its time may differ from that of its message.
pub const RECEIVED_LINK: u16 = 0xfd03;

#[inline]
pub fn is_log(link: u16) -> bool {
    matches!(link, DNSTAP_LINK | CDNS_LINK | RECEIVED_LINK)
}

/// A message as a log gives it.
#[derive(Clone, Copy)]
struct Logged<'a> {
    time: Nanos,
    stream: Stream,
    message: Message<'a>,
    size: usize,
    lacks: Lacks,
}

/// Counts messages and passes them on.
struct Outlet<'a> {
    clock: Nanos,
    counters: &'a mut Counters,
    sink: &'a mut dyn FnMut(Event<'_>),
}

impl Outlet<'_> {
    fn give(&mut self, logged: &Logged<'_>) {
        let is_response = logged.message.flags().qr();
        self.counters[if is_response {
            Counter::Responses
        } else {
            Counter::Queries
        }] += 1;
        (self.sink)(Event {
            time: logged.time,
            clock: self.clock,
            stream: logged.stream,
            bytes: logged.message.bytes(),
            size: logged.lacks.with_size(logged.size),
            icmp: None,
        });
    }
}

/// The part of a decoder that reads logs.
pub(crate) struct Logs {
    frame: dnstap::Dnstap,
    repairs: Repairs,
    caveats: Caveats,
}

impl Logs {
    pub(crate) fn new(timeout: Nanos) -> Self {
        Self {
            frame: dnstap::Dnstap::default(),
            repairs: Repairs::new(timeout),
            caveats: Caveats::default(),
        }
    }

    /// Returns the counter in which the packet belongs.
    #[inline(never)]
    pub(crate) fn handle_packet(
        &mut self,
        clock: Nanos,
        packet: &Packet<'_>,
        counters: &mut Counters,
        sink: &mut dyn FnMut(Event<'_>),
    ) -> Counter {
        let outlet = &mut Outlet {
            clock,
            counters,
            sink,
        };
        let (Ok(fate) | Err(fate)) = match packet.link {
            DNSTAP_LINK | RECEIVED_LINK => self.handle_frame(packet, outlet),
            _ => self.handle_record(packet, outlet),
        };
        fate
    }

    fn handle_frame(
        &mut self,
        packet: &Packet<'_>,
        outlet: &mut Outlet<'_>,
    ) -> Result<Counter, Counter> {
        if !self.frame.read(packet.data) {
            return Err(Counter::LogDamaged);
        }
        let own_stamp = self.frame.stamp().filter(|_| packet.link == RECEIVED_LINK);
        let time = own_stamp.unwrap_or(packet.time);
        let entry = self.frame.entry(time).inspect_err(|&fate| {
            self.caveats.has_empty_frames |= fate == Counter::ShortDns;
        })?;
        self.caveats.add_frame(&entry);
        self.repairs.handle_entry(entry, outlet);
        Ok(Counter::Dnstap)
    }

    fn handle_record(
        &mut self,
        packet: &Packet<'_>,
        outlet: &mut Outlet<'_>,
    ) -> Result<Counter, Counter> {
        let (record, bytes) = Record::read(packet.data).ok_or(Counter::LogDamaged)?;
        let message = Message::new(bytes).ok_or(Counter::LogDamaged)?;
        outlet.counters[Counter::Unstored] += u64::from(record.unstored);
        self.caveats.add_record(&record, message.flags().qr());

        let mut lacks = record.lacks;
        if !self.caveats.cdns.has_responses {
            lacks |= Lacks::RESPONSES;
        }
        outlet.give(&Logged {
            time: record.time,
            stream: record.stream,
            message,
            size: record.size.into(),
            lacks,
        });
        Ok(Counter::Cdns)
    }

    pub(crate) fn caveats(&self) -> Vec<String> {
        self.caveats.sentences(&self.repairs.senders)
    }
}
