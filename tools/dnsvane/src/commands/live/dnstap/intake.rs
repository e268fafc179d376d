//! One sensor's queue of frames as the intake of a live meter.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Result, ensure};
use dnsvane_capture::logs::{HOLD, LogDecoder};
use dnsvane_capture::{DecoderConfig, Moment, Nanos, SECOND};

use super::Intake;
use super::journal_writer::{Note, Stop};
use super::queue::Inbox;
use crate::ingest::{InputTotals, MessageSink};
use crate::system;

/// The most frames that one poll takes, so that flushes and rotations stay on time.
const BATCH: usize = 1024;
const NAP: Duration = Duration::from_millis(10);

pub(super) struct DnstapIntake<'a> {
    inbox: Inbox,
    names: Vec<String>,
    greeting: String,
    decoder: LogDecoder,
    /// Whether the listener or another sensor's meter has failed.
    has_failed: &'a AtomicBool,
    /// When the senders were last counted, from the first time that there was one.
    counted: Option<Nanos>,
    /// The time since then without any.
    gap: Nanos,
}

impl<'a> DnstapIntake<'a> {
    pub(super) fn new(
        inbox: Inbox,
        names: Vec<String>,
        greeting: String,
        config: &DecoderConfig,
        has_failed: &'a AtomicBool,
    ) -> Self {
        Self {
            inbox,
            names,
            greeting,
            decoder: LogDecoder::new(config.clone()),
            has_failed,
            counted: None,
            gap: 0,
        }
    }

    /// Decodes up to `limit` frames. Returns when the last arrived, or `None` if the queue ran empty first.
    fn take(&mut self, limit: usize, sink: &mut impl MessageSink) -> Option<Nanos> {
        let mut last_arrival = None;
        for _ in 0..limit {
            let (arrival, packet) = self.inbox.pop()?;
            self.decoder
                .handle_packet(&packet.as_packet(), &mut |message| {
                    sink.handle_message(&message)
                });
            sink.handle_progress(self.now());
            last_arrival = Some(arrival);
        }
        last_arrival
    }

    fn count_gap(&mut self, now: Nanos) {
        let has_sender = self.inbox.counts.senders.load(Relaxed) > 0;
        if let Some(counted) = self.counted.filter(|_| !has_sender) {
            self.gap += (now - counted).max(0);
        }
        self.counted = (has_sender || self.counted.is_some()).then_some(now);
    }
}

impl Intake for DnstapIntake<'_> {
    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn greeting(&self) -> String {
        self.greeting.clone()
    }

    fn poll(&mut self, now: Nanos, sink: &mut impl MessageSink) -> Nanos {
        self.count_gap(now);
        // While frames wait, time has got no further than they have, or their queries would time out.
        let backlog_time = self.take(BATCH, sink);
        let time = backlog_time.unwrap_or(now);
        self.decoder
            .handle_idle(time, &mut |message| sink.handle_message(&message));
        sink.handle_progress(self.now());
        if backlog_time.is_none() {
            std::thread::sleep(NAP);
        }
        time - HOLD
    }

    /// The queue drops by itself once it is full.
    fn shed(&mut self, _: Nanos) {
        std::thread::sleep(NAP);
    }

    fn check(&mut self, _: Nanos) -> Result<()> {
        ensure!(
            !self.has_failed.load(Relaxed),
            "another part of the meter failed"
        );
        Ok(())
    }

    fn finish(&mut self, sink: &mut impl MessageSink) {
        self.count_gap(system::now());
        self.take(self.inbox.waiting(), sink);
        self.decoder
            .finish(&mut |message| sink.handle_message(&message));
    }

    fn now(&self) -> Moment {
        self.decoder.decoder().now()
    }

    fn note(&mut self, time: Nanos, stop: Stop) -> Note {
        let decoder = self.decoder.decoder();
        let totals = InputTotals {
            counters: self.decoder.counters(),
            span: decoder.span(),
            caveats: decoder.log_caveats(),
            ..InputTotals::default()
        };
        let mut warnings: Vec<_> = self.inbox.warnings.try_iter().collect();
        if stop != Stop::Second {
            // Every run needs them, since an analysis may read any.
            warnings.extend(totals.caveats.iter().cloned());
        }
        let counters = [
            ("dropped_by_kernel", 0),
            ("dropped_by_interface", 0),
            ("dropped_by_meter", self.inbox.counts.dropped.load(Relaxed)),
            ("gap_seconds", (self.gap / SECOND) as u64),
        ];
        Note {
            totals,
            time,
            stop,
            counters,
            warnings,
        }
    }
}
