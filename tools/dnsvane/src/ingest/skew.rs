//! Corrects the difference between the clocks of two hosts that each captured one direction of a link.
//!
//! A response cannot come before its query. If queries cross in both directions, the difference is taken to be that
//! which makes the quickest exchange each way equally quick, as NTP does. If they cross in one, a difference shows only
//! when it is impossible, and is then taken to be the least that makes it possible.

use std::collections::HashMap;

use dnsvane_capture::dns::Message;
use dnsvane_capture::{Decoder, DecoderConfig, MILLISECOND, Nanos, SECOND, Stream};

use super::Input;
use crate::terminal::{self, duration};

/// So many of a file's first packets show whether it is one-sided.
const GLANCE_PACKETS: usize = 1000;
/// Of a one-sided file, so many are compared.
const SAMPLE_PACKETS: usize = 100_000;
/// Each file is compared with so many one-sided files before it.
const NEIGHBOURS: usize = 4;
const MIN_PAIRS: usize = 5;
const TOLERANCE: Nanos = MILLISECOND;

/// The first time of each message whose other half is not in the same file.
#[derive(Default)]
struct Halves {
    queries: HashMap<(Stream, u16), Nanos>,
    responses: HashMap<(Stream, u16), Nanos>,
    messages: usize,
}

impl Halves {
    fn of(input: &Input, config: &DecoderConfig, packets: usize) -> Self {
        let mut halves = Self::default();
        let mut add = |event: dnsvane_capture::Event<'_>| {
            if let Some(message) = Message::new(event.bytes) {
                let side = if message.flags().qr() {
                    &mut halves.responses
                } else {
                    &mut halves.queries
                };
                side.entry((event.stream, message.id()))
                    .or_insert(event.time);
            }
        };
        let (mut decoder, mut left) = (Decoder::new(config.clone()), packets);
        input.read_ahead(|packet| {
            decoder.handle_packet(packet, &mut add);
            left -= 1;
            left > 0
        });
        decoder.finish(&mut add);

        halves.messages = halves.queries.len() + halves.responses.len();
        halves
            .queries
            .retain(|exchange, _| halves.responses.remove(exchange).is_none());
        halves
    }

    fn is_one_sided(&self) -> bool {
        let unmatched = self.queries.len() + self.responses.len();
        unmatched >= MIN_PAIRS && 2 * unmatched > self.messages
    }

    /// The shortest time from a query here to its response in `other`.
    fn quickest(&self, other: &Self) -> Option<Nanos> {
        let pairs = self
            .queries
            .iter()
            .filter_map(|(exchange, asked)| Some(other.responses.get(exchange)? - asked));
        let mut times: Vec<Nanos> = pairs.collect();
        if times.len() < MIN_PAIRS {
            return None;
        }
        // A port and an ID that were used twice can pair two messages that do not belong together.
        times.sort_unstable();
        let typical = times[times.len() / 4];
        times.into_iter().find(|&time| time >= typical - SECOND)
    }
}

/// How far one file's clock is ahead of another's.
enum Skew {
    /// They hold no halves of the same exchanges.
    Unrelated,
    Possible,
    Measured(Nanos),
    /// Only that which makes the quickest response take no time.
    Bounded(Nanos),
}

fn skew(reference: &Halves, other: &Halves, timeout: Nanos) -> Skew {
    let is_possible = |quickest: Nanos| (-TOLERANCE..=timeout).contains(&quickest);
    match (reference.quickest(other), other.quickest(reference)) {
        (None, None) => Skew::Unrelated,
        (Some(out), Some(back)) if !is_possible(out) || !is_possible(back) => {
            Skew::Measured((out - back) / 2)
        }
        (Some(out), None) if !is_possible(out) => Skew::Bounded(out),
        (None, Some(back)) if !is_possible(back) => Skew::Bounded(-back),
        _ => Skew::Possible,
    }
}

/// Sets the offset of each input whose clock is off. Returns a warning for each.
pub(crate) fn repair(inputs: &mut [Input], config: &DecoderConfig) -> Vec<String> {
    let mut warnings = Vec::new();
    if inputs.len() < 2 {
        return warnings;
    }
    let mut order: Vec<usize> = (0..inputs.len()).collect();
    // A log is one-sided by its sender's choice, and no other host has its other half.
    order.retain(|&index| !inputs[index].is_log);
    order.retain(|&index| Halves::of(&inputs[index], config, GLANCE_PACKETS).is_one_sided());
    order.sort_by_key(|&index| inputs[index].start);
    if order.len() < 2 {
        return warnings;
    }

    let mut unpaired = Vec::<(usize, Halves)>::new();
    let mut has_noted = false;
    for index in order {
        let mut ours = (index, Halves::of(&inputs[index], config, SAMPLE_PACKETS));
        let is_partner = |theirs: &(usize, Halves)| {
            !matches!(skew(&theirs.1, &ours.1, config.timeout), Skew::Unrelated)
        };
        let Some(mut theirs) = unpaired
            .iter()
            .position(is_partner)
            .map(|at| unpaired.remove(at))
        else {
            unpaired.push(ours);
            unpaired.drain(..unpaired.len().saturating_sub(NEIGHBOURS));
            continue;
        };
        // The file with more of the queries gives the rows their times.
        if ours.1.queries.len() > theirs.1.queries.len() {
            std::mem::swap(&mut ours, &mut theirs);
        }

        let (moved, reference) = (&inputs[ours.0].name, &inputs[theirs.0].name);
        let (ahead, caveat) = match skew(&theirs.1, &ours.1, config.timeout) {
            Skew::Measured(ahead) => (
                ahead,
                "response times assume that the quickest exchange each way took as long",
            ),
            Skew::Bounded(ahead) => (
                ahead,
                "response times are too short by that of the quickest response, which is unknown",
            ),
            Skew::Possible | Skew::Unrelated => {
                if !std::mem::replace(&mut has_noted, true) {
                    terminal::note(format_args!(
                        "{reference} and {moved} each hold one half of the exchanges; if two hosts stamped them, response times include any difference between those hosts' times"
                    ));
                }
                continue;
            }
        };
        warnings.push(format!(
            "the clock of {moved} is about {} {} that of {reference}, and was corrected; {caveat}",
            duration(ahead.abs() as f64 / 1e9),
            if ahead > 0 { "ahead of" } else { "behind" },
        ));
        inputs[ours.0].offset = -ahead;
    }
    warnings
}
