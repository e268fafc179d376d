//! From a series to its freshness: the paper's figure, a best estimate, and an interval.
//!
//! The paper averages G over the ages at which copies were served. The best estimate also uses what each next
//! download showed: a copy that was still current then was fresh all along, and one that was not went stale at age x
//! with chance G(x) / G(gap).

use dnsvane_distributions::proportion::{Z95, wilson};

use super::curve::AgeCurve;
use super::laws::Cells;
use super::series::Series;
use super::{AgeIntervals, Caveat, Shape};
use crate::{Micros, quantile};

/// Ages count as observed from the gap below which this many lie, or a tenth of all if that is more.
const SEEN_GAPS: f64 = 30.0;
/// With this many downloads, the EM's curve and the smooth one count equally.
const EVEN_TRUST: f64 = 500.0;

pub(super) struct Estimate {
    pub(super) freshness: f64,
    pub(super) low: f64,
    pub(super) high: f64,
    pub(super) em: f64,
    /// Absent if no change was seen.
    pub(super) curve: Option<AgeCurve>,
    pub(super) update_interval: Option<f64>,
    /// Beyond those of the series.
    pub(super) caveats: Vec<Caveat>,
}

/// `None` if the series has no two downloads in one stretch of capture, or no reply.
pub(super) fn estimate(series: &Series, shape: Shape) -> Option<Estimate> {
    let mut gaps: Vec<f64> = series.gaps().map(|(_, gap)| gap).collect();
    let typical_gap = quantile(&mut gaps, 0.5)?.max(1e-3);
    let total = Some(series.replies()).filter(|&total| total > 0.0)?;
    let hit_share = (series
        .serves
        .iter()
        .map(|serve| f64::from(serve.weight))
        .sum::<f64>()
        / total)
        .min(1.0);
    let count = gaps.len() as f64;
    let changes = series.changes();
    let unseen_clients = [
        Caveat::BurstyClients,
        Caveat::RegularClients,
        Caveat::EarlyDownloads,
        Caveat::ProbesFetch,
    ];
    let hits_unknown = series.client_queries.is_none()
        && unseen_clients.into_iter().any(|caveat| series.has(caveat));
    let most_stale = if hits_unknown { 1.0 } else { hit_share };
    if changes == 0 {
        let low = 1.0 - most_stale * wilson(0.0, count).1;
        return Some(Estimate {
            freshness: 1.0,
            low,
            high: 1.0,
            em: 1.0,
            curve: None,
            update_interval: None,
            caveats: Vec::new(),
        });
    }

    let changed = changes as f64 / count;
    let fit_with = |shift: f64| {
        let (mut intervals, mut cells) = (AgeIntervals::new(typical_gap), Cells::new(typical_gap));
        let shifted = |age: f64| age - shift.min(age / 4.0);
        for_each_age(series, |lower, upper| {
            cells.add(shifted(lower), shifted(upper));
            intervals.add(shifted(lower), shifted(upper), 1.0);
        });
        (
            intervals,
            cells.fit((changes as f64 + 0.5) / (count + 1.0), changed.min(1.0)),
        )
    };
    let (mut intervals, mut smooth) = fit_with(0.0);
    if series.time_variance > 0.0 {
        (intervals, smooth) =
            fit_with(series.time_variance * bend(|age| smooth.at(age), typical_gap));
    }
    let em = intervals.fit(shape);

    let edge = quantile(&mut gaps, (SEEN_GAPS / count).clamp(0.1, 0.75))?.max(1e-3);
    let concave = if shape == Shape::Concave {
        &em
    } else {
        &intervals.fit(Shape::Concave)
    };
    let trust = count / (count + EVEN_TRUST);
    let below_edge = concave.at(edge) / smooth.at(edge).max(1e-12);
    let oldest = gaps.iter().sum::<f64>().max(4.0 * edge);
    let best = AgeCurve::sampled(knots(edge, oldest), |age| {
        let observed = if age < edge {
            smooth.at(age) * below_edge
        } else {
            concave.at(age)
        };
        trust * observed + (1.0 - trust) * smooth.at(age)
    });
    // Below the edge, concavity leaves G anywhere from the chord up to the line on which it goes on.
    let at_edge = best.at(edge);
    let rise = best.at(2.0 * edge) - best.at(edge);
    let slope = rise * (1.0 - 1.0 / (changes as f64).sqrt()) / edge;
    let bound = |below: &dyn Fn(f64) -> f64| {
        AgeCurve::sampled(best.ages.iter().copied(), |age| {
            if age < edge { below(age) } else { best.at(age) }
        })
    };
    let chord = bound(&|age| at_edge * age / edge);
    let tangent = bound(&|age| at_edge - (edge - age) * slope);

    let spells = Spells::new(series);
    let stale = |curve: &AgeCurve| spells.stale_by_download(series, curve);
    let share = |stale: &[f64]| (stale.iter().sum::<f64>() / total).clamp(0.0, 1.0);
    let by_download = stale(&best);
    let expected = share(&by_download);
    let least = share(&stale(&chord));
    let most = share(&stale(&tangent));
    let variance = sampling_variance(series, &by_download, total, hit_share);
    let trials = (expected * (1.0 - expected) / variance.max(1e-18)).max(count);
    let mut least_stale = wilson(least.min(expected), trials).0;
    let mut most_stale_seen = wilson(most.max(expected), trials).1;

    let mut caveats = Vec::new();
    if wilson(changes as f64 / count, count).0 > 0.9 || changes as f64 >= 0.95 * count {
        caveats.push(Caveat::FasterThanTtl);
        most_stale_seen = most_stale_seen.max(most_stale);
    } else if most - least > 0.02
        && series
            .downloads
            .windows(2)
            .all(|pair| pair[0].ttl.abs_diff(pair[1].ttl) <= 1)
    {
        caveats.push(Caveat::FixedTtl);
    } else if most - least > Z95 * variance.sqrt() + 0.1 {
        caveats.push(Caveat::SparseDownloads);
    }
    if series.may_serve_expired {
        // The query that starts a download would then get the old copy.
        most_stale_seen = (most_stale_seen + (1.0 - hit_share) * changed).min(1.0);
    }
    if hits_unknown {
        least_stale = 0.0;
        most_stale_seen = (most_stale_seen / hit_share.max(1e-9))
            .max(at_edge * 0.5)
            .min(1.0);
    }
    let stale_by_em: f64 = series
        .serves
        .iter()
        .map(|serve| f64::from(serve.weight) * em.at(serve.age))
        .sum();
    let is_measurable = !caveats.contains(&Caveat::FasterThanTtl);
    Some(Estimate {
        freshness: 1.0 - expected,
        low: 1.0 - most_stale_seen,
        high: 1.0 - least_stale,
        em: (1.0 - stale_by_em / total).clamp(0.0, 1.0),
        curve: Some(best),
        update_interval: is_measurable.then(|| smooth.update_interval()),
        caveats,
    })
}

/// −G″/G′ around an age. An age between two times that each have the variance v shows as many changes as an exact
/// one that is shorter by v times this.
fn bend(curve: impl Fn(f64) -> f64, age: f64) -> f64 {
    let step = age / 2.0;
    let (before, after) = (
        curve(age) - curve(age - step),
        curve(age + step) - curve(age),
    );
    (2.0 * (before - after) / (before + after).max(1e-12) / step).max(0.0)
}

/// Even up to twice `edge`, then ever further apart.
fn knots(edge: f64, oldest: f64) -> impl Iterator<Item = f64> {
    let even = [0.0, 0.25, 0.5]
        .into_iter()
        .chain((1..32).map(f64::from))
        .map(move |step| step * edge / 16.0);
    even.chain(std::iter::successors(Some(2.0 * edge), move |&age| {
        (age < oldest).then_some(age * 1.2)
    }))
}

/// The bounds on the time since the last update, at each download. Before the first change there is no upper one.
fn for_each_age(series: &Series, mut add: impl FnMut(f64, f64)) {
    let mut since = Micros::default();
    let mut before = None;
    for (index, copy) in series.downloads.iter().enumerate() {
        let time = copy.time;
        match copy.changed {
            None => {
                since = time;
                before = None;
                continue;
            }
            Some(true) => (since, before) = (time, Some(series.downloads[index - 1].time)),
            Some(false) => {}
        }
        let lower = time.seconds_since(since).max(0.0);
        add(
            lower,
            before.map_or(f64::INFINITY, |before| {
                time.seconds_since(before).max(lower + 1e-3)
            }),
        );
    }
}

/// For each download: the last that still showed its answer, and the first that showed another, if any did.
struct Spells(Vec<(Micros, Option<Micros>)>);

impl Spells {
    fn new(series: &Series) -> Self {
        let mut spells = vec![(Micros::default(), None); series.downloads.len()];
        for (index, copy) in series.downloads.iter().enumerate().rev() {
            spells[index] = match series
                .downloads
                .get(index + 1)
                .map(|next| (next.changed, next.time))
            {
                Some((Some(false), _)) => spells[index + 1],
                Some((Some(true), time)) => (copy.time, Some(time)),
                _ => (copy.time, None),
            };
        }
        Self(spells)
    }

    /// The expected number of stale replies from each copy.
    fn stale_by_download(&self, series: &Series, curve: &AgeCurve) -> Vec<f64> {
        let mut stale = vec![0.0; series.downloads.len()];
        for serve in &series.serves {
            let index = serve.download as usize;
            let (confirmed, refuted) = self.0[index];
            let unconfirmed = serve.age - confirmed.seconds_since(series.downloads[index].time);
            if unconfirmed > 0.0 {
                let certain =
                    refuted.map_or(1.0, |refuted| curve.at(refuted.seconds_since(confirmed)));
                stale[index] +=
                    f64::from(serve.weight) * (curve.at(unconfirmed) / certain.max(1e-12)).min(1.0);
            }
        }
        stale
    }
}

/// The variance of the stale share: between copies, or between blocks of them if that is larger, and from where
/// within its gap each update fell.
fn sampling_variance(series: &Series, stale: &[f64], total: f64, hit_share: f64) -> f64 {
    let share = stale.iter().sum::<f64>() / total;
    let count = stale.len() as f64;
    let residuals: Vec<f64> = stale
        .iter()
        .zip(&series.downloads)
        .map(|(stale, copy)| stale - share * copy.weight)
        .collect();
    let between = |block: usize| -> f64 {
        residuals
            .chunks(block)
            .map(|block| block.iter().sum::<f64>().powi(2))
            .sum()
    };
    let within: f64 = stale.iter().map(|stale| stale * stale / 3.0).sum();
    let from_hit_rate = if series.client_queries.is_none() {
        (share * (1.0 - hit_share)).powi(2) / count
    } else {
        0.0
    };
    (between(1).max(between(count.sqrt() as usize)) + within) / total.powi(2) + from_hit_rate
}
