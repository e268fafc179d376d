//! Opens the sockets, starts the listener, and runs a meter for each sensor that it finds.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::Builder;
use std::time::Duration;

use anyhow::{Context, Error, Result};
use crossbeam_channel::Receiver;
use dnsvane_analysis::summary::Summary;
use dnsvane_tables::Dataset;
use serde::Serialize;

use super::connection::Outlets;
use super::intake::DnstapIntake;
use super::listener::{ConnectionCounts, Listener};
use super::metrics::{self, Page};
use super::notices::{Notice, Notices};
use super::queue::Inbox;
use super::router::Router;
use super::socket::Socket;
use super::stats::LiveStats;
use super::{LiveArgs, meter, print_summary, settings};
use crate::analyses::summary::{self, SummaryText};
use crate::system::{Interrupt, NO_THREAD, joined};
use crate::terminal::{self, Printable};

const NAP: Duration = Duration::from_millis(20);

pub(crate) fn run(args: &LiveArgs, json: bool) -> Result<()> {
    let interrupt = Interrupt::watch(args.tap.duration)?;
    // A meter may start only with its first frame, and wrong arguments must show before that.
    settings(args)?;
    let metrics_listener = args.metrics.map(metrics::listen).transpose()?;
    let open = |address| Socket::open(address, args.dnstap.socket_mode);
    let sockets = args
        .dnstap
        .addresses
        .iter()
        .map(open)
        .collect::<Result<Vec<_>>>()?;
    args.meter
        .output
        .as_deref()
        .map(Dataset::create)
        .transpose()?;

    let meters = Meters {
        args,
        json,
        interrupt,
        names: sockets.iter().map(Socket::name).collect(),
        figures: Arc::default(),
        has_failed: AtomicBool::new(false),
        first_error: OnceLock::new(),
    };
    if let Some(listener) = metrics_listener {
        let (figures, has_labels) = (meters.figures.clone(), args.dnstap.sensor_from_identity);
        metrics::serve_with(listener, move |page| figures.fill(page, has_labels))?;
    }

    let summaries = meters.run(sockets)?;
    if args.dnstap.sensor_from_identity {
        print_summaries(args, json, &summaries)?;
    } else if let Some(summary) = summaries.values().next() {
        print_summary(args, json, summary)?;
    }
    meters.first_error.into_inner().map_or(Ok(()), Err)
}

/// One meter for each sensor. If any fails, all end in good order.
struct Meters<'a> {
    args: &'a LiveArgs,
    json: bool,
    interrupt: Interrupt,
    /// Those of the sockets.
    names: Vec<String>,
    figures: Arc<Figures>,
    has_failed: AtomicBool,
    first_error: OnceLock<Error>,
}

impl Meters<'_> {
    fn run(&self, sockets: Vec<Socket>) -> Result<BTreeMap<String, Summary>> {
        let (announce, new_sensors) = crossbeam_channel::unbounded();
        let (notices, to_print) = Notices::new();
        let router = Router::new(self.args, announce);
        let listener = Listener::new(
            sockets,
            Outlets { router, notices },
            &self.figures.connections,
        );
        if self.args.dnstap.sensor_from_identity {
            terminal::note(self.listening());
        }

        let is_over = AtomicBool::new(false);
        std::thread::scope(|scope| {
            let listen = || self.check(listener.run(&is_over));
            let listener = Builder::new()
                .name("dnstap".into())
                .spawn_scoped(scope, listen)
                .context(NO_THREAD)?;

            let mut meters = Vec::new();
            loop {
                for (sensor, inbox) in new_sensors.try_iter() {
                    let thread = Builder::new().name("intake".into());
                    let spawned = thread.spawn_scoped(scope, move || {
                        let summary = self.check(self.run_one(&sensor, inbox));
                        Some((sensor, summary?))
                    });
                    meters.extend(self.check(spawned.context(NO_THREAD)));
                }
                print_all(&to_print);

                // Only a panic ends a thread without a signal or an error.
                let ended = meters.iter().filter(|meter| meter.is_finished()).count();
                if (ended > 0 || listener.is_finished()) && !self.interrupt.has_come() {
                    self.has_failed.store(true, Relaxed);
                }
                let is_ending = self.interrupt.has_come() || self.has_failed.load(Relaxed);
                if is_ending && ended == meters.len() {
                    break;
                }
                std::thread::sleep(NAP);
            }

            is_over.store(true, Relaxed);
            joined(listener.join());
            print_all(&to_print);
            Ok(meters
                .into_iter()
                .filter_map(|meter| joined(meter.join()))
                .collect())
        })
    }

    fn run_one(&self, sensor: &str, inbox: Inbox) -> Result<Summary> {
        let mut settings = settings(self.args)?;
        settings.set_sensor(sensor);
        let mut greeting = self.listening();
        if self.args.dnstap.sensor_from_identity {
            greeting = format!("metering the sensor {sensor}");
            settings.threads = self.args.meter.work.threads.map_or(1, |_| settings.threads);
        }

        let stats = self.figures.add_sensor(sensor);
        let names = self.names.clone();
        let intake = DnstapIntake::new(inbox, names, greeting, &settings.decoder, &self.has_failed);
        let metered = meter(
            self.args,
            self.json,
            settings,
            intake,
            &stats,
            &self.interrupt,
        );
        let (summary, stopped) =
            metered.with_context(|| format!("cannot meter the sensor {sensor}"))?;
        self.check(stopped);
        Ok(summary)
    }

    fn listening(&self) -> String {
        format!("listening for dnstap at {}", self.names.join(", "))
    }

    /// Later errors only follow from the first.
    fn check<T>(&self, result: Result<T>) -> Option<T> {
        let fail = |error| {
            self.first_error.get_or_init(|| error);
            self.has_failed.store(true, Relaxed);
        };
        result.map_err(fail).ok()
    }
}

fn print_all(notices: &Receiver<Notice>) {
    notices
        .try_iter()
        .for_each(|(kind, text)| terminal::message(kind, text));
}

/// What the metrics are made from.
#[derive(Default)]
struct Figures {
    connections: ConnectionCounts,
    sensors: Mutex<BTreeMap<String, Arc<Mutex<LiveStats>>>>,
}

impl Figures {
    fn add_sensor(&self, sensor: &str) -> Arc<Mutex<LiveStats>> {
        let mut sensors = self.sensors.lock().unwrap_or_else(PoisonError::into_inner);
        sensors.entry(sensor.into()).or_default().clone()
    }

    fn fill(&self, page: &mut Page, has_labels: bool) {
        let sensors = self
            .sensors
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone();
        for (sensor, stats) in &sensors {
            page.add_meter(stats, has_labels.then_some(sensor));
        }

        let ConnectionCounts {
            senders,
            ended,
            broken,
            refused,
        } = &self.connections;
        let value = |count: &AtomicU64| count.load(Relaxed) as f64;
        let closed = [("ended", ended), ("broken", broken), ("refused", refused)]
            .map(|(fate, count)| (format!("{{fate=\"{fate}\"}}"), value(count)));
        page.add(
            "dnstap_senders",
            "gauge",
            "Open dnstap connections.",
            vec![(String::new(), value(senders))],
        );
        page.add(
            "dnstap_connections_total",
            "counter",
            "Closed dnstap connections, by how they ended.",
            closed.into(),
        );
    }
}

#[derive(Serialize)]
struct BySensor<'a> {
    sensors: BTreeMap<&'a str, SummaryText<'a>>,
}

impl Printable for BySensor<'_> {
    fn lines(&self) -> Vec<String> {
        let sections = self
            .sensors
            .iter()
            .map(|(sensor, text)| [vec![format!("Sensor {sensor}")], text.lines()].concat());
        sections.collect::<Vec<_>>().join(&String::new())
    }
}

fn print_summaries(
    args: &LiveArgs,
    json: bool,
    summaries: &BTreeMap<String, Summary>,
) -> Result<()> {
    if summaries.is_empty() {
        terminal::warning("no dnstap frame was metered");
    }
    let mut sensors = BTreeMap::new();
    for (sensor, summary) in summaries {
        summary::warn(summary);
        let output = args.meter.output.as_deref();
        sensors.insert(
            sensor.as_str(),
            SummaryText {
                summary,
                freshness: None,
                output,
            },
        );
    }
    terminal::result(json, &BySensor { sensors })
}
