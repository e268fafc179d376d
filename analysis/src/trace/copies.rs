//! Tells the copies of a record apart, by the expiry that each reply's TTL implies.

use super::Seen;
use crate::Micros;

/// TTLs are whole seconds, so the expiries read from one copy differ by up to a second, and a little jitter.
pub(super) const ROUNDING_SECONDS: f64 = 1.05;

/// The copy that a reply came from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Origin {
    Latest,
    /// One that another had replaced, which a single cache would no longer hold.
    Earlier(usize),
    New,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Copies {
    /// The earliest expiry read from the latest copy. `None` before the first reply.
    pub(super) expiry: Option<Micros>,
    was_cacheable: bool,
    earlier: [Micros; 7],
}

impl Copies {
    pub(super) fn origin(&self, seen: &Seen<'_>) -> Origin {
        let expiry = seen.expiry();
        let matches = |known: &Micros| expiry.seconds_since(*known).abs() <= ROUNDING_SECONDS;
        let is_bare_repeat =
            seen.lacks_ttl && !seen.has_failed && self.left(seen.replied()) > Some(0.0);
        if is_bare_repeat || (self.was_cacheable && self.expiry.as_ref().is_some_and(matches)) {
            return Origin::Latest;
        }
        let earlier = self.earlier.iter().position(matches);
        earlier
            .filter(|_| seen.ttl > 1)
            .map_or(Origin::New, Origin::Earlier)
    }

    /// Makes the reply's copy the latest.
    pub(super) fn note(&mut self, seen: &Seen<'_>, origin: Origin) {
        let slot = match origin {
            Origin::Latest if seen.lacks_ttl => return,
            Origin::Latest => {
                self.expiry = self.expiry.min(Some(seen.expiry()));
                return;
            }
            Origin::Earlier(slot) => self.earlier.get_mut(slot),
            Origin::New => self.earlier.iter_mut().min(),
        };
        if let Some((slot, replaced)) = slot.zip(self.expiry) {
            *slot = replaced;
        }
        self.expiry = Some(seen.expiry());
        self.was_cacheable = seen.ttl > 0;
    }

    /// The seconds that the latest copy has left, which are negative once it has expired.
    pub(super) fn left(&self, now: Micros) -> Option<f64> {
        self.expiry
            .filter(|_| self.was_cacheable)
            .map(|expiry| expiry.seconds_since(now))
    }
}
