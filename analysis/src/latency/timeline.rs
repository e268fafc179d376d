//! Divides a flow's time into steady windows, the shifts between them, and short bursts.

use dnsvane_distributions::levels::{Level, Ranks, stretches};
use serde::Serialize;

use super::{Flow, Value};
use crate::{Micros, Text};

/// Unless told otherwise, a level must hold this many seconds, or a tenth of the flow's time if that is less.
const LASTING_SECONDS: f64 = 600.0;
const MIN_TO_LAST: usize = 10;
/// A stretch whose second half ranks this many standard errors from its first is a slope, not a level.
const SLOPE_STANDARD_ERRORS: f64 = 4.0;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct ShiftRow {
    pub sensor: Text,
    pub server: Text,
    /// The first value off the old level.
    pub time: Micros,
    /// The first value at the new level.
    pub settled: Micros,
    /// The change began within this many seconds before `time`.
    pub uncertainty_s: f64,
    pub before_ms: f64,
    pub after_ms: f64,
    pub samples_before: u64,
    pub samples_after: u64,
    pub group: Option<i32>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct BurstRow {
    pub sensor: Text,
    pub server: Text,
    pub time: Micros,
    pub duration_s: f64,
    pub usual_ms: f64,
    pub burst_ms: f64,
    pub samples: u64,
    pub group: Option<i32>,
}

#[derive(Default)]
pub(super) struct Timeline {
    /// Without the values of bursts and slopes.
    pub(super) windows: Vec<Vec<Value>>,
    pub(super) shifts: Vec<ShiftRow>,
    pub(super) bursts: Vec<BurstRow>,
}

fn level(values: &[Value]) -> Level {
    Level::of(values.iter().map(|value| value.ms))
}

fn seconds(values: &[Value]) -> f64 {
    values[values.len() - 1].time.seconds_since(values[0].time)
}

pub(super) fn divide(flow: &Flow, lasting: Option<f64>) -> Timeline {
    let values = &flow.values[..];
    let ms = flow.values.iter().map(|value| value.ms).collect::<Vec<_>>();
    let lasting = lasting.unwrap_or(LASTING_SECONDS.min(seconds(values) / 10.0));
    let stretches = stretches(&ms);
    let medians: Vec<f64> = stretches
        .iter()
        .map(|stretch| level(&values[stretch.clone()]).median())
        .collect();
    let is_steady = |&(index, stretch): &(usize, &std::ops::Range<usize>)| {
        let until = values[stretch.end.min(values.len() - 1)].time;
        let is_slope = || {
            let Some([before, here, after]) = index
                .checked_sub(1)
                .and_then(|before| medians[before..].first_chunk().copied())
            else {
                return false;
            };
            let rise = Ranks::of(&ms[stretch.clone()]).rise(0, stretch.len() / 2, stretch.len());
            (here - before) * (after - here) > 0.0
                && rise * (after - before).signum() > SLOPE_STANDARD_ERRORS
        };
        stretch.len() >= MIN_TO_LAST
            && until.seconds_since(values[stretch.start].time) >= lasting
            && !is_slope()
    };
    let steady: Vec<_> = stretches
        .iter()
        .enumerate()
        .filter(is_steady)
        .map(|(_, stretch)| stretch.clone())
        .collect();
    let Some(first) = steady.first() else {
        return Timeline {
            windows: vec![values.into()],
            ..Timeline::default()
        };
    };

    let mut timeline = Timeline::default();
    let mut window = values[first.clone()].to_vec();
    let mut usual = level(&values[first.clone()]);
    let mut end = first.end;
    timeline.note_burst(flow, &values[..first.start], usual);
    for stretch in &steady[1..] {
        let next = &values[stretch.clone()];
        let new = level(next);
        if usual.differs_from(new) {
            timeline.shifts.push(ShiftRow {
                sensor: flow.sensor.clone(),
                server: flow.server.clone(),
                time: values[end].time,
                settled: next[0].time,
                uncertainty_s: seconds(&values[end - 1..=end]),
                before_ms: usual.median(),
                after_ms: new.median(),
                samples_before: window.len() as u64,
                samples_after: next.len() as u64,
                group: None,
            });
            timeline.windows.push(std::mem::take(&mut window));
        } else {
            timeline.note_burst(flow, &values[end..stretch.start], usual);
        }
        window.extend(next);
        usual = new;
        end = stretch.end;
    }
    timeline.note_burst(flow, &values[end..], usual);
    timeline.windows.push(window);
    timeline
}

impl Timeline {
    fn note_burst(&mut self, flow: &Flow, values: &[Value], usual: Level) {
        let Some(first) = values.first() else { return };
        self.bursts.push(BurstRow {
            sensor: flow.sensor.clone(),
            server: flow.server.clone(),
            time: first.time,
            duration_s: seconds(values),
            usual_ms: usual.median(),
            burst_ms: level(values).median(),
            samples: values.len() as u64,
            group: None,
        });
    }
}
