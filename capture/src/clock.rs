//! A steady clock from unsteady stamps.
//!
//! Timeouts run on a clock that never goes back. A packet whose stamp jumps is held until a few more have shown
//! whether time really moved, that one stamp was wild, or someone set the capturing host's clock.

use std::collections::VecDeque;

use crate::packet::{LATEST, Nanos, OwnedPacket, Packet, SECOND};

/// How many later packets may expose a stamp as wild.
const WITNESSES: usize = 8;
/// Stamps this far behind the newest are mere disorder; the clock waits for them to catch up.
const DISORDER: Nanos = 60 * SECOND;
/// A stamp may be this far behind the one before it without being noticed.
const JITTER: Nanos = SECOND;
/// So many packets in a row with one stamp mean that the clock stands still.
const FROZEN_RUN: u64 = 64;
/// The most that one jump adds to the clock: more than any timeout, and too little to overflow it.
const MAX_STEP: Nanos = 2 * 3600 * SECOND;
/// A jump in the very last packet has no witness. Up to this size it is believed.
const UNWITNESSED: Nanos = 24 * 3600 * SECOND;

/// A point in the capture, on both time scales.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Moment {
    /// The latest credible stamp.
    pub time: Nanos,
    /// Time elapsed since the first packet. It never goes back, and wild stamps do not move it.
    pub clock: Nanos,
}

/// A lasting change in the stamps that is too large for the packets in flight to cross.
pub struct Jump<'a> {
    /// The last credible stamp before it, and the first after.
    pub(crate) from: Nanos,
    pub(crate) to: Nanos,
    pub(crate) timeout: Nanos,
    /// The first packets after it.
    pub(crate) witnesses: &'a VecDeque<OwnedPacket>,
}

/// Takes packets from a clock.
pub trait Timed {
    fn handle_packet(&mut self, now: Moment, packet: &Packet<'_>);

    /// Whether no time passed in a jump, because only the host's clock moved.
    fn is_step(&mut self, _: &Jump<'_>) -> bool {
        false
    }
}

impl<F: FnMut(Moment, &Packet<'_>)> Timed for F {
    fn handle_packet(&mut self, now: Moment, packet: &Packet<'_>) {
        self(now, packet);
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Oddities {
    pub(crate) wild_stamps: u64,
    pub(crate) frozen_stamps: u64,
    pub(crate) steps: u64,
    pub(crate) backward_jumps: u64,
}

pub struct Clock {
    pub(crate) now: Moment,
    /// The first and last credible stamps.
    pub(crate) span: Option<(Nanos, Nanos)>,
    pub(crate) oddities: Oddities,
    newest: Nanos,
    timeout: Nanos,
    /// The largest step forward that needs no witness.
    slack: Nanos,
    /// How many packets in a row have had the present stamp.
    run: u64,
    held: VecDeque<OwnedPacket>,
}

impl Clock {
    pub fn new(timeout: Nanos) -> Self {
        Self {
            now: Moment::default(),
            span: None,
            oddities: Oddities::default(),
            newest: 0,
            timeout,
            slack: (timeout / 4).min(SECOND),
            run: 0,
            held: VecDeque::new(),
        }
    }

    /// Passes on this packet, and any held before it, each with its clock reading.
    #[inline(always)]
    pub fn handle_packet(&mut self, packet: &Packet<'_>, next: &mut impl Timed) {
        let time = packet.time.clamp(0, LATEST);
        if self.held.is_empty() && self.is_near(time) {
            self.watch_for_freeze(time);
            self.accept(time);
            return next.handle_packet(self.now, &Packet { time, ..*packet });
        }
        self.held.push_back((&Packet { time, ..*packet }).into());
        self.release(false, next);
    }

    /// Passes on every held packet, since no more witnesses will come.
    pub fn flush(&mut self, next: &mut impl Timed) {
        self.release(true, next);
    }

    /// Moves the clock without a packet, as on an idle link.
    pub(crate) fn advance(&mut self, time: Nanos) {
        if self.span.is_none() || time > self.newest || time < self.newest - DISORDER {
            self.accept(time.clamp(0, LATEST));
        }
    }

    #[inline]
    fn is_near(&self, time: Nanos) -> bool {
        self.span.is_some() && (self.now.time - JITTER..=self.newest + self.slack).contains(&time)
    }

    #[inline]
    fn watch_for_freeze(&mut self, time: Nanos) {
        self.run = if time == self.now.time {
            self.run + 1
        } else {
            1
        };
        if self.run >= FROZEN_RUN {
            self.oddities.frozen_stamps += if self.run == FROZEN_RUN {
                FROZEN_RUN
            } else {
                1
            };
        }
    }

    #[inline]
    fn accept(&mut self, time: Nanos) {
        let (first, last) = self.span.unwrap_or((time, time));
        if self.span.is_none() || time < self.newest - DISORDER {
            self.newest = time;
        } else if time > self.newest {
            self.now.clock = (self.now.clock + (time - self.newest).min(MAX_STEP)).min(LATEST);
            self.newest = time;
        }
        self.now.time = time;
        self.span = Some((first.min(time), last.max(time)));
    }

    #[cold]
    fn release(&mut self, last: bool, next: &mut impl Timed) {
        while let Some(time) = self.held.front().map(|front| front.time) {
            if self.is_near(time) {
                self.watch_for_freeze(time);
                self.accept(time);
            } else if self.is_straggler(time) {
                self.span = self.span.map(|(first, last)| (first.min(time), last));
            } else if self.is_wild(time, last) {
                self.oddities.wild_stamps += 1;
            } else if last || self.held.len() > WITNESSES {
                self.accept_jump(time, next);
            } else {
                return;
            }
            if let Some(held) = self.held.pop_front() {
                next.handle_packet(self.now, &held.as_packet());
            }
        }
    }

    fn accept_jump(&mut self, time: Nanos, next: &mut impl Timed) {
        let is_backward = time < self.now.time;
        if self.span.is_some() && (is_backward || time - self.newest > self.timeout) {
            let jump = Jump {
                from: self.now.time,
                to: time,
                timeout: self.timeout,
                witnesses: &self.held,
            };
            if next.is_step(&jump) {
                self.oddities.steps += 1;
                self.newest = time;
            } else if is_backward {
                self.oddities.backward_jumps += 1;
            }
        }
        self.run = 1;
        self.accept(time);
    }

    fn witnesses(&self) -> impl Iterator<Item = Nanos> {
        self.held.iter().skip(1).map(|held| held.time)
    }

    /// Whether a packet was stored a little late, and those after it carry on as before.
    fn is_straggler(&self, time: Nanos) -> bool {
        self.span.is_some()
            && (self.newest - DISORDER..self.now.time).contains(&time)
            && self
                .witnesses()
                .any(|later| later >= self.now.time - JITTER)
    }

    fn is_wild(&self, time: Nanos, last: bool) -> bool {
        if self.span.is_none() {
            // Nothing came before, so only agreement among all that follow can condemn the first stamp.
            let enough = self.held.len() > WITNESSES || (last && self.held.len() > 2);
            return enough
                && self
                    .witnesses()
                    .all(|later| (later - time).abs() > UNWITNESSED);
        }
        if (self.newest - DISORDER..self.newest).contains(&time) {
            return false;
        }
        let resumes = |later: Nanos| {
            later >= self.newest - DISORDER && (time < self.newest || later < time - self.slack)
        };
        let unwitnessed = last && self.held.iter().all(|held| held.time == time);
        self.witnesses().any(resumes) || (unwitnessed && (time - self.newest).abs() > UNWITNESSED)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: i64 = 1_700_000_000;
    const YEAR: i64 = 365 * 86_400;

    /// The clock reading, in seconds, that each packet gets.
    fn readings(offsets: &[i64]) -> Vec<i64> {
        let mut clock = Clock::new(7 * SECOND);
        let mut seen = Vec::new();
        let mut next = |now: Moment, _: &Packet<'_>| seen.push(now.clock / SECOND);
        for offset in offsets {
            let time = (START + offset) * SECOND;
            clock.handle_packet(
                &Packet {
                    time,
                    link: 1,
                    data: &[],
                    missing: 0,
                },
                &mut next,
            );
        }
        clock.flush(&mut next);
        seen
    }

    #[test]
    fn a_quiet_link_moves_the_clock() {
        assert_eq!(readings(&[0, 30, 31, 500]), [0, 30, 31, 500]);
    }

    #[test]
    fn a_wild_stamp_neither_moves_nor_stops_the_clock() {
        assert_eq!(readings(&[0, 1, YEAR, 2, 20]), [0, 1, 1, 2, 20]);
        assert_eq!(readings(&[0, 1, YEAR, YEAR, 2, 20]), [0, 1, 1, 1, 2, 20]);
        assert_eq!(readings(&[0, 1, -START, 2, 20]), [0, 1, 1, 2, 20]);
        assert_eq!(readings(&[0, 10, -START, 11]), [0, 10, 10, 11]);
        assert_eq!(readings(&[YEAR, 0, 1, 20]), [0, 0, 1, 20]);
        assert_eq!(readings(&[-START, 0, 1, 20]), [0, 0, 1, 20]);
        assert_eq!(readings(&[0, 1, YEAR]), [0, 1, 1]);
    }

    #[test]
    fn after_a_lasting_step_back_the_clock_runs_on() {
        assert_eq!(readings(&[0, 5, -3600, -3599, -3590]), [0, 5, 5, 6, 15]);
    }
}
