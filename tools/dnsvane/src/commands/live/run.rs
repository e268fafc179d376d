//! Starts the threads, and captures and decodes on this one.
//!
//! Once a second it has the meter flush, and the journal writer appends the rows to the journal. At each rotation the
//! publisher, on a thread of its own, moves the finished segment into the dataset.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::journal_writer::{JournalWriter, Note, Stop};
use super::publisher::Publisher;
use super::stats::LiveStats;
use super::watcher::{Feed, Watcher};
use super::{LiveArgs, metrics, screen};
use crate::analyses::summary::{self, SummaryText};
use crate::ingest::{self, PacketDecoder};
use crate::meter::{Meter, Settings};
use crate::system::{self, Interrupt, joined};
use crate::terminal;
use anyhow::{Result, anyhow};
use dnsvane_analysis::Micros;
use dnsvane_capture::source::{LinkEvent, Tap};
use dnsvane_capture::{Nanos, SECOND};
use dnsvane_tables::{Dataset, Journal};

/// How long the kernel's buffer is left to absorb a stall of the workers, before packets are dropped here.
const PATIENCE: Duration = Duration::from_millis(500);
const TAP_DELAY_MS: u16 = 50;

pub(crate) fn run(args: &LiveArgs, json: bool) -> Result<()> {
    let interrupt = Interrupt::watch(args.tap.duration)?;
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
    let listener = args.metrics.map(metrics::listen).transpose()?;
    let output = args.meter.output.as_deref();
    let user = ingest::tap::prepare_user(args.tap.user.as_deref(), output)?;
    let mut settings = Settings::new("live", &args.meter)?;
    // TCP holds a message back for up to three seconds.
    settings.disorder = 4 * SECOND;
    // Incidents are found in the rows, whether or not those are stored.
    settings.writes = true;
    settings.run.inputs = args
        .tap
        .interfaces
        .iter()
        .map(|name| name.as_str().into())
        .collect();
    ingest::tap::become_user(user)?;

    let dataset = output.map(Dataset::create).transpose()?;
    let journal = dataset
        .as_ref()
        .map(|dataset| Journal::open(dataset, &args.meter.sensor))
        .transpose()?;
    let stats = Arc::new(Mutex::new(LiveStats::default()));
    if let Some(listener) = listener {
        metrics::serve(listener, stats.clone())?;
    }
    let start = system::now();
    let publisher = dataset
        .as_ref()
        .zip(journal.as_ref())
        .map(|(dataset, journal)| Publisher::new(args, dataset, journal, start));
    let publisher = publisher.transpose()?;
    let (finished, to_publish) = crossbeam_channel::unbounded();
    let screen = screen::LiveScreen::new(args, json, start);
    let (feed, to_watch) = Feed::new();
    let watcher = Watcher::new(args.meter.timeout, &stats);
    let recorder = JournalWriter::new(
        &settings,
        journal.as_ref().map(|journal| (journal, finished)),
        (&stats, screen, feed),
        start,
    )?;
    terminal::note(format_args!(
        "capturing on {}",
        args.tap.interfaces.join(", ")
    ));

    let (summary, stopped) = std::thread::scope(|scope| {
        let publisher = publisher.map(|publisher| scope.spawn(move || publisher.run(&to_publish)));
        let watcher = scope.spawn(move || watcher.run(&to_watch));
        let mut capture = Capture {
            tap,
            decoder: PacketDecoder::new(&settings.decoder),
            args,
            dropped: 0,
            blind: 0,
            warnings: Vec::new(),
        };
        let mut meter = Meter::start(scope, &settings, recorder)?;
        let stopped = capture.run(&mut meter, &interrupt, start);
        capture.decoder.finish(&mut meter);
        let last_note = capture.note(system::now(), Stop::End);
        let (summary, recorded) = meter.finish(capture.decoder.now(), last_note)?.finish();
        let kept = publisher.map_or(Ok(()), |publisher| joined(publisher.join()));
        anyhow::Ok((
            summary,
            stopped.and(recorded).and(kept).and(joined(watcher.join())),
        ))
    })?;
    summary::warn(&summary);
    terminal::result(
        json,
        &SummaryText {
            summary: &summary,
            freshness: None,
            output,
        },
    )?;
    stopped
}

struct Capture<'a> {
    tap: Tap,
    decoder: PacketDecoder,
    args: &'a LiveArgs,
    /// Packets dropped because the workers were behind.
    dropped: u64,
    /// Time during which an interface was gone.
    blind: Nanos,
    warnings: Vec<String>,
}

impl Capture<'_> {
    fn run<'scope>(
        &mut self,
        meter: &mut Meter<'scope, JournalWriter<'scope>>,
        interrupt: &Interrupt,
        start: Nanos,
    ) -> Result<()> {
        let (mut flushed, mut rotation) = (Instant::now(), start / self.args.rotate);
        let (mut stop_at, mut congested_since, mut before) = (None, None::<Instant>, start);
        let mut outcome = Ok(());
        while !meter.has_failed() {
            let now = system::now();
            self.blind += if self.tap.is_whole() {
                0
            } else {
                (now - before).max(0)
            };
            before = now;
            stop_at = stop_at.or((interrupt.has_come() || outcome.is_err()).then_some(now));
            congested_since = (meter.is_congested() && stop_at.is_none())
                .then(|| congested_since.unwrap_or_else(Instant::now));
            if let Some(since) = congested_since {
                if since.elapsed() < PATIENCE {
                    std::thread::sleep(Duration::from_millis(1));
                } else {
                    self.tap.poll(now, |_| self.dropped += 1);
                }
                continue;
            }

            let complete_until = self
                .tap
                .poll(now, |packet| _ = self.decoder.handle_packet(packet, meter));
            self.decoder.handle_idle(complete_until.max(start), meter);
            outcome = outcome.and(self.report_link_events(now));
            if stop_at.is_some_and(|stop| complete_until >= stop || now < stop) {
                break;
            }
            let rotates = complete_until >= start
                && std::mem::replace(&mut rotation, complete_until / self.args.rotate) != rotation;
            if rotates || flushed.elapsed() >= Duration::from_secs(1) {
                flushed = Instant::now();
                let stop = if rotates {
                    Stop::Rotation
                } else {
                    Stop::Second
                };
                let note = self.note(complete_until.max(start), stop);
                meter.flush(self.decoder.now(), note);
            }
        }
        self.tap.release(Nanos::MAX, |packet| {
            _ = self.decoder.handle_packet(packet, meter)
        });
        outcome
    }

    fn report_link_events(&mut self, now: Nanos) -> Result<()> {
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
