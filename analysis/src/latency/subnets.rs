//! Whether one server answers two client subnets at different levels.

use dnsvane_distributions::levels::{Level, Ranks};

use super::{MIN_VALUES, Value};
use crate::{Map, Text};

/// The busiest subnets that are compared.
const MAX_SUBNETS: usize = 32;
/// How often a value from the slow subnet must exceed one from the fast.
const DOMINANCE: f64 = 0.8;
/// In standard errors. The two are the extremes of up to 32, so this is strict.
const CERTAINTY: f64 = 5.0;
const LEAST_MS: f64 = 0.5;

pub(super) struct Split {
    /// Fastest first.
    pub(super) subnets: Vec<(Text, Vec<Value>)>,
    pub(super) fastest_ms: f64,
    pub(super) slowest_ms: f64,
    pub(super) dominance: f64,
}

pub(super) fn compare(window: &[Value]) -> Option<Split> {
    let mut by_net = Map::<_, Vec<Value>>::default();
    for (net, value) in window.iter().filter_map(|value| Some((value.net?, value))) {
        by_net.entry(net).or_default().push(*value);
    }
    let mut subnets: Vec<_> = by_net
        .into_iter()
        .filter(|(_, values)| values.len() >= MIN_VALUES)
        .collect();
    subnets.sort_unstable_by_key(|(net, values)| (std::cmp::Reverse(values.len()), *net));
    subnets.truncate(MAX_SUBNETS);
    let median = |values: &[Value]| Level::of(values.iter().map(|value| value.ms)).median();
    subnets.sort_by_cached_key(|(_, values)| (median(values) * 1e6) as u64);
    let [(_, fast), .., (_, slow)] = &subnets[..] else {
        return None;
    };

    let both: Vec<f64> = fast.iter().chain(slow).map(|value| value.ms).collect();
    let rise = Ranks::of(&both).rise(0, fast.len(), both.len());
    let dominance =
        0.5 + rise / (12.0 * fast.len() as f64 * slow.len() as f64 / both.len() as f64).sqrt();
    let fastest_ms = median(fast);
    let slowest_ms = median(slow);
    let subnets = subnets
        .into_iter()
        .map(|((net, length), values)| (format!("{net}/{length}").into(), values));
    (rise >= CERTAINTY && dominance >= DOMINANCE && slowest_ms - fastest_ms >= LEAST_MS).then(
        || Split {
            subnets: subnets.collect(),
            fastest_ms,
            slowest_ms,
            dominance,
        },
    )
}
