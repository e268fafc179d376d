//! Puts logged messages in order of time.
//!
//! Each thread of a resolver buffers its own frames for up to a second, and C-DNS stores a response with its query.

use std::collections::BTreeMap;

use super::CDNS_LINK;
use super::cdns::record::Record;
use crate::packet::{LATEST, Nanos, OwnedPacket, Packet, SECOND};

/// How long a message waits for earlier ones.
pub const HOLD: Nanos = 2 * SECOND;
const MAX_HELD_BYTES: usize = 64 << 20;
/// What a held packet takes beside its data.
const OVERHEAD_BYTES: usize = 128;
/// A stamp this far behind the last is not disorder. One of the two is wild, or the clock was set, and the decoder
/// can tell which only if they stay as they came.
const JUMP: Nanos = 60 * SECOND;

/// Packets that are read beside logs must pass through it too, so that all stay on one time line.
#[derive(Default)]
pub struct Reorder {
    /// By time, then by arrival.
    held: BTreeMap<(Nanos, u64), OwnedPacket>,
    bytes: usize,
    arrivals: u64,
    last_stamp: Nanos,
    /// The time of the last packet that left early for lack of room.
    forced_until: Nanos,
    overflow: u64,
}

impl Reorder {
    pub fn handle_packet(&mut self, packet: &Packet<'_>, next: &mut impl FnMut(&Packet<'_>)) {
        let stamp = packet.time.clamp(0, LATEST);
        if stamp < self.last_stamp - JUMP {
            self.finish(next);
        }
        self.last_stamp = stamp;

        let record = Some(packet.data)
            .filter(|_| packet.link == CDNS_LINK)
            .and_then(Record::read);
        let time = record.map_or(stamp, |(record, _)| record.time.clamp(stamp, stamp + JUMP));
        self.overflow += u64::from(time < self.forced_until);
        self.arrivals += 1;
        self.bytes += packet.data.len() + OVERHEAD_BYTES;
        self.held
            .insert((time, self.arrivals), (&Packet { time, ..*packet }).into());

        self.release(stamp - HOLD, next);
        while self.bytes > MAX_HELD_BYTES
            && let Some(time) = self.release_first(next)
        {
            self.forced_until = time;
        }
    }

    /// Passes on the packets stamped before `time`.
    pub fn release(&mut self, time: Nanos, next: &mut impl FnMut(&Packet<'_>)) {
        while self
            .held
            .first_key_value()
            .is_some_and(|(key, _)| key.0 < time)
        {
            self.release_first(next);
        }
    }

    /// Passes on all that is held.
    pub fn finish(&mut self, next: &mut impl FnMut(&Packet<'_>)) {
        self.release(Nanos::MAX, next);
        self.forced_until = 0;
    }

    /// How many packets stayed out of order because there was no room to wait for them.
    pub fn overflow(&self) -> u64 {
        self.overflow
    }

    fn release_first(&mut self, next: &mut impl FnMut(&Packet<'_>)) -> Option<Nanos> {
        let (_, packet) = self.held.pop_first()?;
        self.bytes -= packet.data.len() + OVERHEAD_BYTES;
        next(&packet.as_packet());
        Some(packet.time)
    }
}
