//! A steady clock from unsteady stamps.
//!
//! Timeouts run on a clock that never goes back. A packet whose stamp jumps is held until a few more have shown
//! whether time really moved or that one stamp was wild.

use std::collections::VecDeque;

use crate::packet::{LATEST, Nanos, OwnedPacket, Packet, SECOND};

/// How many later packets may expose a stamp as wild.
const WITNESSES: usize = 8;
/// Stamps this far behind the newest are mere disorder; the clock waits for them to catch up.
const DISORDER: Nanos = 60 * SECOND;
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

pub(crate) struct Clock {
    pub(crate) now: Moment,
    /// The first and last credible stamps.
    pub(crate) span: Option<(Nanos, Nanos)>,
    pub(crate) wild_stamps: u64,
    newest: Nanos,
    /// The largest step forward that needs no witness.
    slack: Nanos,
    held: VecDeque<OwnedPacket>,
}

impl Clock {
    pub(crate) fn new(timeout: Nanos) -> Self {
        let slack = (timeout / 4).min(SECOND);
        Self {
            now: Moment::default(),
            span: None,
            wild_stamps: 0,
            newest: 0,
            slack,
            held: VecDeque::new(),
        }
    }

    /// Passes on this packet, and any held before it, each with its clock reading.
    #[inline(always)]
    pub(crate) fn handle_packet(
        &mut self,
        packet: &Packet<'_>,
        next: &mut impl FnMut(Nanos, &Packet<'_>),
    ) {
        let time = packet.time.clamp(0, LATEST);
        if self.held.is_empty() && self.is_near(time) {
            self.accept(time);
            return next(self.now.clock, &Packet { time, ..*packet });
        }
        self.held.push_back((&Packet { time, ..*packet }).into());
        self.release(false, next);
    }

    /// Passes on every held packet, since no more witnesses will come.
    pub(crate) fn flush(&mut self, next: &mut impl FnMut(Nanos, &Packet<'_>)) {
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
        self.span.is_some() && (-DISORDER..=self.slack).contains(&(time - self.newest))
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
    fn release(&mut self, last: bool, next: &mut impl FnMut(Nanos, &Packet<'_>)) {
        while let Some(front) = self.held.front() {
            let wild = !self.is_near(front.time) && self.is_wild(front.time, last);
            if !wild && !last && !self.is_near(front.time) && self.held.len() <= WITNESSES {
                return;
            }
            let Some(held) = self.held.pop_front() else {
                return;
            };
            if wild {
                self.wild_stamps += 1;
            } else {
                self.accept(held.time);
            }
            next(self.now.clock, &held.as_packet());
        }
    }

    fn is_wild(&self, time: Nanos, last: bool) -> bool {
        let mut witnesses = self.held.iter().skip(1).map(|held| held.time);
        if self.span.is_none() {
            // Nothing came before, so only agreement among all that follow can condemn the first stamp.
            let enough = self.held.len() > WITNESSES || (last && self.held.len() > 2);
            return enough
                && witnesses
                    .filter(|later| (later - time).abs() <= UNWITNESSED)
                    .count()
                    == 0;
        }
        let resumes = |later: Nanos| {
            later >= self.newest - DISORDER && (time < self.newest || later < time - self.slack)
        };
        let unwitnessed = last && self.held.iter().all(|held| held.time == time);
        witnesses.any(resumes) || (unwitnessed && (time - self.newest).abs() > UNWITNESSED)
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
        let mut next = |now: Nanos, _: &Packet<'_>| seen.push(now / SECOND);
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
