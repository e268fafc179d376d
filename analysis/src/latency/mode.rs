//! A row of `modes`: one hump in one window, and the laws fitted to it.

use std::ops::Range;

use dnsvane_distributions::fit::{self, Fit};
use dnsvane_distributions::law::{Family, Law};
use dnsvane_distributions::modes::{modes, spread_ties};
use serde::Serialize;

use super::{Flow, MIN_VALUES, Value};
use crate::{Micros, Text};

/// The least share of a mode. A resolver's misses matter even when they are rare.
const LEAST_SHARE: f64 = 0.05;
const LEAST_MISSES: f64 = 0.01;
const MIN_TO_FIT: usize = 30;
/// A miss waits for another server, so it takes at least this many times as long as a hit, and this much longer.
pub(super) const MISS_RATIO: f64 = 2.0;
const MISS_MS: f64 = 10.0;
/// An answer that takes this long has waited for a timeout.
pub(super) const TIMEOUT_MS: f64 = 1000.0;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct ModeRow {
    pub sensor: Text,
    pub server: Text,
    pub client_net: Option<Text>,
    pub window_start: Micros,
    pub window_end: Micros,
    pub mode: i32,
    pub role: Option<Text>,
    pub samples: u64,
    pub share: f64,
    pub min_ms: f64,
    pub median_ms: f64,
    pub max_ms: f64,
    pub best_fit: Option<Text>,
    pub normal_location: Option<f64>,
    pub normal_scale: Option<f64>,
    pub normal_aic: Option<f64>,
    pub normal_ks: Option<f64>,
    pub gamma_shape: Option<f64>,
    pub gamma_location: Option<f64>,
    pub gamma_scale: Option<f64>,
    pub gamma_aic: Option<f64>,
    pub gamma_ks: Option<f64>,
    pub weibull_shape: Option<f64>,
    pub weibull_location: Option<f64>,
    pub weibull_scale: Option<f64>,
    pub weibull_aic: Option<f64>,
    pub weibull_ks: Option<f64>,
    pub lognormal_shape: Option<f64>,
    pub lognormal_location: Option<f64>,
    pub lognormal_scale: Option<f64>,
    pub lognormal_aic: Option<f64>,
    pub lognormal_ks: Option<f64>,
}

impl ModeRow {
    fn set(&mut self, &Fit { law, aic, ks }: &Fit) {
        let cells = [law.shape, law.location, law.scale, aic, ks].map(Some);
        match law.family {
            Family::Normal => {
                [
                    _,
                    self.normal_location,
                    self.normal_scale,
                    self.normal_aic,
                    self.normal_ks,
                ] = cells
            }
            Family::Gamma => {
                [
                    self.gamma_shape,
                    self.gamma_location,
                    self.gamma_scale,
                    self.gamma_aic,
                    self.gamma_ks,
                ] = cells
            }
            Family::Weibull => {
                [
                    self.weibull_shape,
                    self.weibull_location,
                    self.weibull_scale,
                    self.weibull_aic,
                    self.weibull_ks,
                ] = cells
            }
            Family::Lognormal => {
                [
                    self.lognormal_shape,
                    self.lognormal_location,
                    self.lognormal_scale,
                    self.lognormal_aic,
                    self.lognormal_ks,
                ] = cells;
            }
        }
    }

    fn fit(&self, family: Family) -> Option<Fit> {
        let [shape, location, scale, aic, ks] = match family {
            Family::Normal => [
                Some(0.0),
                self.normal_location,
                self.normal_scale,
                self.normal_aic,
                self.normal_ks,
            ],
            Family::Gamma => [
                self.gamma_shape,
                self.gamma_location,
                self.gamma_scale,
                self.gamma_aic,
                self.gamma_ks,
            ],
            Family::Weibull => [
                self.weibull_shape,
                self.weibull_location,
                self.weibull_scale,
                self.weibull_aic,
                self.weibull_ks,
            ],
            Family::Lognormal => [
                self.lognormal_shape,
                self.lognormal_location,
                self.lognormal_scale,
                self.lognormal_aic,
                self.lognormal_ks,
            ],
        };
        Some(Fit {
            law: Law {
                family,
                shape: shape?,
                location: location?,
                scale: scale?,
            },
            aic: aic?,
            ks: ks?,
        })
    }

    /// The best fit or, if none is good enough, the nearest.
    pub fn nearest_fit(&self) -> Option<Fit> {
        let fits = Family::ALL
            .into_iter()
            .filter_map(|family| self.fit(family));
        let is_best = |fit: &Fit| self.best_fit.as_deref() == Some(fit.law.family.name());
        fits.clone()
            .find(is_best)
            .or_else(|| fits.min_by(|a, b| a.ks.total_cmp(&b.ks)))
    }
}

pub(super) fn may_be_hits_and_misses(fast_ms: f64, slow_ms: f64) -> bool {
    fast_ms < TIMEOUT_MS && slow_ms >= (MISS_RATIO * fast_ms).max(fast_ms + MISS_MS)
}

pub(super) fn sorted(values: &[Value]) -> Vec<f64> {
    let mut sorted: Vec<f64> = values.iter().map(|value| value.ms).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted
}

/// Where each mode lies in `sorted`. A resolver has two at most.
pub(super) fn split(sorted: &[f64], is_resolver: bool) -> Vec<Range<usize>> {
    if sorted.len() < MIN_VALUES {
        return Vec::new();
    }
    let least_share = if is_resolver {
        LEAST_MISSES
    } else {
        LEAST_SHARE
    };
    let parts = modes(&spread_ties(sorted), least_share);
    if !is_resolver || parts.len() <= 2 {
        return parts;
    }
    // Humps among the misses belong to the servers upstream.
    let median = |at: usize| sorted[parts[at].start.midpoint(parts[at].end)];
    let step = |at: usize| median(at) / median(at - 1).max(1e-6);
    let largest_step = (1..parts.len()).max_by(|&a, &b| step(a).total_cmp(&step(b)));
    let cut = parts[largest_step.unwrap_or(1)].start;
    vec![0..cut, cut..sorted.len()]
}

/// The modes of values that are in order of time.
pub(super) fn describe(
    flow: &Flow,
    values: &[Value],
    client_net: Option<&Text>,
    is_recursive: Option<bool>,
) -> Vec<ModeRow> {
    if values.len() < MIN_VALUES {
        return Vec::new();
    }
    let (Some(first), Some(last)) = (values.first(), values.last()) else {
        return Vec::new();
    };

    let sorted = sorted(values);
    let spread = spread_ties(&sorted);
    let is_resolver = is_recursive == Some(true);
    let parts = split(&sorted, is_resolver);
    let median = |part: &Range<usize>| sorted[part.start.midpoint(part.end)];
    let roles = match &parts[..] {
        [fast, slow] if is_resolver && may_be_hits_and_misses(median(fast), median(slow)) => {
            Some(["cache_hits", "cache_misses"])
        }
        _ => None,
    };
    let row = |(mode, part): (usize, Range<usize>)| {
        let exact = &sorted[part.clone()];
        // Where the clock is coarse beside the hump, the fit is to what it has rounded away.
        let is_coarse = exact.chunk_by(f64::eq).count() < 100.min(exact.len() / 2);
        let fits = if exact.len() >= MIN_TO_FIT {
            fit::fit(if is_coarse { &spread[part] } else { exact })
        } else {
            Vec::new()
        };
        let mut row = ModeRow {
            sensor: flow.sensor.clone(),
            server: flow.server.clone(),
            client_net: client_net.cloned(),
            window_start: first.time,
            window_end: last.time,
            mode: mode as i32,
            role: roles.map(|roles| roles[mode].into()),
            samples: exact.len() as u64,
            share: exact.len() as f64 / sorted.len() as f64,
            min_ms: exact[0],
            median_ms: exact[exact.len() / 2],
            max_ms: exact[exact.len() - 1],
            best_fit: fit::best(&fits, exact.len()).map(|best| best.law.family.name().into()),
            ..ModeRow::default()
        };
        for fit in fits.iter() {
            row.set(fit);
        }
        row
    };
    parts.into_iter().enumerate().map(row).collect()
}
