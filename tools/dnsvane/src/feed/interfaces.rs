//! Feeds from interfaces, in rounds so short that a transaction shows as soon as it closes.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use dnsvane_analysis::summary::{RunRow, Summarizer};
use dnsvane_capture::source::{LinkEvent, Tap};
use dnsvane_capture::{MILLISECOND, Nanos, Packet, SECOND};

use super::Monitor;
use super::metered::{Metered, observe};
use super::order::Delivery;
use super::parcel::Picker;
use crate::ingest::{self, InputTotals, PacketDecoder};
use crate::meter::{Meter, Output, Round, Settings, describe_run};
use crate::options::{MeterArgs, TapArgs};
use crate::system::{self, Interrupt};
use crate::terminal::{self, Completion, plural};

const TAP_DELAY_MS: u16 = 10;
const ROUND: Duration = Duration::from_millis(30);
/// For a monitor, each round's rows are encoded, which is too dear to do as often.
const MONITORED_ROUND: Duration = Duration::from_millis(500);
/// How long a packet waits for earlier ones from the other interfaces.
const MERGE_WAIT: Nanos = 60 * MILLISECOND;
/// How often to say that packets are being lost.
const DROP_CHECK: Duration = Duration::from_secs(5);

struct Progress {
    totals: InputTotals,
    time: Nanos,
    dropped: u64,
}

impl Progress {
    fn of(tap: &mut Tap, decoder: &PacketDecoder) -> Self {
        let drops = tap.drops();
        Self {
            totals: decoder.totals(),
            time: decoder.now().time,
            dropped: drops.kernel + drops.interface,
        }
    }
}

/// Keeps the run's counters, and serves the monitor.
struct Counters<'a, 'monitor> {
    run: RunRow,
    monitor: Option<&'a mut (dyn Monitor + 'monitor)>,
}

impl Output for Counters<'_, '_> {
    type Note = Option<Progress>;

    fn handle_round(&mut self, round: Round<'_>, note: Option<Self::Note>) -> Result<()> {
        if let Some(monitor) = &mut self.monitor {
            monitor.handle_rows(&round.chunks);
        }
        let Some(progress) = note.flatten() else {
            return Ok(());
        };

        self.run = RunRow::default();
        describe_run(&progress.totals, round.overflows, &mut self.run);
        if let Some(monitor) = &mut self.monitor {
            let packets = self.run.counters.get("packets").copied().unwrap_or(0);
            monitor.handle_progress(progress.time, packets, progress.dropped);
        }
        Ok(())
    }
}

pub(super) fn run(
    args: &TapArgs,
    meter: &MeterArgs,
    picker: Picker,
    delivery: &mut Delivery<'_>,
    monitor: Option<&mut dyn Monitor>,
) -> Metered {
    let interrupt = Interrupt::watch(args.duration)?;
    let ports = if meter.find_dns {
        Vec::new()
    } else {
        meter.ports.clone()
    };
    let mut tap = ingest::tap::open(args, ports, meter.vxlan_ports.clone(), TAP_DELAY_MS)?;
    let mut settings = Settings::new("live", meter)?;
    settings.disorder = 4 * SECOND;
    let is_monitored = monitor.is_some();
    settings.writes = is_monitored;
    ingest::tap::become_user(ingest::tap::prepare_user(args.user.as_deref(), None)?)?;
    terminal::note(format_args!("capturing on {}", args.interfaces.join(", ")));

    delivery.keeps_order = false;
    observe(meter, picker, delivery, move |observer| {
        settings.observer = Some(observer);
        let mut decoder = PacketDecoder::new(&settings.decoder);
        let Counters { mut run, .. } = std::thread::scope(|scope| {
            let counters = Counters {
                run: RunRow::default(),
                monitor,
            };
            let mut meter = Meter::start(scope, &settings, counters)?;
            let captured = capture(&mut tap, &mut decoder, &mut meter, &interrupt, is_monitored);
            decoder.finish(&mut meter);
            captured.and(meter.finish(decoder.now(), Some(Progress::of(&mut tap, &decoder))))
        })?;

        let drops = tap.drops();
        run.counters
            .insert("dropped_by_kernel".into(), drops.kernel);
        run.counters
            .insert("dropped_by_interface".into(), drops.interface);
        run.warnings.iter().for_each(terminal::warning);
        let mut summarizer = Summarizer::default();
        summarizer.add_run(&run);
        Ok((Completion::Done, Some(summarizer.finish())))
    })
}

/// A consumer that is too slow holds this loop up. The kernel then drops packets, and counts them.
fn capture<'scope>(
    tap: &mut Tap,
    decoder: &mut PacketDecoder,
    meter: &mut Meter<'scope, impl Output<Note = Option<Progress>> + 'scope>,
    interrupt: &Interrupt,
    is_monitored: bool,
) -> Result<()> {
    let round = if is_monitored { MONITORED_ROUND } else { ROUND };
    let start = system::now();
    let (mut flushed, mut checked) = (Instant::now(), Instant::now());
    let (mut stop_at, mut dropped) = (None, 0);
    while !meter.has_failed() {
        let now = system::now();
        stop_at = stop_at.or(interrupt.has_come().then_some(now));
        let mut is_idle = true;
        let mut handle = |packet: &Packet<'_>| {
            is_idle = false;
            decoder.handle_packet(packet, meter);
        };
        let complete_until = tap.poll(now, &mut handle);
        // While the kernel holds a backlog, a prompt line matters less than the order of packets.
        let is_prompt = now - complete_until < SECOND / 2;
        if is_prompt {
            tap.release(now - MERGE_WAIT, &mut handle);
        }
        // On `any`, the decoder holds the last message until time has passed without a copy of it.
        let quiet_until = if is_idle && is_prompt {
            now - MERGE_WAIT
        } else {
            complete_until
        };
        decoder.handle_idle(quiet_until.max(start), meter);
        report_link_events(tap)?;
        if stop_at.is_some_and(|stop| complete_until >= stop || now < stop) {
            break;
        }

        if flushed.elapsed() >= round {
            flushed = Instant::now();
            meter.flush(
                decoder.now(),
                is_monitored.then(|| Progress::of(tap, decoder)),
            );
        }
        if checked.elapsed() >= DROP_CHECK {
            checked = Instant::now();
            report_drops(tap, &mut dropped);
        }
    }
    tap.release(Nanos::MAX, |packet| {
        _ = decoder.handle_packet(packet, meter)
    });
    Ok(())
}

fn report_link_events(tap: &mut Tap) -> Result<()> {
    while let Some(event) = tap.poll_link_event() {
        let text = ingest::tap::describe(&event);
        if let LinkEvent::Forbidden { .. } = event {
            bail!(text);
        }
        terminal::warning(text);
    }
    Ok(())
}

fn report_drops(tap: &mut Tap, reported: &mut u64) {
    let total = tap.drops().kernel;
    if let new @ 1.. = total.saturating_sub(std::mem::replace(reported, total)) {
        terminal::warning(format_args!(
            "the kernel dropped {}, which came faster than they could be shown; add a filter, or raise --buffer",
            plural(new, "packet")
        ));
    }
}
