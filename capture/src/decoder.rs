//! Packets in, DNS messages out.

use std::collections::BTreeMap;

use crate::clock::{Clock, Jump, Moment, Timed};
use crate::config::DecoderConfig;
use crate::counters::{Counter, Counters};
use crate::discover::FoundServer;
use crate::packet::{Event, Nanos, Packet};
use crate::stack::Stack;
use crate::steps;
use crate::unread::UnreadWrapper;

pub struct Decoder {
    clock: Clock,
    stack: Stack,
}

impl Decoder {
    pub fn new(config: DecoderConfig) -> Self {
        Self {
            clock: Clock::new(config.timeout),
            stack: Stack::new(config),
        }
    }

    #[inline(always)]
    pub fn handle_packet(&mut self, packet: &Packet<'_>, sink: &mut impl FnMut(Event<'_>)) {
        let stack = &mut self.stack;
        self.clock
            .handle_packet(packet, &mut Downstream { stack, sink });
    }

    /// Lets time pass without a packet. Every packet stamped before `time` must have been handled.
    pub fn handle_idle(&mut self, time: Nanos, sink: &mut impl FnMut(Event<'_>)) {
        self.release(sink);
        self.clock.advance(time);
        self.stack.expire(self.clock.now.clock, sink);
        self.stack.messages.clock = self.clock.now.clock;
    }

    /// Gives out whatever is still held back.
    pub fn finish(&mut self, sink: &mut impl FnMut(Event<'_>)) {
        self.release(sink);
        self.stack.expire(Nanos::MAX, sink);
    }

    /// Decodes the packets that wait for later ones to confirm their stamps.
    #[doc(hidden)]
    pub fn release(&mut self, sink: &mut impl FnMut(Event<'_>)) {
        let stack = &mut self.stack;
        self.clock.flush(&mut Downstream { stack, sink });
    }

    pub fn now(&self) -> Moment {
        self.clock.now
    }

    /// The first and last credible stamps.
    pub fn span(&self) -> Option<(Nanos, Nanos)> {
        self.clock.span
    }

    #[doc(hidden)]
    pub fn counters(&self) -> Counters {
        let mut counters = self.stack.counters.clone();
        let oddities = self.clock.oddities;
        counters[Counter::WildStamps] = oddities.wild_stamps;
        counters[Counter::FrozenStamps] = oddities.frozen_stamps;
        counters[Counter::ClockSteps] = oddities.steps;
        counters[Counter::BackwardJumps] = oddities.backward_jumps;
        counters
    }

    /// Whether the packets have been seen to be out of order by more than a second.
    #[doc(hidden)]
    #[inline]
    pub fn has_jumped_back(&self) -> bool {
        self.clock.oddities.backward_jumps > 0
    }

    /// Packets of each link type that could not be read.
    #[doc(hidden)]
    pub fn unknown_links(&self) -> &BTreeMap<u16, u64> {
        &self.stack.unknown_links
    }

    #[doc(hidden)]
    pub fn unread_wrappers(&self) -> Vec<UnreadWrapper> {
        self.stack.unread.wrappers()
    }

    /// A sentence for each thing that the logs among the inputs cannot show.
    #[doc(hidden)]
    pub fn log_caveats(&self) -> Vec<String> {
        self.stack.logs.caveats()
    }

    /// Servers on other ports, busiest first.
    #[doc(hidden)]
    pub fn found_servers(&self) -> Vec<FoundServer> {
        self.stack.discovery.servers()
    }
}

/// What comes after the clock.
struct Downstream<'a, S> {
    stack: &'a mut Stack,
    sink: &'a mut S,
}

impl<S: FnMut(Event<'_>)> Timed for Downstream<'_, S> {
    #[inline(always)]
    fn handle_packet(&mut self, now: Moment, packet: &Packet<'_>) {
        self.stack.handle_packet(now.clock, packet, self.sink);
    }

    fn is_step(&mut self, jump: &Jump<'_>) -> bool {
        let decode = |sink: &mut dyn FnMut(Event<'_>)| {
            let mut scratch = Stack::new(self.stack.config.clone());
            for packet in jump.witnesses {
                scratch.handle_packet(0, &packet.as_packet(), &mut |event| sink(event));
            }
            scratch.expire(Nanos::MAX, &mut |event| sink(event));
        };
        let Some(in_flight) = steps::examine(jump, self.stack.messages.recent(), decode) else {
            return false;
        };
        self.stack.messages.handle_step(in_flight);
        true
    }
}
