//! Tells a step of the capturing host's clock from time that really passed.
//!
//! If the first packets after a jump answer the last queries before it, no time passed. Those queries' responses are
//! then given stamps on the old scale, so that their response times are right.

use std::collections::HashSet;

use crate::clock::Jump;
use crate::copies::Seen;
use crate::dns::Message;
use crate::packet::{Event, Nanos, SECOND, Stream};

/// How near to the jump the evidence must lie, on each side.
const NEAR: Nanos = 2 * SECOND;
/// With fewer messages that near, silence proves nothing.
const MIN_MESSAGES: usize = 8;
/// One client and one server can both fall silent for this long, and still finish their exchanges.
const MAX_STALL: Nanos = 60 * SECOND;

/// The queries that were waiting when the clock stepped.
#[derive(Default)]
pub(crate) struct InFlight {
    pub(crate) queries: HashSet<(Stream, u16)>,
    pub(crate) step: Nanos,
}

/// `recent` has the messages before the jump, newest first. `decode` gives the messages in its witnesses.
pub(crate) fn examine<'a>(
    jump: &Jump<'_>,
    recent: impl Iterator<Item = &'a Seen>,
    decode: impl FnOnce(&mut dyn FnMut(Event<'_>)),
) -> Option<InFlight> {
    let mut answered = HashSet::new();
    let mut waiting = HashSet::new();
    let mut near = Vec::new();
    for seen in recent.take_while(|seen| (seen.time - jump.from).abs() <= jump.timeout) {
        let exchange = (seen.stream(), seen.id);
        if seen.is_response {
            answered.insert(exchange);
        } else if !answered.contains(&exchange) {
            waiting.insert(exchange);
        }
        if jump.from - seen.time <= NEAR {
            near.push((exchange.0.client.address, exchange.0.server.address));
        }
    }

    let step = jump.to - jump.from;
    let is_one_pair = near.iter().all(|pair| Some(pair) == near.first());
    let could_be_silence = near.len() < MIN_MESSAGES || (is_one_pair && step <= MAX_STALL);
    if waiting.is_empty() || (step > 0 && could_be_silence) {
        return None;
    }

    let mut is_answered = false;
    decode(&mut |event| {
        let Some(message) = Message::new(event.bytes) else {
            return;
        };
        let exchange = (event.stream, message.id());
        if message.flags().qr() {
            is_answered |= waiting.contains(&exchange) && (event.time - jump.to).abs() <= NEAR;
        } else {
            // It was sent again, so a response may be to that.
            waiting.remove(&exchange);
        }
    });
    is_answered.then_some(InFlight {
        queries: waiting,
        step,
    })
}
