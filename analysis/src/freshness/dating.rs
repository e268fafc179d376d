//! When the copies that clients met were downloaded.
//!
//! The first reply from a copy need not have caused its download. The cache may have prefetched it, or fetched it for a
//! client that the tap does not see. What is left of the TTL then tells its age.

use super::Caveat;
use super::replies::ROUNDING_SECONDS;
use super::series::Series;
use crate::Micros;

/// A record's full TTL is the longest among so many copies on each side.
const NEIGHBOURS: usize = 32;
/// No resolver prefetches with more left than this, unless that is a small part of the TTL.
const LONGEST_PREFETCH_SECONDS: f64 = 6.0;

/// The first reply from a copy.
#[derive(Clone, Copy)]
pub(super) struct Met {
    pub(super) wait: u32,
    pub(super) previous_reply: Option<Micros>,
    /// The seconds that the copy before still had to live.
    pub(super) previous_left: f64,
}

/// `quickest_hit` is a wait in microseconds.
pub(super) fn date_copies(series: &mut Series, met: &[Met], quickest_hit: Option<u32>) {
    let full_ttls = full_ttls(series);
    let copies = || series.downloads.iter().zip(met).zip(&full_ttls);
    let mut ages: Vec<f64> = copies()
        .map(|((copy, _), full)| f64::from(full - copy.ttl))
        .collect();
    let pauses: Vec<f64> = copies()
        .map(|((copy, met), _)| {
            met.previous_reply
                .map_or(f64::INFINITY, |time| copy.time.seconds_since(time))
        })
        .collect();

    // One cache would not have given the reply before from an older copy, so there are several, or the TTL varies.
    let overlaps = ages
        .iter()
        .zip(&pauses)
        .filter(|(age, pause)| **age > *pause + 2.0 * ROUNDING_SECONDS)
        .count();
    let is_too_early = |met: &Met, full: u32| {
        met.previous_left > LONGEST_PREFETCH_SECONDS.max(f64::from(full) / 4.0)
    };
    let too_early = copies()
        .filter(|((_, met), full)| is_too_early(met, **full))
        .count();
    if series.is_common(overlaps)
        && series.is_common(too_early)
        && !series.has(Caveat::SeveralCaches)
    {
        series.caveats.push(Caveat::SeveralCaches);
    }
    let is_one_cache = !series.has(Caveat::SeveralCaches);
    let ttl_varies = is_one_cache && series.is_common(overlaps);

    let mut for_others = 0;
    for (index, copy) in series.downloads.iter_mut().enumerate() {
        let (met, age, pause) = (&met[index], &mut ages[index], pauses[index]);
        copy.was_awaited =
            quickest_hit.is_some_and(|hit| f64::from(met.wait) > 3.0 * f64::from(hit) + 1000.0);
        let is_new = match is_one_cache {
            true => ttl_varies || copy.was_awaited,
            // Some caches count the second of the download as gone.
            false => *age <= 1.0,
        };
        if is_new {
            *age = 0.0;
        }
        copy.ttl += *age as u32;
        if is_one_cache {
            *age = age.min(pause);
        }

        let was_prefetched = is_one_cache && met.previous_left > 0.0 && !copy.was_awaited;
        if *age > 0.0 || was_prefetched {
            copy.hits = copy.weight as u64;
        }
        for_others += usize::from(*age > 1.0 && *age < pause - 2.0 * ROUNDING_SECONDS);
    }

    if is_one_cache && for_others >= 3.max(series.downloads.len() / 5) {
        series.caveats.push(Caveat::SharedCache);
    }
    series.backdate(&ages);
}

fn full_ttls(series: &Series) -> Vec<u32> {
    let copies = &series.downloads;
    let longest_near = |index: usize| {
        let near =
            &copies[index.saturating_sub(NEIGHBOURS)..copies.len().min(index + NEIGHBOURS + 1)];
        near.iter().map(|copy| copy.ttl).max().unwrap_or(0)
    };
    (0..copies.len()).map(longest_near).collect()
}
