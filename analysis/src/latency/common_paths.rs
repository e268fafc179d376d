//! Changes that several servers have at once point at something that they share.

use std::collections::BTreeSet;

use super::selection::{is_notable_burst, is_notable_shift};
use super::{BurstRow, Context, Finding, ShiftRow, finding};
use crate::incidents::Explanation;
use crate::{Micros, Text};

/// Changes this many seconds apart are at once.
const TOGETHER_SECONDS: f64 = 60.0;
/// A quiet server may show a change late, but one that is later than this says too little.
const MAX_UNCERTAIN_SECONDS: f64 = 900.0;
/// A group must be this unlikely to come about by chance, given how many changes there are.
const CHANCE: f64 = 0.01;

struct Change<'a> {
    /// Changes of different kinds are never grouped: whether it is a burst, and whether it is a rise.
    kind: (bool, bool),
    sensor: &'a Text,
    server: &'a Text,
    time: Micros,
    /// When it may have been under way.
    from: Micros,
    to: Micros,
    /// Neither trivial nor explained by an incident.
    is_news: bool,
    group: &'a mut Option<i32>,
}

impl<'a> Change<'a> {
    fn of_shift(context: Context<'_>, shift: &'a mut ShiftRow) -> Self {
        let lead = (3.0 * shift.uncertainty_s).min(MAX_UNCERTAIN_SECONDS);
        Self {
            is_news: is_notable_shift(shift) && !context.explains_shift(shift),
            kind: (false, shift.after_ms > shift.before_ms),
            sensor: &shift.sensor,
            server: &shift.server,
            time: shift.time,
            from: shift.time.plus_seconds(-lead),
            to: shift.settled,
            group: &mut shift.group,
        }
    }

    fn of_burst(context: Context<'_>, burst: &'a mut BurstRow) -> Self {
        Self {
            is_news: is_notable_burst(burst) && !context.explains_burst(burst),
            kind: (true, burst.burst_ms > burst.usual_ms),
            sensor: &burst.sensor,
            server: &burst.server,
            time: burst.time,
            from: burst.time,
            to: burst.time.plus_seconds(burst.duration_s),
            group: &mut burst.group,
        }
    }
}

/// Numbers the shifts and bursts that several servers had at once, and returns a finding for each such group.
pub fn find_common_paths(
    shifts: &mut [ShiftRow],
    bursts: &mut [BurstRow],
    span_seconds: f64,
) -> Vec<Finding> {
    find_common_paths_with(
        Context(&Explanation::default()),
        shifts,
        bursts,
        span_seconds,
    )
}

/// As [`find_common_paths`], but it names zones, and gives no finding for a group that incidents explain.
pub fn find_common_paths_with(
    context: Context<'_>,
    shifts: &mut [ShiftRow],
    bursts: &mut [BurstRow],
    span_seconds: f64,
) -> Vec<Finding> {
    let shifts = shifts
        .iter_mut()
        .map(|shift| Change::of_shift(context, shift));
    let bursts = bursts
        .iter_mut()
        .map(|burst| Change::of_burst(context, burst));
    let mut changes: Vec<_> = shifts.chain(bursts).collect();
    changes.sort_by_key(|change| (change.kind, change.sensor, change.from, change.server));

    let mut findings = Vec::new();
    let mut number = 0;
    for mut rest in changes.chunk_by_mut(|a, b| (a.kind, a.sensor) == (b.kind, b.sensor)) {
        let total = rest.len();
        while let Some(first) = rest.first() {
            // A group is changes that were all under way at one moment.
            let start = first.from;
            let mut deadline = Micros::MAX;
            let mut count = 0;
            while let Some(change) = rest.get(count)
                && change.from <= deadline
            {
                deadline = deadline.min(change.to.plus_seconds(TOGETHER_SECONDS));
                count += 1;
            }

            let group;
            (group, rest) = rest.split_at_mut(count);
            let servers: BTreeSet<&Text> = group.iter().map(|change| change.server).collect();
            let expected =
                (total - count) as f64 * deadline.seconds_since(start) / span_seconds.max(1.0);
            if servers.len() >= 2 && poisson_tail(expected, servers.len() - 1) < CHANCE {
                number += 1;
                findings.extend(describe(context, group));
                for change in group {
                    *change.group = Some(number);
                }
            }
        }
    }
    findings
}

/// A resolver is left out: it follows its upstream servers without sharing anything with them.
fn describe(context: Context<'_>, group: &[Change<'_>]) -> Option<Finding> {
    let news = group
        .iter()
        .filter(|change| change.is_news && context.resolver(change.server).is_none());
    let first = news.clone().min_by_key(|change| change.time)?;
    let servers: BTreeSet<Text> = news.map(|change| change.server.clone()).collect();
    (servers.len() >= 2).then(|| {
        finding::common_path(
            context,
            servers.into_iter().collect(),
            first.time,
            first.kind,
        )
    })
}

/// The chance of at least `count` events when `expected` are expected.
fn poisson_tail(expected: f64, count: usize) -> f64 {
    let terms = (1..count).scan((-expected).exp(), |term, events| {
        *term *= expected / events as f64;
        Some(*term)
    });
    1.0 - (-expected).exp() - terms.sum::<f64>()
}
