//! Estimates a record in the way that its behaviour calls for.
//!
//! A reply is fresh if its source could still have given every record in it. For a zone with several servers, the source
//! is the newest of them.

use super::behaviour::{Behaviour, Pattern};
use super::estimate::{Estimate, estimate};
use super::history::Sets;
use super::lag::Lag;
use super::series::Series;
use super::{Caveat, Shape, pool};
use crate::{Map, Micros};

pub(super) struct Verdict {
    pub(super) behaviour: Behaviour,
    pub(super) pool_size: Option<u64>,
    pub(super) estimate: Estimate,
    /// The lagging server that gave the most downloads.
    pub(super) lagging: Option<(u8, Lag)>,
}

/// `lags` has the lag of each server, or is empty. `None` if there is too little to go by.
pub(super) fn judge(
    series: &Series,
    sets: &Sets<'_>,
    lags: &[Option<Lag>],
    shape: Shape,
) -> Option<Verdict> {
    let at_source = |choose: fn(Lag) -> f64| {
        let lag_of = |server: u8| lags.get(usize::from(server)).copied().flatten();
        let lags: Vec<f64> = series
            .downloads
            .iter()
            .map(|copy| copy.server.and_then(lag_of).map_or(0.0, choose))
            .collect();
        let mut series = series.clone();
        series.backdate(&lags);
        series
    };
    let Some(lagging) = most_used(series, lags) else {
        return judge_at_source(series, sets, shape);
    };

    let mut verdict = judge_at_source(&at_source(|lag| lag.seconds), sets, shape)?;
    let estimate = &mut verdict.estimate;
    for series in [at_source(|lag| lag.low), at_source(|lag| lag.high)] {
        if let Some(other) =
            as_changing(&series, sets, shape).filter(|_| verdict.behaviour == Behaviour::Changing)
        {
            estimate.low = estimate.low.min(other.low);
            estimate.high = estimate.high.max(other.high);
        }
    }
    estimate
        .caveats
        .retain(|&caveat| caveat != Caveat::Flapping);
    estimate.caveats.push(Caveat::LaggingSecondary);
    Some(Verdict {
        lagging: Some(lagging),
        ..verdict
    })
}

fn most_used(series: &Series, lags: &[Option<Lag>]) -> Option<(u8, Lag)> {
    let downloads = |server: u8| {
        series
            .downloads
            .iter()
            .filter(|copy| copy.server == Some(server))
            .count()
    };
    let lagging = (0..)
        .zip(lags)
        .filter_map(|(server, lag)| Some((server, (*lag)?)));
    lagging
        .filter(|(server, _)| downloads(*server) > 0)
        .max_by_key(|(server, _)| downloads(*server))
}

fn judge_at_source(series: &Series, sets: &Sets<'_>, shape: Shape) -> Option<Verdict> {
    let pattern = Pattern::of(series, sets);
    let (mut estimate, pool_size) = match pattern.behaviour {
        Behaviour::Static => (estimate(series, shape)?, None),
        Behaviour::Changing => (as_changing(series, sets, shape)?, None),
        Behaviour::Pool => {
            let (pool, changing) = (pool::estimate(series, sets)?, estimate(series, shape)?);
            let estimate = Estimate {
                freshness: pool.freshness,
                low: if pattern.is_unclear {
                    pool.low.min(changing.low)
                } else {
                    pool.low
                },
                high: pool.high,
                em: changing.em,
                curve: None,
                update_interval: None,
                caveats: vec![Caveat::Pool],
            };
            (estimate, Some(pool.size))
        }
    };

    if pattern.is_unclear {
        estimate.caveats.push(Caveat::PoolOrChanging);
        estimate.high = 1.0;
        estimate.update_interval = None;
    } else if let Some(seconds) = pattern.flap_seconds {
        allow_for_flaps(&mut estimate, series, seconds, shape);
    }
    Some(Verdict {
        behaviour: pattern.behaviour,
        pool_size,
        estimate,
        lagging: None,
    })
}

/// Takes a value that returns for one that some server was still giving after it had been replaced.
fn as_changing(series: &Series, sets: &Sets<'_>, shape: Shape) -> Option<Estimate> {
    // For each value: its place in the order of values, and the time by which it is likely to have been replaced.
    let mut places = Map::<i64, usize>::default();
    let mut replaced_at = Vec::<Micros>::new();
    let mut newest_seen = Micros::MIN;
    let mut behind = Vec::new();
    for copy in &series.downloads {
        let count = places.len();
        let place = *places.entry(copy.digest).or_insert(count);
        if place == count && count > 0 {
            replaced_at.push(Micros(newest_seen.0.midpoint(copy.time.0)));
        }
        behind.push(
            replaced_at
                .get(place)
                .map_or(0.0, |&time| copy.time.seconds_since(time)),
        );
        if place == replaced_at.len() {
            newest_seen = copy.time;
        }
    }

    let mut series = series.clone();
    series.backdate(&behind);
    // A reply stays fresh when members are only added.
    series.mark_changes(|before, after| !sets.is_within(before, after));
    estimate(&series, shape)
}

/// A server may lag on any download, also where that did not show. Or old and new values may overlap by design, so
/// that a reply is stale only after its value was last given.
fn allow_for_flaps(best: &mut Estimate, series: &Series, seconds: f64, shape: Shape) {
    best.caveats.push(Caveat::Flapping);
    let changed_meanwhile = best.curve.as_ref().map_or(0.0, |curve| curve.at(seconds));
    best.low *= 1.0 - changed_meanwhile / 2.0;

    let last_given: Map<i64, Micros> = series
        .downloads
        .iter()
        .map(|copy| (copy.digest, copy.time))
        .collect();
    let mut series = series.clone();
    series.serves.retain(|serve| {
        let copy = &series.downloads[serve.download as usize];
        copy.time.plus_seconds(serve.age) > last_given[&copy.digest]
    });
    best.high = estimate(&series, shape).map_or(1.0, |overlapping| overlapping.high.max(best.high));
}
