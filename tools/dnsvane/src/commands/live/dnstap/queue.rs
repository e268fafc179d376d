//! The frames that wait for one sensor's meter. Adding one never blocks.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crossbeam_channel::{Receiver, Sender};
use dnsvane_capture::{Nanos, OwnedPacket, Packet};

/// What a waiting frame takes beside its data.
const OVERHEAD_BYTES: u64 = 64;
const MAX_WAITING_WARNINGS: usize = 100;

#[derive(Default)]
pub(super) struct Counts {
    bytes: AtomicU64,
    pub(super) dropped: AtomicU64,
    /// The open connections that feed this queue.
    pub(super) senders: AtomicUsize,
}

/// The listener's end.
pub(super) struct Queue {
    frames: Sender<(Nanos, OwnedPacket)>,
    warnings: Sender<String>,
    pub(super) counts: Arc<Counts>,
    capacity: u64,
    is_dropping: bool,
}

/// The meter's end.
pub(super) struct Inbox {
    frames: Receiver<(Nanos, OwnedPacket)>,
    /// For `runs.warnings`.
    pub(super) warnings: Receiver<String>,
    pub(super) counts: Arc<Counts>,
}

pub(super) fn new(capacity: u64) -> (Queue, Inbox) {
    let (send_frame, frames) = crossbeam_channel::unbounded();
    let (send_warning, warnings) = crossbeam_channel::bounded(MAX_WAITING_WARNINGS);
    let counts = Arc::<Counts>::default();
    let queue = Queue {
        frames: send_frame,
        warnings: send_warning,
        counts: counts.clone(),
        capacity,
        is_dropping: false,
    };
    (
        queue,
        Inbox {
            frames,
            warnings,
            counts,
        },
    )
}

fn size(packet: &Packet<'_>) -> u64 {
    packet.data.len() as u64 + OVERHEAD_BYTES
}

impl Queue {
    /// Once full, it drops every frame until it is half empty. Each stretch of drops parts some queries from their
    /// responses, so a few long ones make less false loss than many short ones.
    pub(super) fn push(&mut self, arrival: Nanos, packet: &Packet<'_>) {
        let limit = if self.is_dropping {
            self.capacity / 2
        } else {
            self.capacity
        };
        self.is_dropping = self.counts.bytes.load(Relaxed) > limit;
        if self.is_dropping {
            self.counts.dropped.fetch_add(1, Relaxed);
        } else {
            self.counts.bytes.fetch_add(size(packet), Relaxed);
            // The meter is gone only once the run has ended.
            let _ = self.frames.send((arrival, packet.into()));
        }
    }

    /// A run stores no more warnings than can wait here.
    pub(super) fn add_warning(&self, text: &str) {
        let _ = self.warnings.try_send(text.into());
    }
}

impl Inbox {
    /// The oldest frame, after the time of its arrival.
    pub(super) fn pop(&self) -> Option<(Nanos, OwnedPacket)> {
        let (arrival, packet) = self.frames.try_recv().ok()?;
        self.counts
            .bytes
            .fetch_sub(size(&packet.as_packet()), Relaxed);
        Some((arrival, packet))
    }

    pub(super) fn waiting(&self) -> usize {
        self.frames.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_queue_drops_and_counts_until_it_is_half_empty() {
        let packet = Packet {
            time: 0,
            link: 0,
            data: &[0; 36],
            missing: 0,
        };
        let (mut queue, inbox) = new(950);
        (0..12).for_each(|arrival| queue.push(arrival, &packet));
        for arrival in 12..18 {
            inbox.pop();
            queue.push(arrival, &packet);
        }
        let left: Vec<_> = std::iter::from_fn(|| Some(inbox.pop()?.0)).collect();
        assert_eq!(left, [6, 7, 8, 9, 17]);
        assert_eq!(inbox.counts.dropped.load(Relaxed), 7);
    }
}
