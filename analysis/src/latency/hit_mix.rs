//! A resolver's median jumps when its share of cache hits passes a half, although it answers nothing more slowly.

use dnsvane_distributions::levels::Level;

use super::timeline::Timeline;
use super::{BurstRow, Value, mode};

/// Hits or misses are compared only if there are this many, and they are this share of the values.
const MIN_TO_COMPARE: usize = 5;
const LEAST_SHARE: f64 = 0.01;
/// A run of misses for a few names may be this many times slower than the usual miss.
const MISSES_VARY: f64 = 3.0;
/// A burst without any hit may be one in which the hits were slow too, so it gets less room.
const MISSES_VARY_WITHOUT_HITS: f64 = 1.5;
/// A server that may or may not be a resolver is taken for one if its modes are this many times apart.
const SURELY_A_CACHE: f64 = 10.0;

/// Removes the shifts and bursts in which only the share of hits changed.
pub(super) fn remove_changes(
    timeline: &mut Timeline,
    values: &[Value],
    is_recursive: Option<bool>,
) {
    if is_recursive == Some(false) {
        return;
    }
    let Timeline {
        windows,
        shifts,
        bursts,
    } = timeline;

    // Each shift lies between two windows.
    let mut neighbours = windows.iter().zip(windows.iter().skip(1));
    shifts.retain(|_| {
        !neighbours
            .next()
            .is_some_and(|(before, after)| differ_only_in_mix(before, after, is_recursive))
    });

    if !bursts.is_empty()
        && let Some(usual) = windows.iter().max_by_key(|window| window.len())
        && let Some(cut) = fastest_miss(usual, is_recursive)
        && let Some([_, misses]) = levels(usual, cut)
    {
        bursts.retain(|burst| {
            let has_hits = values_of(burst, values).any(|value| value.ms < cut);
            let room = if has_hits {
                MISSES_VARY
            } else {
                MISSES_VARY_WITHOUT_HITS
            };
            burst.burst_ms > room * misses.median()
        });
    }
}

fn values_of<'a>(burst: &BurstRow, values: &'a [Value]) -> impl Iterator<Item = &'a Value> {
    let start = values.partition_point(|value| value.time < burst.time);
    values.iter().skip(start).take(burst.samples as usize)
}

fn differ_only_in_mix(before: &[Value], after: &[Value], is_recursive: Option<bool>) -> bool {
    let cut = fastest_miss(before, is_recursive).or_else(|| fastest_miss(after, is_recursive));
    match cut.and_then(|cut| levels(before, cut).zip(levels(after, cut))) {
        Some(([hits, misses], [later_hits, later_misses])) => {
            !hits.differs_from(later_hits) && !misses.differs_from(later_misses)
        }
        None => false,
    }
}

/// Where the misses begin, if the values look like hits and misses.
fn fastest_miss(values: &[Value], is_recursive: Option<bool>) -> Option<f64> {
    let sorted = mode::sorted(values);
    let [hits, misses] = &mode::split(&sorted, true)[..] else {
        return None;
    };
    let (hits, misses) = (sorted.get(hits.clone())?, sorted.get(misses.clone())?);
    let (hit_ms, miss_ms) = (*hits.get(hits.len() / 2)?, *misses.get(misses.len() / 2)?);
    let least_ratio = if is_recursive == Some(true) {
        mode::MISS_RATIO
    } else {
        SURELY_A_CACHE
    };
    misses
        .first()
        .copied()
        .filter(|_| miss_ms >= least_ratio * hit_ms)
}

/// The levels of the hits and of the misses, if there are enough of both.
fn levels(values: &[Value], fastest_miss: f64) -> Option<[Level; 2]> {
    let (hits, misses): (Vec<f64>, Vec<f64>) = values
        .iter()
        .map(|value| value.ms)
        .partition(|&ms| ms < fastest_miss);
    let least = MIN_TO_COMPARE.max((LEAST_SHARE * values.len() as f64) as usize);
    (hits.len().min(misses.len()) >= least).then(|| [hits, misses].map(Level::of))
}
