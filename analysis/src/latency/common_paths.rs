//! Changes that several servers have at once point at the network that they share.

use std::collections::BTreeSet;

use super::{BurstRow, Finding, ShiftRow, finding};
use crate::{Micros, Text};

/// Changes this many seconds apart are at once.
const TOGETHER: f64 = 60.0;
/// A quiet server may show a change late, but one that is later than this says too little.
const MAX_UNCERTAIN: f64 = 900.0;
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
    group: &'a mut Option<i32>,
}

/// Numbers the shifts and bursts that several servers had at once, and returns a finding for each such group.
pub fn find_common_paths(
    shifts: &mut [ShiftRow],
    bursts: &mut [BurstRow],
    span_seconds: f64,
) -> Vec<Finding> {
    let shifts = shifts.iter_mut().map(
        |ShiftRow {
             sensor,
             server,
             time,
             settled,
             uncertainty_s,
             before_ms,
             after_ms,
             group,
             ..
         }| {
            let from = time.plus_seconds(-(3.0 * *uncertainty_s).min(MAX_UNCERTAIN));
            Change {
                kind: (false, after_ms > before_ms),
                sensor,
                server,
                time: *time,
                from,
                to: *settled,
                group,
            }
        },
    );
    let bursts = bursts.iter_mut().map(
        |BurstRow {
             sensor,
             server,
             time,
             duration_s,
             usual_ms,
             burst_ms,
             group,
             ..
         }| Change {
            kind: (true, burst_ms > usual_ms),
            sensor,
            server,
            time: *time,
            from: *time,
            to: time.plus_seconds(*duration_s),
            group,
        },
    );
    let mut changes: Vec<_> = shifts.chain(bursts).collect();
    changes.sort_by_key(|change| (change.kind, change.sensor, change.from, change.server));

    let mut findings = Vec::new();
    for mut rest in changes.chunk_by_mut(|a, b| (a.kind, a.sensor) == (b.kind, b.sensor)) {
        let total = rest.len();
        while let Some(first) = rest.first() {
            // A group is changes that were all under way at one moment.
            let (start, mut deadline) = (first.from, Micros::MAX);
            let overlaps = |change: &&Change<'_>| {
                let is_in_time = change.from <= deadline;
                deadline = if is_in_time {
                    deadline.min(change.to.plus_seconds(TOGETHER))
                } else {
                    deadline
                };
                is_in_time
            };
            let count = rest.iter().take_while(overlaps).count();
            let group;
            (group, rest) = rest.split_at_mut(count);
            let servers: BTreeSet<&Text> = group.iter().map(|change| change.server).collect();
            let expected =
                (total - count) as f64 * deadline.seconds_since(start) / span_seconds.max(1.0);
            if servers.len() >= 2 && poisson_tail(expected, servers.len() - 1) < CHANCE {
                let (time, number) = (
                    group
                        .iter()
                        .map(|change| change.time)
                        .min()
                        .unwrap_or(start),
                    findings.len() as i32 + 1,
                );
                findings.push(finding::common_path(
                    servers.into_iter().cloned().collect(),
                    time,
                    group[0].kind,
                ));
                group
                    .iter_mut()
                    .for_each(|change| *change.group = Some(number));
            }
        }
    }
    findings
}

/// The chance of at least `count` events when `expected` are expected.
fn poisson_tail(expected: f64, count: usize) -> f64 {
    let terms = (1..count).scan((-expected).exp(), |term, events| {
        *term *= expected / events as f64;
        Some(*term)
    });
    1.0 - (-expected).exp() - terms.sum::<f64>()
}
