//! Interfaces as the intake of a live meter. This is the only part that needs libpcap.

use anyhow::{Result, anyhow};
use dnsvane_analysis::Micros;
use dnsvane_capture::source::{LinkEvent, Tap};
use dnsvane_capture::{Moment, Nanos, SECOND};

use super::LiveArgs;
use super::intake::Intake;
use super::journal_writer::{Note, Stop};
use crate::ingest::{self, MessageSink, PacketDecoder};
use crate::meter::Settings;
use crate::{system, terminal};

const TAP_DELAY_MS: u16 = 50;

pub(super) struct TapIntake {
    tap: Tap,
    names: Vec<String>,
    decoder: PacketDecoder,
    opened: Nanos,
    polled: Nanos,
    /// Packets dropped because the workers were behind.
    dropped: u64,
    /// Time during which an interface was gone.
    blind: Nanos,
    warnings: Vec<String>,
}

impl TapIntake {
    pub(super) fn open(args: &LiveArgs, settings: &Settings) -> Result<Self> {
        let ports = if args.meter.find_dns {
            Vec::new()
        } else {
            args.meter.ports.clone()
        };
        let tap = ingest::tap::open(
            &args.tap,
            ports,
            args.meter.vxlan_ports.clone(),
            TAP_DELAY_MS,
        )?;

        let opened = system::now();
        Ok(Self {
            tap,
            names: args.tap.interfaces.clone(),
            decoder: PacketDecoder::new(&settings.decoder),
            opened,
            polled: opened,
            dropped: 0,
            blind: 0,
            warnings: Vec::new(),
        })
    }

    fn count_gap(&mut self, now: Nanos) {
        let before = std::mem::replace(&mut self.polled, now);
        if !self.tap.is_whole() {
            self.blind += (now - before).max(0);
        }
    }
}

impl Intake for TapIntake {
    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn poll(&mut self, now: Nanos, sink: &mut impl MessageSink) -> Nanos {
        self.count_gap(now);
        let complete_until = self
            .tap
            .poll(now, |packet| _ = self.decoder.handle_packet(packet, sink));
        self.decoder
            .handle_idle(complete_until.max(self.opened), sink);
        complete_until
    }

    fn shed(&mut self, now: Nanos) {
        self.count_gap(now);
        self.tap.poll(now, |_| self.dropped += 1);
    }

    fn check(&mut self, now: Nanos) -> Result<()> {
        while let Some(event) = self.tap.poll_link_event() {
            let text = ingest::tap::describe(&event);
            if let LinkEvent::Forbidden { .. } = event {
                return Err(anyhow!(text));
            }
            terminal::warning(&text);
            self.warnings.push(format!(
                "{}: {text}",
                Micros::from_nanos(now).format("%F %T")
            ));
        }
        Ok(())
    }

    fn finish(&mut self, sink: &mut impl MessageSink) {
        self.tap.release(Nanos::MAX, |packet| {
            _ = self.decoder.handle_packet(packet, sink)
        });
        self.decoder.finish(sink);
    }

    fn now(&self) -> Moment {
        self.decoder.now()
    }

    fn note(&mut self, time: Nanos, stop: Stop) -> Note {
        let drops = self.tap.drops();
        let counters = [
            ("dropped_by_kernel", drops.kernel),
            ("dropped_by_interface", drops.interface),
            ("dropped_by_meter", self.dropped),
            ("gap_seconds", (self.blind as u64).div_ceil(SECOND as u64)),
        ];
        Note {
            totals: self.decoder.totals(),
            time,
            stop,
            counters,
            warnings: std::mem::take(&mut self.warnings),
        }
    }
}
