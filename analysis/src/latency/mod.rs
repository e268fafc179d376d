//! Explains response times as Brownlee and Ziedins did by eye: modes, fits, shifts, common paths and subnets.

mod common_paths;
mod context;
mod finding;
mod hit_mix;
mod mode;
mod selection;
mod subnets;
mod timeline;

pub use common_paths::{find_common_paths, find_common_paths_with};
pub use context::Context;
use dnsvane_matcher::Address;
pub use finding::{Finding, FindingKind};
pub use mode::ModeRow;
pub use timeline::{BurstRow, ShiftRow};

use crate::incidents::Explanation;
use crate::{Micros, Text};

/// A flow, a window or a subnet with fewer values gives no finding.
pub const MIN_VALUES: usize = 50;
/// Of a flow with more, every second value is dropped, as often as it takes.
const MAX_VALUES: usize = 262_144;
/// Values that a flow keeps for charts.
const CHART_VALUES: usize = 3000;

#[derive(Clone, Copy, Debug)]
pub struct Value {
    pub time: Micros,
    pub ms: f64,
    /// The client's subnet and its prefix length.
    pub net: Option<(Address, u8)>,
    /// Whether the server answered as a recursive resolver, if that is known.
    pub is_recursive: Option<bool>,
}

/// One server as one sensor saw it.
#[derive(Clone, Debug, Default)]
pub struct Flow {
    pub sensor: Text,
    pub server: Text,
    /// In order of time.
    pub values: Vec<Value>,
    /// All that were offered, of which `values` is an even selection.
    pub count: u64,
    halvings: u32,
}

impl Flow {
    pub fn new(sensor: Text, server: Text) -> Self {
        Self {
            sensor,
            server,
            ..Self::default()
        }
    }

    /// Values must come in order of time.
    pub fn push(&mut self, value: Value) {
        if self.count.trailing_zeros() >= self.halvings {
            self.values.push(value);
        }
        self.count += 1;
        if self.values.len() == MAX_VALUES {
            self.values = self.values.iter().copied().step_by(2).collect();
            self.halvings += 1;
        }
    }

    /// Whether it is mostly a recursive resolver.
    fn is_recursive(&self) -> Option<bool> {
        crate::mean(
            self.values
                .iter()
                .filter_map(|value| value.is_recursive.map(f64::from)),
        )
        .map(|share| share > 0.5)
    }
}

/// What was found for one flow.
#[derive(Clone, Debug, Default)]
pub struct Explained {
    pub sensor: Text,
    pub server: Text,
    pub count: u64,
    pub modes: Vec<ModeRow>,
    pub shifts: Vec<ShiftRow>,
    pub bursts: Vec<BurstRow>,
    pub findings: Vec<Finding>,
    /// An even selection of its times and values.
    pub chart: Vec<(Micros, f64)>,
}

/// `lasting` is how many seconds a change must last to be a shift. `None` if the flow has too few values.
pub fn explain(flow: &Flow, lasting: Option<f64>) -> Option<Explained> {
    explain_with(Context(&Explanation::default()), flow, lasting).map(|(explained, _)| explained)
}

/// As [`explain`], with zones and real hits. It also counts the findings left out because incidents explain them.
pub fn explain_with(
    context: Context<'_>,
    flow: &Flow,
    lasting: Option<f64>,
) -> Option<(Explained, u64)> {
    if flow.values.len() < MIN_VALUES {
        return None;
    }
    let is_recursive = flow.is_recursive();
    let mut timeline = timeline::divide(flow, lasting);
    hit_mix::remove_changes(&mut timeline, &flow.values, is_recursive);
    let timeline::Timeline {
        windows,
        shifts,
        bursts,
    } = timeline;

    let mut selection = selection::Selection::new(context);
    selection.add_shifts(flow, &shifts);
    selection.add_bursts(&bursts);
    let real_hits = context
        .resolver(&flow.server)
        .map(|view| finding::real_hits(context, view));

    let mut modes = Vec::new();
    let largest = windows.iter().max_by_key(|window| window.len());
    for window in &windows {
        let rows = mode::describe(flow, window, None, is_recursive);
        let is_largest = largest.is_some_and(|largest| std::ptr::eq(largest, window));
        // A resolver's modes are told once, and only in place of its real hits and misses.
        if real_hits.is_none() && (is_largest || is_recursive != Some(true)) {
            selection.add_modes(window, &rows, is_recursive, windows.len() > 1);
        }
        modes.extend(rows);
    }
    let mut findings = selection.findings;
    findings.extend(real_hits);
    if let Some(split) = largest.and_then(|window| subnets::compare(window)) {
        findings.push(finding::subnets(context, flow, &split, is_recursive));
        modes.extend(
            split
                .subnets
                .iter()
                .flat_map(|(name, values)| mode::describe(flow, values, Some(name), is_recursive)),
        );
    }
    let chart = flow
        .values
        .iter()
        .step_by(flow.values.len().div_ceil(CHART_VALUES))
        .map(|value| (value.time, value.ms))
        .collect();
    let explained = Explained {
        sensor: flow.sensor.clone(),
        server: flow.server.clone(),
        count: flow.count,
        modes,
        shifts,
        bursts,
        findings,
        chart,
    };
    Some((explained, selection.left_to_incidents))
}
