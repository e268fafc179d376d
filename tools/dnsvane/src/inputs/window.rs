//! Reading only a window of time. Packets for a while on each side are matched too, so that the rows inside the
//! window are those that reading everything would give.

use std::ops::Range;

use anyhow::Result;
use dnsvane_analysis::summary::RunRow;
use dnsvane_capture::{Counter, Counters, Nanos, Packet, SECOND};

use crate::cli::{ReadArgs, Usage};
use crate::meter::{InputTotals, Meter, Output, Settings};

/// A stamp further than this past an edge may be wild, and is believed only once the decoder's clock follows it.
const WILD: Nanos = 86_400 * SECOND;

pub(crate) const EVERYTHING: Range<Nanos> = Nanos::MIN..Nanos::MAX;
/// In the settings of a run that kept only a window.
const KEY: &str = "window_ns";

/// Puts `--from` and `--to` into the settings, and into the run's record of them.
pub(crate) fn apply(args: &ReadArgs, settings: &mut Settings) -> Result<()> {
    let [from, to] = [args.from, args.to].map(|time| time.map(|time| time.0.saturating_mul(1000)));
    settings.window = from.unwrap_or(Nanos::MIN)..to.unwrap_or(Nanos::MAX);
    if settings.window.is_empty() {
        return Err(Usage(
            "--from must be before --to, and both between the years 1970 and 2200".into(),
        )
        .into());
    }
    if settings.window != EVERYTHING {
        let mut stored: serde_json::Value = serde_json::from_str(&settings.run.settings)?;
        stored[KEY] = [settings.window.start, settings.window.end].into();
        settings.run.settings = stored.to_string().into();
    }
    Ok(())
}

pub(crate) fn of(run: &RunRow) -> Range<Nanos> {
    let stored: serde_json::Value = serde_json::from_str(&run.settings).unwrap_or_default();
    stored[KEY][0]
        .as_i64()
        .zip(stored[KEY][1].as_i64())
        .map_or(EVERYTHING, |(from, to)| from..to)
}

pub(crate) struct Window {
    /// Where the matching starts, where the window starts, where it ends, and where the matching ends.
    edges: [Nanos; 4],
    /// How many of those have been passed.
    passed: usize,
    counters: [Option<Counters>; 2],
}

impl Window {
    pub(crate) fn new(window: &Range<Nanos>, margin: Nanos) -> Self {
        let edges = [
            window.start.saturating_sub(margin),
            window.start,
            window.end,
            window.end.saturating_add(margin),
        ];
        Self {
            edges,
            passed: 0,
            counters: [None, None],
        }
    }

    /// Returns whether more packets are wanted.
    pub(crate) fn handle_packet<'scope, O: Output + 'scope>(
        &mut self,
        meter: &mut Meter<'scope, O>,
        packet: &Packet<'_>,
    ) -> bool {
        let (credible, is_first) = (meter.now().time, self.passed == 0);
        let is_past = |edge: Nanos| {
            credible >= edge || (packet.time >= edge && (is_first || packet.time - edge < WILD))
        };
        while self.passed < 3 && is_past(self.edges[self.passed]) {
            if self.passed > 0 {
                self.counters[self.passed - 1] = Some(meter.counters_so_far());
            }
            self.passed += 1;
        }
        self.passed == 0 || (credible < self.edges[3] && meter.handle_packet(packet))
    }

    /// Leaves in the totals only what lies in the window.
    pub(crate) fn restrict(&self, mut totals: InputTotals) -> InputTotals {
        let [before, until] = self
            .counters
            .clone()
            .map(|counters| counters.unwrap_or_else(|| totals.counters.clone()));
        Counter::ALL.iter().for_each(|&counter| {
            totals.counters[counter] = until[counter].saturating_sub(before[counter])
        });
        let span = totals
            .span
            .map(|(first, last)| (first.max(self.edges[1]), last.min(self.edges[2])));
        totals.span = span.filter(|(first, last)| first <= last);
        totals
    }
}
