//! Cuts a run of TCP bytes into length-prefixed messages, and finds its place again after losing it.

use super::Output;
use crate::counters::Counter;
use crate::dns::{Class, Damage, HEADER, Message};
use crate::packet::{Nanos, Payload, be16};
use crate::proxy;

/// How much of a candidate message is examined.
const EVIDENCE: usize = 1024;
/// A header, the longest name, a type and a class.
const MAX_QUESTION_END: usize = HEADER + 255 + 4;

#[derive(Default)]
pub(super) struct Framer {
    /// The start of an unfinished message, or bytes that may hold one.
    buffer: Vec<u8>,
    /// Whether `buffer` starts with a length prefix.
    in_step: bool,
    /// Bytes yet to pass of a message that the snap length has cut.
    owed: usize,
    /// Whether the latest bytes that should have been a message were of some other protocol.
    pub(super) is_foreign: bool,
}

impl Framer {
    pub(super) fn at_start() -> Self {
        Self {
            in_step: true,
            ..Self::default()
        }
    }

    pub(super) fn memory(&self) -> usize {
        self.buffer.capacity()
    }

    /// Gives up the unfinished message, because the bytes that come next do not continue it.
    pub(super) fn lose_place(&mut self, out: &mut Output<'_>) {
        out.counters[Counter::TcpBytesSkipped] += self.buffer.len() as u64;
        *self = Self {
            is_foreign: self.is_foreign,
            ..Self::default()
        };
    }

    pub(super) fn feed(&mut self, time: Nanos, mut bytes: Payload<'_>, out: &mut Output<'_>) {
        if self.owed > 0 {
            bytes = self.pay(time, bytes, out);
        }
        if !self.in_step && (is_one_message(bytes) || proxy::header_length(bytes.data).is_some()) {
            self.lose_place(out);
            self.in_step = true;
        }
        if self.buffer.is_empty() {
            let used = self.frame(time, bytes.data, out);
            self.buffer.extend_from_slice(&bytes.data[used..]);
        } else if self.owed == 0 {
            let mut buffer = std::mem::take(&mut self.buffer);
            buffer.extend_from_slice(bytes.data);
            buffer.drain(..self.frame(time, &buffer, out));
            if !buffer.is_empty() {
                self.buffer = buffer;
            }
        }
        let mut unseen = Payload {
            data: &[],
            missing: bytes.missing,
        };
        if unseen.missing > 0
            && let Some(length) = be16(&self.buffer, 0).filter(|_| self.in_step)
        {
            self.owed = 2 + usize::from(length) - self.buffer.len();
            unseen = self.pay(time, unseen, out);
        }
        if unseen.missing > 0 {
            out.counters[Counter::TcpBytesSkipped] += unseen.missing as u64;
            self.lose_place(out);
        }
    }

    /// Passes over the tail of a cut message, delivers it at its end, and returns the bytes after it.
    fn pay<'a>(&mut self, time: Nanos, bytes: Payload<'a>, out: &mut Output<'_>) -> Payload<'a> {
        let paid = self.owed.min(bytes.len());
        self.owed -= paid;
        if self.owed == 0 {
            let buffer = std::mem::take(&mut self.buffer);
            if let Some(length) = be16(&buffer, 0) {
                out.message(time, &buffer[2..], usize::from(length));
            }
        }
        bytes.skip(paid)
    }

    /// Delivers the whole messages in `bytes`, and returns how many bytes are done with.
    fn frame(&mut self, time: Nanos, bytes: &[u8], out: &mut Output<'_>) -> usize {
        let mut at = 0;
        loop {
            if !self.in_step {
                let skipped;
                (skipped, self.in_step) = find_start(&bytes[at..]);
                out.counters[Counter::TcpBytesSkipped] += skipped as u64;
                at += skipped;
            }
            let Some(length) = be16(bytes, at).filter(|_| self.in_step).map(usize::from) else {
                return at;
            };
            if let Some(length) = proxy::header_length(&bytes[at..]) {
                let Some(header) = bytes.get(at..at + length) else {
                    return at;
                };
                out.message(time, header, length);
                at += length;
                continue;
            }

            let start = &bytes[at + 2..bytes.len().min(at + 2 + length)];
            // A question is evidence too, so an unusual header is judged once that can be whole.
            let can_judge = start.len() == length || start.len() >= MAX_QUESTION_END;
            let is_foreign =
                Message::new(start).is_some_and(|message| can_judge && !message.is_dns(length));
            if length < HEADER || is_foreign {
                self.is_foreign = is_foreign;
                self.in_step = false;
                out.counters[Counter::TcpBytesSkipped] += 1;
                at += 1;
                continue;
            }
            if start.len() < length {
                return at;
            }
            self.is_foreign = false;
            out.message(time, start, length);
            at += 2 + length;
        }
    }
}

/// Whether a segment is exactly one prefixed message, which is evidence enough even if its tail is bad or cut.
fn is_one_message(segment: Payload<'_>) -> bool {
    be16(segment.data, 0)
        .map(usize::from)
        .is_some_and(|length| {
            length + 2 == segment.len()
                && Message::new(&segment.data[2..])
                    .is_some_and(|message| message.has_plausible_header(length))
        })
}

/// The offset of the first plausible message and `true`, or else the first offset that more bytes could prove.
fn find_start(bytes: &[u8]) -> (usize, bool) {
    let mut undecided = bytes.len();
    for at in 0..bytes.len() {
        match starts_message(&bytes[at..]) {
            Some(true) => return (at, true),
            Some(false) => {}
            None => undecided = undecided.min(at),
        }
    }
    (undecided, false)
}

/// `None` means that there are too few bytes to tell.
fn starts_message(bytes: &[u8]) -> Option<bool> {
    let length = usize::from(be16(bytes, 0)?);
    if length <= HEADER {
        return Some(false);
    }
    let seen = &bytes[2..bytes.len().min(2 + length.min(EVIDENCE))];
    let message = Message::new(seen)?;
    if !message.has_plausible_header(length) {
        return Some(false);
    }
    if seen.len() == length {
        return Some(message.is_exact());
    }
    let mut internet_records = 0;
    let damage = message.records().find_map(|record| {
        internet_records += usize::from(record.is_ok_and(|record| record.class == Class::IN));
        record.err()
    });
    if damage != Some(Damage::Cut) {
        return Some(false);
    }
    match message.question() {
        Some(question) => Some(matches!(
            question.qclass,
            Class::IN | Class::CH | Class::ANY
        )),
        None if internet_records >= 2 => Some(true),
        None => (seen.len() == EVIDENCE).then_some(false),
    }
}
