//! What a run does differently when dnstap or C-DNS is among its inputs.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use dnsvane_analysis::Text;
use dnsvane_analysis::summary::RunRow;
use dnsvane_capture::Packet;
use dnsvane_capture::logs::{Reorder, is_caveat};
use dnsvane_capture::source::{Ended, Timeline};

use super::Input;
use crate::terminal;

/// The caveats that this process has printed.
static SAID: Mutex<BTreeSet<Text>> = Mutex::new(BTreeSet::new());

/// Runs a time line. If it `has_logs`, their slight disorder is repaired on the way, and `overflow` gets the number of
/// messages for which there was no room.
pub(crate) fn run(
    timeline: Timeline,
    has_logs: bool,
    overflow: &mut u64,
    mut each: impl FnMut(&Packet<'_>) -> bool,
) -> Vec<Ended> {
    if !has_logs {
        return timeline.run(each);
    }
    let (mut order, mut wants_more) = (Reorder::default(), true);
    let ended = timeline.run(|packet| {
        order.handle_packet(packet, &mut |packet| {
            wants_more = wants_more && each(packet)
        });
        wants_more
    });
    order.finish(&mut |packet| wants_more = wants_more && each(packet));
    *overflow = order.overflow();
    ended
}

/// A sender's stamps differ too much from a tap's for the copies of a message to be recognised.
pub(crate) fn note_mixture(inputs: &[Input]) {
    let has_packets = |input: &Input| !input.is_log && input.head.is_some();
    if inputs.iter().any(|input| input.is_log) && inputs.iter().any(has_packets) {
        terminal::note("a message that is both in a log and in a capture counts twice");
    }
}

/// Prints a warning of a run, unless it is a caveat that has been printed.
pub(crate) fn warn(warning: &Text) {
    let mut said = SAID.lock().unwrap_or_else(PoisonError::into_inner);
    if !is_caveat(warning) || said.insert(warning.clone()) {
        terminal::warning(warning);
    }
}

/// Says what the logs behind these runs cannot show.
pub(crate) fn warn_of_caveats(runs: &[RunRow]) {
    let warnings = runs.iter().flat_map(|run| &run.warnings);
    warnings.filter(|warning| is_caveat(warning)).for_each(warn);
}
