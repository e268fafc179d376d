//! On a terminal, the screen of `top`, which starts with the servers. Otherwise, a log line for each interval.

use anyhow::Result;
use dnsvane_analysis::Micros;
use dnsvane_capture::Nanos;
use dnsvane_tables::Chunk;

use super::LiveArgs;
use super::stats::LiveStats;
use crate::clients::ClientNames;
use crate::ranking::{Key, Order, USUAL_SUBNET};
use crate::screen::{self, Naming, Screen, Setup, Window};
use crate::terminal::{self, milliseconds, percent, plural};

const DROPS: [&str; 3] = [
    "dropped_by_kernel",
    "dropped_by_interface",
    "dropped_by_meter",
];

pub(super) struct LiveScreen {
    screen: Option<Screen>,
    /// What each log line starts with.
    pub(super) label: String,
    interval: Nanos,
    current_interval: Nanos,
    drops_logged: u64,
}

impl LiveScreen {
    pub(super) fn new(
        title: String,
        live: &LiveArgs,
        only_logs: bool,
        start: Nanos,
    ) -> Result<Self> {
        let args = &live.meter;
        let setup = Setup {
            title,
            keys: vec![Key::Server],
            order: Order::default(),
            window: Window::Seconds,
            subnet: args.by_subnet.unwrap_or(USUAL_SUBNET),
            has_places: !args.geoip.is_empty(),
            memory: args.work.memory as usize,
        };
        let screen = if !only_logs && screen::is_possible() {
            let is_disguised = args.is_disguised();
            let naming = Naming {
                names: ClientNames::load(&live.names.files, is_disguised)?,
                learns: !is_disguised && !live.names.no_ptr_names,
            };
            Some(Screen::start(setup, naming))
        } else {
            if !live.names.files.is_empty() {
                terminal::note(
                    "--client-names has no effect, because only the screen names clients",
                );
            }
            None
        };
        Ok(Self {
            screen,
            interval: args.interval,
            current_interval: start / args.interval,
            label: "interval".into(),
            drops_logged: 0,
        })
    }

    /// Where several sensors share the terminal, each logs lines under its name.
    pub(super) fn share_as(&mut self, sensor: &str) {
        self.label = format!("interval at {sensor}");
    }

    pub(super) fn add_rows(&self, chunks: &[Chunk]) {
        if let Some(screen) = &self.screen {
            screen.add_chunks(chunks);
        }
    }

    /// Ends a second. Returns the line to log, if an interval has ended and there is no screen.
    pub(super) fn tick(&mut self, stats: &mut LiveStats, time: Nanos) -> Option<String> {
        let drops: u64 = DROPS
            .iter()
            .filter_map(|name| stats.counters.get(*name))
            .sum();
        if let Some(screen) = &self.screen {
            screen.set_incidents(&stats.incidents);
            screen.set_counters(stats.counters.get("packets").copied().unwrap_or(0), drops);
            return None;
        }

        let ended = std::mem::replace(&mut self.current_interval, time / self.interval);
        if ended == self.current_interval {
            return None;
        }
        let window = std::mem::take(&mut stats.interval);
        let times = window
            .rtts
            .quantiles([0.5, 0.99])
            .map(|rtts| rtts.map(milliseconds));
        Some(format!(
            "{} {}, {} lost{}, {} dropped",
            Micros::from_nanos(ended * self.interval),
            plural(window.queries(), "query"),
            percent(window.loss().unwrap_or(0.0)),
            times
                .map(|[p50, p99]| format!(", p50 {p50} ms, p99 {p99} ms"))
                .unwrap_or_default(),
            plural(
                drops - std::mem::replace(&mut self.drops_logged, drops),
                "packet"
            ),
        ))
    }
}
