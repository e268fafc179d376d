//! From packets to messages.

use std::collections::BTreeMap;

use dnsvane_capture::{
    Counters, Decoder, DecoderConfig, FoundServer, Moment, Nanos, Packet, UnreadWrapper,
};

use super::MessageSink;

/// What an input has held since its start.
#[derive(Clone, Debug, Default)]
pub(crate) struct InputTotals {
    pub(crate) counters: Counters,
    pub(crate) span: Option<(Nanos, Nanos)>,
    pub(crate) unknown_links: BTreeMap<u16, u64>,
    pub(crate) unread_wrappers: Vec<UnreadWrapper>,
    pub(crate) found_servers: Vec<FoundServer>,
    /// What the logs among the inputs cannot show.
    pub(crate) caveats: Vec<String>,
}

pub(crate) struct PacketDecoder(Decoder);

impl PacketDecoder {
    pub(crate) fn new(config: &DecoderConfig) -> Self {
        Self(Decoder::new(config.clone()))
    }

    /// Returns whether more packets are wanted.
    #[inline(always)]
    pub(crate) fn handle_packet(
        &mut self,
        packet: &Packet<'_>,
        sink: &mut impl MessageSink,
    ) -> bool {
        self.0
            .handle_packet(packet, &mut |message| sink.handle_message(&message));
        sink.handle_progress(self.0.now())
    }

    /// Lets time pass. Every packet stamped before `time` must have been handled.
    pub(crate) fn handle_idle(&mut self, time: Nanos, sink: &mut impl MessageSink) {
        self.0
            .handle_idle(time, &mut |message| sink.handle_message(&message));
    }

    /// Passes on all that is held back, since no more packets will come.
    pub(crate) fn finish(&mut self, sink: &mut impl MessageSink) {
        self.0.finish(&mut |message| sink.handle_message(&message));
    }

    /// The counts of every packet handled so far.
    pub(crate) fn settled_counters(&mut self, sink: &mut impl MessageSink) -> Counters {
        self.0.release(&mut |message| sink.handle_message(&message));
        self.0.counters()
    }

    #[inline]
    pub(crate) fn has_jumped_back(&self) -> bool {
        self.0.has_jumped_back()
    }

    pub(crate) fn now(&self) -> Moment {
        self.0.now()
    }

    pub(crate) fn totals(&self) -> InputTotals {
        InputTotals {
            counters: self.0.counters(),
            span: self.0.span(),
            unknown_links: self.0.unknown_links().clone(),
            unread_wrappers: self.0.unread_wrappers(),
            found_servers: self.0.found_servers(),
            caveats: self.0.log_caveats(),
        }
    }
}
