//! The `client` vantage, where a download shows only as a reply whose expiry has moved on.

use smallvec::SmallVec;

use super::coverage::Coverage;
use super::dating::{self, Met};
use super::expired::ExpiredTtls;
use super::expiry::ExpiryRule;
use super::series::Series;
use super::{Caveat, Sighting};
use crate::Micros;

/// TTLs are whole seconds, so the expiries read from one copy differ by up to a second, and a little jitter.
pub(super) const ROUNDING_SECONDS: f64 = 1.05;
const MAX_COPIES: usize = 16;

/// The range of expiries read from the replies of one copy.
#[derive(Clone, Copy, Debug)]
pub(super) struct Expiry {
    pub(super) earliest: Micros,
    pub(super) latest: Micros,
    pub(super) digest: i64,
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

/// Gives each reply to the copy that it came from.
struct Walk<'a> {
    coverage: &'a Coverage,
    series: Series,
    /// How each download was first met.
    met: SmallVec<[Met; 4]>,
    /// The copies that may still be served, oldest first, each with its download.
    copies: SmallVec<[(usize, Expiry); 2]>,
    /// The reply before, and whether its copy had expired.
    previous: Option<(Sighting, bool)>,
    /// Replies from a copy that a later one should have replaced.
    from_older: usize,
    /// The shortest wait for a reply from a known copy.
    quickest_hit: Option<u32>,
}

pub(super) fn series(replies: &[Sighting], coverage: &Coverage) -> Series {
    let expired_ttls = ExpiredTtls::infer(replies);
    // A record whose TTL is always zero is not cached: every reply is a download. Any other shows zero in its last second.
    let is_cached = replies.iter().any(|reply| reply.ttl > 0);
    let mut walk = Walk {
        coverage,
        series: Series::default(),
        met: SmallVec::new(),
        copies: SmallVec::new(),
        previous: None,
        from_older: 0,
        quickest_hit: None,
    };
    for (index, reply) in replies.iter().enumerate() {
        let mut is_expired = false;
        if !(is_cached && walk.add_hit(reply)) {
            let newest = walk.copies.last().map(|copy| &copy.1);
            is_expired =
                is_cached && expired_ttls.is_expired(reply, replies.get(index + 1), newest);
            match is_expired {
                true => walk.add_expired(reply),
                false => walk.add_copy(reply),
            }
        }
        walk.previous = Some((*reply, is_expired));
    }
    walk.finish()
}

impl Walk<'_> {
    /// Returns whether a known copy explains the reply.
    fn add_hit(&mut self, reply: &Sighting) -> bool {
        let mut newest_first = self.copies.iter_mut().rev();
        let Some((download, expiry)) = newest_first.find(|copy| copy.1.explains(reply)) else {
            return false;
        };
        expiry.add(reply);

        let next = self.series.downloads.get(*download + 1);
        let replaced_at = next.map_or(Micros::MAX, |next| next.time);
        self.from_older += usize::from(reply.time.seconds_since(replaced_at) > ROUNDING_SECONDS);
        self.quickest_hit = Some(
            self.quickest_hit
                .map_or(reply.wait, |wait| wait.min(reply.wait)),
        );
        self.series.serve(*download, Some(reply.time));
        true
    }

    fn add_expired(&mut self, reply: &Sighting) {
        self.series.expired_replies += 1;
        // The expired reply before started a download, whose copy then expired with no client asking.
        if let Some((previous, true)) = self.previous
            && let Some(last) = self.series.downloads.last()
            && last.digest != reply.digest
            && self.coverage.is_unbroken(previous.time, reply.time)
        {
            let unseen = Sighting {
                time: previous.time,
                ttl: last.ttl,
                wait: 0,
                ..*reply
            };
            self.push(&unseen);
        }

        // A copy from before the capture, or from a gap in it, has no known age.
        let mut recent = self
            .series
            .downloads
            .iter()
            .enumerate()
            .rev()
            .take(MAX_COPIES);
        let source = recent.find(|(_, copy)| copy.digest == reply.digest);
        if let Some((download, copy)) = source
            && self.coverage.is_unbroken(copy.time, reply.time)
        {
            self.series.serve(download, Some(reply.time));
        }
    }

    fn add_copy(&mut self, reply: &Sighting) {
        self.push(reply);
        self.series.serve(self.series.downloads.len() - 1, None);
    }

    fn push(&mut self, reply: &Sighting) {
        let newest = self.copies.last();
        self.met.push(Met {
            wait: reply.wait,
            previous_reply: self.previous.map(|previous| previous.0.time),
            previous_left: newest.map_or(0.0, |copy| copy.1.earliest.seconds_since(reply.time)),
        });

        self.copies
            .retain(|copy| reply.time.seconds_since(copy.1.latest) < ROUNDING_SECONDS);
        self.copies
            .drain(..self.copies.len().saturating_sub(MAX_COPIES));
        self.copies
            .push((self.series.downloads.len(), Expiry::of(reply)));
        self.series
            .push(reply.time, reply.ttl, reply.digest, self.coverage);
    }

    fn finish(self) -> Series {
        let mut series = self.series;
        if series.downloads.len() <= 2 {
            return series;
        }
        if series.is_common(series.expired_replies as usize) {
            series.caveats.push(Caveat::ServeStale);
        }
        if series.is_common(self.from_older) {
            series.caveats.push(Caveat::SeveralCaches);
        }

        dating::date_copies(&mut series, &self.met, self.quickest_hit);
        series.count_rates();
        let hits: u64 = series.downloads.iter().map(|copy| copy.hits).sum();
        series.hit_rate = series
            .client_queries
            .map(|queries| hits as f64 / queries as f64);
        if !series.has(Caveat::SeveralCaches) {
            ExpiryRule::infer(&series).apply(&mut series);
        }
        series
    }
}
