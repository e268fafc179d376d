//! The `upstream` and `both` vantages, where the downloads themselves are seen.

use dnsvane_distributions::moments::Moments;

use super::coverage::Coverage;
use super::expiry::ExpiryRule;
use super::series::Series;
use super::{Caveat, Kind, Sighting};

/// Equal answers this close together are one download: a parallel try, or one packet seen by two sensors.
const SAME_DOWNLOAD_SECONDS: f64 = 0.05;
/// A reply this long after expiry is not explained by rounding to whole seconds.
const OVERDUE_SECONDS: f64 = 1.1;
/// With several caches, a reply may come from a copy this many downloads back.
const MAX_COPIES: usize = 16;

pub(super) fn downloads(sightings: &[Sighting], coverage: &Coverage) -> Series {
    let mut series = Series::default();
    let asks_again = asks_again(sightings);
    let is_kept =
        |seen: &&Sighting| seen.kind == Kind::Download || (seen.kind.is_download() && !asks_again);
    for seen in sightings.iter().filter(is_kept) {
        let repeats = series.downloads.last().is_some_and(|last| {
            last.digest == seen.digest
                && seen.ttl > 0
                && seen.time.seconds_since(last.time) < SAME_DOWNLOAD_SECONDS
        });
        if !repeats {
            series.push(seen.time, seen.ttl, seen.digest, coverage);
            if let Some(copy) = series.downloads.last_mut() {
                copy.server = seen.server;
            }
        }
    }
    series
}

/// Whether the cache asks for the record by its own name just after it came with an alias, and so did not keep it.
fn asks_again(sightings: &[Sighting]) -> bool {
    let mut with_alias = None;
    sightings.iter().any(|seen| match seen.kind {
        Kind::DownloadWithAlias => {
            with_alias = Some(seen.time);
            false
        }
        Kind::Download => with_alias.is_some_and(|time| seen.time.seconds_since(time) < 1.0),
        _ => false,
    })
}

/// Fills in Poisson clients, whose rate follows from how long the cache stands empty before each download.
pub(super) fn infer_clients(series: &mut Series) {
    let expiry = ExpiryRule::infer(series);
    expiry.apply(series);
    series.may_serve_expired = true;
    let idle: Moments = series
        .gaps()
        .map(|(copy, gap)| (gap - expiry.until_due(copy)).max(0.0))
        .collect();
    let mean_idle = idle.mean().unwrap_or(0.0).max(1e-3);
    // Poisson clients leave exponential idle times, whose deviation equals their mean.
    let spread = idle.deviation().unwrap_or(mean_idle) / mean_idle;
    let doubt = 1.5 + 3.0 / (series.downloads.len() as f64).sqrt();
    if mean_idle > 2.0 && spread > doubt {
        series.caveats.push(Caveat::BurstyClients);
    } else if mean_idle > 2.0 && spread < 1.0 / doubt {
        series.caveats.push(Caveat::RegularClients);
    }

    // With no pattern the rate is unknown, and every query is taken for a hit: the least flattering choice.
    let is_known = expiry != ExpiryRule::Erratic;
    let mut all_hits = 0.0;
    let mut all = 0.0;
    let mut missed = true;
    for index in 0..series.downloads.len() {
        let lifetime = expiry.lifetime(&series.downloads[index]);
        let gap = series.gap_after(index);
        let kept = gap
            .filter(|_| is_known)
            .map_or(lifetime, |gap| gap.min(lifetime));
        let hits = kept / mean_idle;
        series.spread(index, kept, hits);
        series.downloads[index].weight = hits + f64::from(missed && is_known);
        all_hits += hits;
        all += series.downloads[index].weight;
        missed = !expiry.prefetches() || gap.is_none_or(|gap| gap > lifetime);
    }
    if is_known && !series.has(Caveat::BurstyClients) {
        series.hit_rate = Some(all_hits / all);
        series.query_rate = Some(1.0 / mean_idle);
    }
}

/// Gives each reply that was seen to the copy that it came from.
pub(super) fn join_clients(series: &mut Series, replies: &[Sighting], coverage: &Coverage) {
    // A cache that caps TTLs counts down from the cap, which would look like an older copy.
    let cap = replies.iter().map(|reply| reply.ttl).max().unwrap_or(0);
    let mut downloaded = 0;
    let mut from_older = 0;
    for reply in replies {
        while series
            .downloads
            .get(downloaded)
            .is_some_and(|next| next.time <= reply.time)
        {
            downloaded += 1;
        }
        // A reply before the first download, or after a gap, comes from a copy of unknown age.
        let latest = downloaded
            .checked_sub(1)
            .filter(|&at| coverage.is_unbroken(series.downloads[at].time, reply.time));
        let Some(latest) = latest else { continue };
        let left = |at: usize| {
            f64::from(series.downloads[at].ttl.min(cap))
                - reply.time.seconds_since(series.downloads[at].time)
        };
        let explains = |&at: &usize| {
            series.downloads[at].digest == reply.digest
                && (left(at) - f64::from(reply.ttl)).abs() <= OVERDUE_SECONDS
        };
        let recent = (0..=latest).rev().take(MAX_COPIES);
        let explained = recent.clone().find(explains);
        let same_data = || {
            recent
                .clone()
                .find(|&at| series.downloads[at].digest == reply.digest)
        };
        let source = explained.or_else(same_data).unwrap_or(latest);

        let is_expired =
            reply.kind == Kind::StaleReply || (explained.is_none() && left(source) <= 0.0);
        series.expired_replies += u64::from(is_expired);
        from_older += usize::from(
            source != latest
                && reply.time.seconds_since(series.downloads[latest].time) > OVERDUE_SECONDS,
        );
        let waited_for_it = reply.time.0 - i64::from(reply.wait) <= series.downloads[source].time.0;
        series.downloads[source].was_awaited |= waited_for_it;
        series.serve(source, (!waited_for_it).then_some(reply.time));
    }
    series.count_rates();
    if series.is_common(series.expired_replies as usize) {
        series.caveats.push(Caveat::ServeStale);
    }
    if series.is_common(from_older) {
        series.caveats.push(Caveat::SeveralCaches);
    } else {
        ExpiryRule::infer(series).apply(series);
    }
}
