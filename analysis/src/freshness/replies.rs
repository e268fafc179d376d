//! The `client` vantage, where a download shows only as a reply whose expiry has moved on.

use super::coverage::Coverage;
use super::expiry::ExpiryRule;
use super::series::Series;
use super::{Caveat, Kind, Sighting};
use crate::Micros;

/// TTLs are whole seconds, so the expiries read from one copy differ by up to a second, and a little jitter.
const ROUNDING_SECONDS: f64 = 1.05;
/// The TTL that RFC 8767 gives a stale answer.
const STALE_TTL: u32 = 30;
const MAX_COPIES: usize = 16;

/// The range of expiries read from the replies of one copy.
#[derive(Clone, Copy, Debug)]
pub(super) struct Expiry {
    pub(super) earliest: Micros,
    pub(super) latest: Micros,
    digest: i64,
}

impl Expiry {
    pub(super) fn of(seen: &Sighting) -> Self {
        let expiry = seen.time.plus_seconds(seen.ttl.into());
        Self {
            earliest: expiry,
            latest: expiry,
            digest: seen.digest,
        }
    }

    pub(super) fn explains(&self, seen: &Sighting) -> bool {
        let expiry = Self::of(seen).latest;
        seen.digest == self.digest
            && self
                .latest
                .max(expiry)
                .seconds_since(self.earliest.min(expiry))
                <= ROUNDING_SECONDS
    }

    pub(super) fn add(&mut self, seen: &Sighting) {
        let expiry = Self::of(seen).latest;
        self.earliest = self.earliest.min(expiry);
        self.latest = self.latest.max(expiry);
    }
}

pub(super) fn series(sightings: &[Sighting], coverage: &Coverage) -> Series {
    let mut series = Series::default();
    // The copies that may still be served, oldest first, each with its download.
    let mut copies = smallvec::SmallVec::<[(usize, Expiry); 2]>::new();
    let mut stale = 0;
    let mut from_older = 0;
    let mut refreshed = Vec::new();
    let mut replies = sightings
        .iter()
        .filter(|seen| matches!(seen.kind, Kind::Reply | Kind::StaleReply))
        .peekable();
    // A record whose TTL is always zero is not cached: every reply is a download. Any other shows zero in its last second.
    let is_cached = sightings.iter().any(|seen| seen.ttl > 0);
    while let Some(reply) = replies.next() {
        let newest = copies.last().copied();
        if let Some((download, expiry)) = copies
            .iter_mut()
            .rev()
            .find(|copy| is_cached && copy.1.explains(reply))
        {
            expiry.add(reply);
            let replaced_at = series
                .downloads
                .get(*download + 1)
                .map_or(Micros::MAX, |next| next.time);
            from_older += usize::from(reply.time.seconds_since(replaced_at) > ROUNDING_SECONDS);
            series.serve(*download, Some(reply.time));
        } else if let Some((download, expiry)) = newest
            && is_cached
            && is_stale(reply, replies.peek().copied(), &expiry)
            && coverage.is_unbroken(series.downloads[download].time, reply.time)
        {
            stale += 1;
            series.serve(download, Some(reply.time));
        } else {
            if newest.is_some_and(|(_, expiry)| expiry.earliest.seconds_since(reply.time) > 0.0) {
                refreshed.push(series.downloads.len());
            }
            copies.retain(|copy| reply.time.seconds_since(copy.1.latest) < ROUNDING_SECONDS);
            copies.drain(..copies.len().saturating_sub(MAX_COPIES));
            copies.push((series.downloads.len(), Expiry::of(reply)));
            series.push(reply.time, reply.ttl, reply.digest, coverage);
            series.serve(series.downloads.len() - 1, None);
        }
    }
    if series.downloads.len() > 2 {
        describe(&mut series, stale, from_older, &refreshed);
    }
    series
}

/// Whether a reply comes from an expired copy: it is marked so, or its TTL is one that stale answers get and is not
/// the start of a countdown.
fn is_stale(reply: &Sighting, next: Option<&Sighting>, copy: &Expiry) -> bool {
    let counts_down = || {
        next.is_none_or(|next| {
            next.time.seconds_since(reply.time) > f64::from(reply.ttl) - ROUNDING_SECONDS
                || Expiry::of(reply).explains(next)
        })
    };
    let looks_stale = || reply.ttl == 0 || (reply.ttl == STALE_TTL && !counts_down());
    reply.kind == Kind::StaleReply
        || (reply.digest == copy.digest && reply.time >= copy.earliest && looks_stale())
}

fn describe(series: &mut Series, stale: usize, from_older: usize, refreshed: &[usize]) {
    series.count_rates();
    let common = 3.max(series.downloads.len() / 20);
    if stale >= common {
        series.caveats.push(Caveat::ServeStale);
    }
    if from_older >= common {
        return series.caveats.push(Caveat::SeveralCaches);
    }
    ExpiryRule::infer(series).apply(series);
    if series.has(Caveat::Prefetch) {
        // The first reply from a prefetched copy did not wait for it.
        for &download in refreshed.iter() {
            series.downloads[download].hits += 1;
        }
        series.hit_rate = series
            .client_queries
            .map(|queries| (series.serves.len() + refreshed.len()) as f64 / queries as f64);
    }
}
