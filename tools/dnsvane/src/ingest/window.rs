//! Reading only a window of time. Packets for a while on each side are matched too, so that the rows inside the
//! window are those that reading everything would give.

use std::collections::{HashSet, VecDeque};
use std::ops::Range;

use dnsvane_analysis::Micros;
use dnsvane_analysis::summary::RunRow;
use dnsvane_capture::{Counter, Counters, Nanos, OwnedPacket, Packet};

use super::{InputTotals, MessageSink, PacketDecoder};

pub(crate) const EVERYTHING: Range<Nanos> = Nanos::MIN..Nanos::MAX;
/// In the settings of a run that kept only a window.
const KEY: &str = "window_ns";
/// An edge is passed once so many packets in a row lie beyond it, so that a few wild stamps cannot pass it.
const WITNESSES: usize = 9;

/// Notes in a run's settings that it keeps only this window.
pub(crate) fn record(window: &Range<Nanos>, run: &mut RunRow) {
    let mut stored: serde_json::Value = serde_json::from_str(&run.settings).unwrap_or_default();
    stored[KEY] = [window.start, window.end].into();
    run.settings = stored.to_string().into();
}

pub(crate) fn of(run: &RunRow) -> Range<Nanos> {
    let stored: serde_json::Value = serde_json::from_str(&run.settings).unwrap_or_default();
    let edges = stored[KEY][0].as_i64().zip(stored[KEY][1].as_i64());
    edges.map_or(EVERYTHING, |(from, to)| from..to)
}

/// The first and last time at which each run was looking. Where one window follows another, there was no pause.
pub(crate) fn watched_spans(runs: &[RunRow]) -> Vec<(Micros, Micros)> {
    let windows: Vec<_> = runs.iter().map(|run| (run, of(run))).collect();
    let edges = |edge: fn(&Range<Nanos>) -> Nanos| -> HashSet<_> {
        let all = windows.iter();
        all.map(|(run, window)| (&run.sensor, edge(window)))
            .collect()
    };
    let (starts, ends) = (edges(|window| window.start), edges(|window| window.end));
    let span = |(run, window): &(&RunRow, Range<Nanos>)| {
        let shared = |edges: &HashSet<_>, time| {
            edges
                .contains(&(&run.sensor, time))
                .then(|| Micros::from_nanos(time))
        };
        let first = shared(&ends, window.start).or(run.first_time);
        first.zip(shared(&starts, window.end).or(run.last_time))
    };
    windows.iter().filter_map(span).collect()
}

/// How far the packets have got.
#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Skipping,
    LeadingMargin,
    Inside,
    TrailingMargin,
}

pub(crate) struct Window {
    kept: Range<Nanos>,
    matched: Range<Nanos>,
    phase: Phase,
    /// Packets beyond the next edge that wait for witnesses.
    held: VecDeque<OwnedPacket>,
    counters_at_start: Option<Counters>,
    counters_at_end: Option<Counters>,
}

impl Window {
    pub(crate) fn new(kept: &Range<Nanos>, margin: Nanos) -> Self {
        Self {
            kept: kept.clone(),
            matched: kept.start.saturating_sub(margin)..kept.end.saturating_add(margin),
            phase: Phase::Skipping,
            held: VecDeque::new(),
            counters_at_start: None,
            counters_at_end: None,
        }
    }

    /// Returns whether more packets are wanted.
    pub(crate) fn handle_packet(
        &mut self,
        packet: &Packet<'_>,
        decoder: &mut PacketDecoder,
        sink: &mut impl MessageSink,
    ) -> bool {
        if self.held.is_empty() && !self.is_beyond_next_edge(packet.time) {
            return self.pass_on(packet, decoder, sink);
        }
        self.held.push_back(packet.into());
        self.release(WITNESSES, decoder, sink)
    }

    pub(crate) fn finish(&mut self, decoder: &mut PacketDecoder, sink: &mut impl MessageSink) {
        self.release(1, decoder, sink);
    }

    fn release(
        &mut self,
        witnesses: usize,
        decoder: &mut PacketDecoder,
        sink: &mut impl MessageSink,
    ) -> bool {
        let mut wants_more = true;
        while !self.held.is_empty() {
            if self
                .held
                .iter()
                .all(|packet| self.is_beyond_next_edge(packet.time))
            {
                if self.held.len() < witnesses {
                    break;
                }
                self.pass_edge(decoder, sink);
            } else if let Some(packet) = self.held.pop_front() {
                wants_more &= self.pass_on(&packet.as_packet(), decoder, sink);
            }
        }
        wants_more
    }

    fn is_beyond_next_edge(&self, time: Nanos) -> bool {
        match self.phase {
            Phase::Skipping => time >= self.matched.start,
            Phase::LeadingMargin => time >= self.kept.start,
            Phase::Inside => time >= self.kept.end,
            Phase::TrailingMargin => false,
        }
    }

    fn pass_edge(&mut self, decoder: &mut PacketDecoder, sink: &mut impl MessageSink) {
        self.phase = match self.phase {
            Phase::Skipping => Phase::LeadingMargin,
            Phase::LeadingMargin => {
                self.counters_at_start = Some(decoder.settled_counters(sink));
                Phase::Inside
            }
            Phase::Inside | Phase::TrailingMargin => {
                self.counters_at_end = Some(decoder.settled_counters(sink));
                Phase::TrailingMargin
            }
        };
    }

    fn pass_on(
        &self,
        packet: &Packet<'_>,
        decoder: &mut PacketDecoder,
        sink: &mut impl MessageSink,
    ) -> bool {
        match self.phase {
            Phase::Skipping => true,
            Phase::TrailingMargin if decoder.now().time >= self.matched.end => false,
            _ => decoder.handle_packet(packet, sink),
        }
    }

    /// Leaves in the totals only what lies in the window.
    pub(crate) fn restrict(&self, totals: &mut InputTotals) {
        let all = totals.counters.clone();
        let before = self.counters_at_start.as_ref().unwrap_or(&all);
        let until = self.counters_at_end.as_ref().unwrap_or(&all);
        for &counter in Counter::ALL {
            totals.counters[counter] = until[counter].saturating_sub(before[counter]);
        }

        let span = totals
            .span
            .map(|(first, last)| (first.max(self.kept.start), last.min(self.kept.end)));
        totals.span = span.filter(|(first, last)| first <= last);
    }
}
