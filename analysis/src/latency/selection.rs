//! Chooses what is worth a sentence: not what is trivial, and not what an incident explains.

use super::{BurstRow, Context, Finding, Flow, ModeRow, ShiftRow, Value, finding};

/// Two levels are worth telling apart if they meet either pair of a least ratio and a least difference in ms.
const NOTABLE_LEVELS: [(f64, f64); 2] = [(1.05, 5.0), (2.0, 1.0)];
const BURST_RATIO: f64 = 1.5;
const BURST_MS: f64 = 10.0;
/// A burst must last this long, or else hold this many values.
const BURST_SECONDS: f64 = 1.0;
const BURST_VALUES: u64 = 50;
/// The median of so many of a flow's last values shows where it ended.
const LAST_VALUES: usize = 3;
/// Modes lie side by side if values switch between them at least this share as often as chance would have it.
const LEAST_SWITCHING: f64 = 0.2;

/// The findings of one flow.
pub(super) struct Selection<'a> {
    context: Context<'a>,
    pub(super) findings: Vec<Finding>,
    pub(super) left_to_incidents: u64,
}

impl<'a> Selection<'a> {
    pub(super) fn new(context: Context<'a>) -> Self {
        Self {
            context,
            findings: Vec::new(),
            left_to_incidents: 0,
        }
    }

    /// A shift and the next one, if that undoes it, make one finding.
    pub(super) fn add_shifts(&mut self, flow: &Flow, shifts: &[ShiftRow]) {
        let mut rest = shifts.iter().peekable();
        while let Some(shift) = rest.next() {
            if !is_notable_shift(shift) {
                continue;
            }
            let way_back = rest.next_if(|next| !are_apart(shift.before_ms, next.after_ms));
            if self.context.explains_shift(shift) {
                self.left_to_incidents += 1;
            } else if let Some(way_back) = way_back {
                self.findings
                    .push(finding::spell(self.context, shift, way_back));
            } else {
                let has_stayed = rest.peek().is_none() && ends_at_new_level(flow, shift);
                let until = flow
                    .values
                    .last()
                    .filter(|_| has_stayed)
                    .map(|last| last.time);
                self.findings
                    .push(finding::shift(self.context, shift, until));
            }
        }
    }

    pub(super) fn add_bursts(&mut self, bursts: &[BurstRow]) {
        let (explained, others): (Vec<_>, Vec<_>) = bursts
            .iter()
            .filter(|burst| is_notable_burst(burst))
            .partition(|burst| self.context.explains_burst(burst));
        self.left_to_incidents += explained.len() as u64;
        self.findings.extend(finding::bursts(self.context, &others));
    }

    /// `rows` are the modes of `window`.
    pub(super) fn add_modes(
        &mut self,
        window: &[Value],
        rows: &[ModeRow],
        is_recursive: Option<bool>,
        is_one_of_several: bool,
    ) {
        let [fastest, .., slowest] = rows else { return };
        if !are_apart(fastest.median_ms, slowest.median_ms) {
            return;
        }
        let (from, to) = (fastest.window_start, fastest.window_end);
        let humps = finding::humps(rows, is_one_of_several);
        if lie_side_by_side(window, slowest.min_ms) {
            self.findings.push(finding::modes(
                self.context,
                [fastest, slowest],
                rows.len(),
                &humps,
                is_recursive,
            ));
        } else if self
            .context
            .was_slowed(&fastest.sensor, &fastest.server, from, to)
        {
            self.left_to_incidents += 1;
        } else {
            self.findings
                .push(finding::levels(self.context, &fastest.server, &humps));
        }
    }
}

pub(super) fn is_notable_shift(shift: &ShiftRow) -> bool {
    are_apart(shift.before_ms, shift.after_ms)
}

pub(super) fn is_notable_burst(burst: &BurstRow) -> bool {
    burst.burst_ms >= (BURST_RATIO * burst.usual_ms).max(burst.usual_ms + BURST_MS)
        && (burst.duration_s >= BURST_SECONDS || burst.samples >= BURST_VALUES)
}

fn are_apart(one_ms: f64, other_ms: f64) -> bool {
    let (low, high) = (one_ms.min(other_ms), one_ms.max(other_ms));
    NOTABLE_LEVELS
        .iter()
        .any(|(ratio, ms)| high >= ratio * low && high >= low + ms)
}

/// A recovery just before the end has too few values to be a shift of its own.
fn ends_at_new_level(flow: &Flow, shift: &ShiftRow) -> bool {
    let last = flow.values.iter().rev().take(LAST_VALUES);
    let is_new =
        |value: &&Value| (value.ms - shift.after_ms).abs() < (value.ms - shift.before_ms).abs();
    last.filter(is_new).count() > LAST_VALUES / 2
}

/// Whether the values below and above `cut_ms` are mixed in time, and do not come in a few long runs.
fn lie_side_by_side(window: &[Value], cut_ms: f64) -> bool {
    let is_slow = |value: &Value| value.ms >= cut_ms;
    let slow = window.iter().filter(|value| is_slow(value)).count() as f64;
    let by_chance = 2.0 * slow * (1.0 - slow / window.len() as f64);
    let runs = window.chunk_by(|a, b| is_slow(a) == is_slow(b)).count();
    runs.saturating_sub(1) as f64 >= LEAST_SWITCHING * by_chance
}
