//! `dnsvane live`.
//!
//! This thread captures and decodes. Once a second it has the meter flush, and the recorder appends the rows to the
//! journal. At each rotation the publisher, on a thread of its own, publishes the finished segment.

mod metrics;
mod publisher;
mod recorder;
mod screen;
mod stats;
pub(crate) mod tapping;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use dnsvane_analysis::Micros;
use dnsvane_capture::source::{LinkEvent, Tap};
use dnsvane_capture::{Nanos, SECOND};
use dnsvane_tables::{Dataset, Journal};
use publisher::Publisher;
use recorder::{JournalWriter, Note, Stop};
use stats::LiveStats;

use crate::cli::LiveArgs;
use crate::meter::{InputTotals, Meter, Settings};
use crate::print::summary::SummaryText;
use crate::system::{self, Interrupt, joined};
use crate::{Completion, print};

/// How long the kernel's buffer is left to absorb a stall of the workers, before packets are dropped here.
const PATIENCE: Duration = Duration::from_millis(500);
const TAP_DELAY_MS: u16 = 50;

pub(crate) fn run(args: &LiveArgs, json: bool) -> Result<Completion> {
    let interrupt = Interrupt::watch(args.tap.duration)?;
    let ports = if args.meter.find_dns {
        Vec::new()
    } else {
        args.meter.ports.clone()
    };
    let tap = tapping::open(&args.tap, ports, TAP_DELAY_MS)?;
    let listener = args.metrics.map(metrics::listen).transpose()?;
    let output = args.meter.output.as_deref();
    let user = tapping::prepare_user(args.tap.user.as_deref(), output)?;
    let mut settings = Settings::new("live", &args.meter)?;
    // TCP holds a message back for up to three seconds.
    settings.disorder = 4 * SECOND;
    settings.run.inputs = args
        .tap
        .interfaces
        .iter()
        .map(|name| name.as_str().into())
        .collect();
    tapping::become_user(user)?;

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
    let recorder = JournalWriter::new(
        &settings,
        journal.as_ref().map(|journal| (journal, finished)),
        (&stats, screen),
        start,
    )?;
    print::note(format_args!(
        "capturing on {}",
        args.tap.interfaces.join(", ")
    ));

    let (summary, stopped) = std::thread::scope(|scope| {
        let publisher = publisher.map(|publisher| scope.spawn(move || publisher.run(&to_publish)));
        let mut capture = Capture {
            tap,
            args,
            dropped: 0,
            blind: 0,
            warnings: Vec::new(),
        };
        let mut meter = Meter::start(scope, &settings, recorder)?;
        let stopped = capture.run(&mut meter, &interrupt, start);
        let (summary, recorded) = meter
            .finish(|tally| capture.note(tally, system::now(), Stop::End))?
            .finish();
        let kept = publisher.map_or(Ok(()), |publisher| joined(publisher.join()));
        anyhow::Ok((summary, stopped.and(recorded).and(kept)))
    })?;
    print::summary::warn(&summary);
    print::result(
        json,
        &SummaryText {
            summary: &summary,
            freshness: None,
            output,
        },
    )?;
    stopped.map(|()| Completion::Done)
}

struct Capture<'a> {
    tap: Tap,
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

            let complete_until = self.tap.poll(now, |packet| _ = meter.handle_packet(packet));
            meter.handle_idle(complete_until.max(start));
            outcome = outcome.and(self.report_link_events(now));
            if stop_at.is_some_and(|stop| complete_until >= stop || now < stop) {
                break;
            }
            let rotates = complete_until >= start
                && std::mem::replace(&mut rotation, complete_until / self.args.rotate) != rotation;
            if rotates || flushed.elapsed() >= Duration::from_secs(1) {
                flushed = Instant::now();
                meter.flush(|tally| {
                    self.note(
                        tally,
                        complete_until.max(start),
                        if rotates {
                            Stop::Rotation
                        } else {
                            Stop::Second
                        },
                    )
                });
            }
        }
        self.tap
            .release(Nanos::MAX, |packet| _ = meter.handle_packet(packet));
        outcome
    }

    fn report_link_events(&mut self, now: Nanos) -> Result<()> {
        while let Some(event) = self.tap.poll_link_event() {
            let text = tapping::describe(&event);
            if let LinkEvent::Forbidden { .. } = event {
                return Err(anyhow!(text));
            }
            print::warning(&text);
            self.warnings.push(format!(
                "{}: {text}",
                Micros::from_nanos(now).format("%F %T")
            ));
        }
        Ok(())
    }

    fn note(&mut self, tally: InputTotals, time: Nanos, stop: Stop) -> Note {
        let drops = self.tap.drops();
        let counters = [
            ("dropped_by_kernel", drops.kernel),
            ("dropped_by_interface", drops.interface),
            ("dropped_by_meter", self.dropped),
            ("gap_seconds", (self.blind as u64).div_ceil(SECOND as u64)),
        ];
        Note {
            tally,
            time,
            stop,
            counters,
            warnings: std::mem::take(&mut self.warnings),
        }
    }
}

/// Says once that something fails, and once that it works again.
#[derive(Default)]
struct LastError(Option<String>);

impl LastError {
    /// Returns whether it worked.
    fn check<T>(&mut self, doing: &str, result: Result<T>) -> bool {
        match (&result, &self.0) {
            (Err(error), None) => print::warning(format_args!(
                "{error:#}; {doing} will be tried again until it works"
            )),
            (Ok(_), Some(_)) => print::note(format_args!("{doing} works again")),
            _ => {}
        }
        self.0 = result.err().map(|error| format!("{error:#}"));
        self.0.is_none()
    }
}
