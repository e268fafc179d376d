//! Starts the threads, and runs the intake on this one.
//!
//! Once a second it has the meter flush, and the journal writer appends the rows to the journal. At each rotation the
//! publisher, on a thread of its own, moves the finished segment into the dataset.

use std::sync::Mutex;

use anyhow::Result;
use dnsvane_analysis::summary::Summary;
use dnsvane_capture::SECOND;
use dnsvane_tables::{Dataset, Journal};

use super::intake::{Intake, pump};
use super::journal_writer::{JournalWriter, Stop};
use super::publisher::Publisher;
use super::stats::LiveStats;
use super::watcher::{WatchFeed, Watcher};
use super::{LiveArgs, screen};
use crate::analyses::summary::{self, SummaryText};
use crate::meter::{Meter, Settings};
use crate::system::{self, Interrupt, joined};
use crate::terminal;

pub(crate) fn run(args: &LiveArgs, json: bool) -> Result<()> {
    if args.dnstap.addresses.is_empty() {
        run_on_interfaces(args, json)
    } else {
        super::dnstap::run(args, json)
    }
}

#[cfg(feature = "live")]
fn run_on_interfaces(args: &LiveArgs, json: bool) -> Result<()> {
    // The settings may keep a secret in the output folder, which must be the user's by then.
    let user =
        crate::ingest::tap::prepare_user(args.tap.user.as_deref(), args.meter.output.as_deref())?;
    run_on(args, json, |settings| {
        let intake = super::tap::TapIntake::open(args, settings)?;
        crate::ingest::tap::become_user(user)?;
        Ok(intake)
    })
}

#[cfg(not(feature = "live"))]
fn run_on_interfaces(_: &LiveArgs, _: bool) -> Result<()> {
    anyhow::bail!(
        "this build has no libpcap; use --dnstap, `tcpdump -n -w - | dnsvane read -`, or a default build"
    )
}

/// `open` is the last step that may need privileges, so it can give them up.
#[cfg(feature = "live")]
fn run_on<I: Intake>(
    args: &LiveArgs,
    json: bool,
    open: impl FnOnce(&Settings) -> Result<I>,
) -> Result<()> {
    let interrupt = Interrupt::watch(args.tap.duration)?;
    let settings = settings(args)?;
    let listener = args.metrics.map(super::metrics::listen).transpose()?;
    let intake = open(&settings)?;
    let stats = std::sync::Arc::new(Mutex::new(LiveStats::default()));
    if let Some(listener) = listener {
        super::metrics::serve(listener, stats.clone())?;
    }
    let (summary, stopped) = meter(args, json, settings, intake, &stats, &interrupt)?;
    print_summary(args, json, &summary)?;
    stopped
}

pub(super) fn settings(args: &LiveArgs) -> Result<Settings> {
    let mut settings = Settings::new("live", &args.meter)?;
    // TCP holds a message back for up to three seconds.
    settings.disorder = 4 * SECOND;
    // Incidents are found in the rows, whether or not those are stored.
    settings.writes = true;
    Ok(settings)
}

/// Meters one sensor until it is time to stop. A run that ends with an error may still have a summary.
pub(super) fn meter(
    args: &LiveArgs,
    json: bool,
    mut settings: Settings,
    mut intake: impl Intake,
    stats: &Mutex<LiveStats>,
    interrupt: &Interrupt,
) -> Result<(Summary, Result<()>)> {
    let names = intake.names();
    settings.run.inputs = names.iter().map(|name| name.as_str().into()).collect();

    let output = args.meter.output.as_deref();
    let dataset = output.map(Dataset::create).transpose()?;
    let journal = dataset
        .as_ref()
        .map(|dataset| Journal::open(dataset, &settings.run.sensor))
        .transpose()?;
    let start = system::now();
    let publisher = dataset
        .as_ref()
        .zip(journal.as_ref())
        .map(|(dataset, journal)| {
            Publisher::new(args, &settings.run.sensor, dataset, journal, start)
        });
    let publisher = publisher.transpose()?;
    let (finished, to_publish) = crossbeam_channel::unbounded();
    let mut screen = screen::LiveScreen::new(
        names.join(", "),
        args,
        json || args.dnstap.sensor_from_identity,
        start,
    )?;
    if args.dnstap.sensor_from_identity {
        screen.share_as(&settings.run.sensor);
    }
    let (feed, to_watch) = WatchFeed::new();
    let watcher = Watcher::new(args.meter.timeout, stats);
    let recorder = JournalWriter::new(
        &settings,
        journal.as_ref().map(|journal| (journal, finished)),
        (stats, screen, feed),
        start,
    )?;
    terminal::note(intake.greeting());

    std::thread::scope(|scope| {
        let publisher = publisher.map(|publisher| scope.spawn(move || publisher.run(&to_publish)));
        let watcher = scope.spawn(move || watcher.run(&to_watch));
        let mut meter = Meter::start(scope, &settings, recorder)?;
        let stopped = pump(&mut intake, &mut meter, interrupt, start, args.rotate);
        let last_note = intake.note(system::now(), Stop::End);
        let (mut summary, recorded) = meter.finish(intake.now(), last_note)?.finish();
        let (estimates, kept) = publisher.map_or((0, Ok(())), |publisher| joined(publisher.join()));
        summary.freshness_records = estimates;
        anyhow::Ok((
            summary,
            stopped.and(recorded).and(kept).and(joined(watcher.join())),
        ))
    })
}

pub(super) fn print_summary(args: &LiveArgs, json: bool, summary: &Summary) -> Result<()> {
    summary::warn(summary);
    terminal::result(
        json,
        &SummaryText {
            summary,
            freshness: None,
            output: args.meter.output.as_deref(),
        },
    )
}
