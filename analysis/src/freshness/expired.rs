//! Tells, from the clients' side, which replies come from a copy that has expired.
//!
//! Few resolvers mark such a reply with an extended error. They give it a set TTL, which starts no countdown.

use super::replies::{Expiry, ROUNDING_SECONDS};
use super::{Kind, Sighting};

/// The TTL that RFC 8767 gives a stale answer. Some resolvers give 0 or 1.
const USUAL_TTL: u32 = 30;
const SET_TTLS: [u32; 3] = [0, 1, USUAL_TTL];

#[derive(Default)]
pub(super) struct ExpiredTtls {
    /// For each of [`SET_TTLS`], whether this cache is seen to give it to expired copies.
    is_used: [bool; 3],
    /// The record's longest TTL other than [`USUAL_TTL`].
    longest: u32,
    /// Many copies are first seen partly aged, so one reply with a set TTL may be chance.
    is_shared: bool,
}

impl ExpiredTtls {
    pub(super) fn infer(replies: &[Sighting]) -> Self {
        if replies.len() < 4 {
            return Self::default();
        }
        let others = replies.iter().filter(|reply| reply.ttl != USUAL_TTL);
        let longest = others.map(|reply| reply.ttl).max().unwrap_or(0);
        // The TTLs of the replies that do not go on from the one before.
        let starts = || {
            let breaks = replies
                .windows(2)
                .filter(|pair| !Expiry::of(&pair[0]).explains(&pair[1]));
            breaks.map(|pair| pair[1].ttl)
        };

        let is_used = SET_TTLS.map(|ttl| {
            if longest > ttl + 2 {
                // Where other clients fill the cache, any TTL up to the longest comes up by chance.
                let chance = (5.0 / f64::from(longest)).min(0.3);
                let count = starts().filter(|&start| start == ttl).count();
                count as f64 >= 3.0 + chance * starts().count() as f64
            } else {
                longest > 0 && longest + 3 < ttl && never_counts_down(replies)
            }
        });
        let aged = starts().filter(|ttl| ttl + 3 < longest && !SET_TTLS.contains(ttl));
        Self {
            is_used,
            longest,
            is_shared: 4 * aged.count() > starts().count(),
        }
    }

    /// Whether a reply that no live copy explains comes from an expired one. `next` is the reply after it.
    pub(super) fn is_expired(
        &self,
        reply: &Sighting,
        next: Option<&Sighting>,
        newest: Option<&Expiry>,
    ) -> bool {
        let is_set = SET_TTLS
            .iter()
            .zip(self.is_used)
            .any(|(&ttl, is_used)| is_used && ttl == reply.ttl);
        // An expired reply starts a download, so the next reply's copy is as old as that.
        let is_refreshed = |next: &Sighting| {
            let full_ttl = f64::from(next.ttl) + next.time.seconds_since(reply.time);
            (full_ttl - f64::from(self.longest.max(next.ttl))).abs() <= ROUNDING_SECONDS
        };
        let is_lone_case = || {
            reply.ttl == USUAL_TTL
                && !self.is_shared
                && newest
                    .is_some_and(|copy| copy.digest == reply.digest && reply.time >= copy.earliest)
                && next.is_some_and(|next| {
                    counts_down(reply, next) == Some(false) && is_refreshed(next)
                })
        };
        reply.kind == Kind::StaleReply || is_set || is_lone_case()
    }
}

/// `None` if the next reply comes too late to tell.
fn counts_down(reply: &Sighting, next: &Sighting) -> Option<bool> {
    let is_in_time = next.time.seconds_since(reply.time) < f64::from(reply.ttl) - 1.0;
    is_in_time.then(|| Expiry::of(reply).explains(next))
}

fn never_counts_down(replies: &[Sighting]) -> bool {
    let pairs = replies
        .windows(2)
        .filter(|pair| pair[0].ttl == USUAL_TTL && pair[1].ttl != USUAL_TTL);
    let count = |wanted| {
        let outcomes = pairs.clone().map(|pair| counts_down(&pair[0], &pair[1]));
        outcomes.filter(|&outcome| outcome == Some(wanted)).count()
    };
    count(false) >= 2.max(4 * count(true))
}
