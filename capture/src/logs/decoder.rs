//! Frames in, DNS messages out.

use super::{HOLD, Reorder};
use crate::config::DecoderConfig;
use crate::counters::{Counter, Counters};
use crate::decoder::Decoder;
use crate::packet::{Event, Nanos, Packet};

/// A [`Decoder`] behind a [`Reorder`]. It takes the frames of any number of senders, and tells them apart by identity.
pub struct LogDecoder {
    order: Reorder,
    decoder: Decoder,
}

impl LogDecoder {
    pub fn new(config: DecoderConfig) -> Self {
        Self {
            order: Reorder::default(),
            decoder: Decoder::new(config),
        }
    }

    /// Takes what a [`Session`](super::Session) or a file gives, whether that is a log or a capture.
    pub fn handle_packet(&mut self, packet: &Packet<'_>, sink: &mut impl FnMut(Event<'_>)) {
        self.order.handle_packet(packet, &mut |packet| {
            self.decoder.handle_packet(packet, sink)
        });
    }

    /// Lets time pass without a frame. `time` is the present, and the decoder stays [`HOLD`]
    /// behind it.
    pub fn handle_idle(&mut self, time: Nanos, sink: &mut impl FnMut(Event<'_>)) {
        let settled = time.saturating_sub(HOLD);
        self.order.release(settled, &mut |packet| {
            self.decoder.handle_packet(packet, sink)
        });
        self.decoder.handle_idle(settled, sink);
    }

    /// Gives out whatever is still held back.
    pub fn finish(&mut self, sink: &mut impl FnMut(Event<'_>)) {
        self.order
            .finish(&mut |packet| self.decoder.handle_packet(packet, sink));
        self.decoder.finish(sink);
    }

    /// A frame is counted once it is no longer held back.
    pub fn counters(&self) -> Counters {
        let mut counters = self.decoder.counters();
        counters[Counter::LogOverflow] += self.order.overflow();
        counters
    }

    /// For its clock, its span and its caveats.
    pub fn decoder(&self) -> &Decoder {
        &self.decoder
    }
}
