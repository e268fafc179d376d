//! On a terminal, a table of servers that refreshes each second. Otherwise, a log line for each interval.

use std::time::Instant;

use console::Term;
use dnsvane_analysis::Micros;
use dnsvane_capture::Nanos;

use super::stats::{LiveStats, Period, RECENT, label};
use crate::terminal::{self, Grid, count, milliseconds, or_dash, percent, plural};

const DROPS: [&str; 3] = [
    "dropped_by_kernel",
    "dropped_by_interface",
    "dropped_by_meter",
];

/// The worst few incidents stand above the table.
const INCIDENTS_SHOWN: usize = 3;

pub(super) struct LiveScreen {
    terminal: Option<Term>,
    title: String,
    /// What each log line starts with.
    label: String,
    interval: Nanos,
    current_interval: Nanos,
    drops_logged: u64,
    /// When each of the recent seconds began. A rotation cuts one short.
    ticks: Vec<Instant>,
    lines_shown: usize,
    messages_seen: u64,
}

impl LiveScreen {
    pub(super) fn new(title: String, interval: Nanos, json: bool, start: Nanos) -> Self {
        Self {
            terminal: Some(Term::buffered_stdout()).filter(|terminal| terminal.is_term() && !json),
            title,
            label: "interval".into(),
            interval,
            current_interval: start / interval,
            drops_logged: 0,
            ticks: vec![Instant::now()],
            lines_shown: 0,
            messages_seen: 0,
        }
    }

    /// Where several sensors share the terminal, each logs lines under its name and none shows a table.
    pub(super) fn share_as(&mut self, sensor: &str) {
        (self.terminal, self.label) = (None, format!("interval at {sensor}"));
    }

    pub(super) fn render(&mut self, stats: &mut LiveStats, time: Nanos) -> Vec<String> {
        let drops: u64 = DROPS
            .iter()
            .filter_map(|name| stats.counters.get(*name))
            .sum();
        if let Some(terminal) = &self.terminal {
            self.ticks.push(Instant::now());
            self.ticks
                .drain(..self.ticks.len().saturating_sub(RECENT + 1));
            let packets = plural(
                stats.counters.get("packets").copied().unwrap_or(0),
                "packet",
            );
            let title = format!(
                "{} at {} UTC: {packets}, {} dropped",
                self.title,
                Micros::from_nanos(time).format("%T"),
                count(drops)
            );
            let mut lines = vec![title];
            lines.extend(
                stats
                    .incidents
                    .iter()
                    .take(INCIDENTS_SHOWN)
                    .map(|incident| {
                        let since = incident.first_time.format("%T");
                        terminal::inert(&format!("! since {since}: {}", incident.summary))
                            .to_string()
                    }),
            );
            let rows = usize::from(terminal.size().0).saturating_sub(3 + lines.len());
            lines.extend(self.table(stats, rows).lines());
            return lines;
        }
        let ended = std::mem::replace(&mut self.current_interval, time / self.interval);
        if ended == self.current_interval {
            return Vec::new();
        }
        let window = std::mem::take(&mut stats.interval);
        let times = window
            .rtts
            .quantiles([0.5, 0.99])
            .map(|rtts| rtts.map(milliseconds));
        vec![format!(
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
        )]
    }

    fn table(&self, stats: &LiveStats, rows: usize) -> Grid {
        let lengths: Vec<f64> = self
            .ticks
            .windows(2)
            .map(|pair| (pair[1] - pair[0]).as_secs_f64().max(1e-3))
            .collect();
        let mut servers = Vec::new();
        for (address, server) in &stats.servers {
            let mut all = Period::default();
            server.recent.iter().for_each(|second| all.merge(second));
            let rates = server
                .recent
                .iter()
                .rev()
                .zip(lengths.iter().rev())
                .map(|(second, length)| second.queries() as f64 / length);
            servers.push((all, *address, sparkline(&rates.rev().collect::<Vec<_>>())));
        }
        servers.sort_by_key(|(all, address, _)| (std::cmp::Reverse(all.queries()), *address));
        let mut grid = Grid::new("<>>>>>>");
        grid.row([
            "Server",
            "q/s",
            "loss",
            "p50 ms",
            "p95 ms",
            "p99 ms",
            &format!("rate, last {RECENT} s"),
        ]);
        for (all, address, sparkline) in servers.into_iter().take(rows) {
            let [p50, p95, p99] = all
                .rtts
                .quantiles([0.5, 0.95, 0.99])
                .map_or([None; 3], |all| all.map(Some))
                .map(|ms| or_dash(ms, milliseconds));
            let rate = format!("{:.1}", all.queries() as f64 / lengths.iter().sum::<f64>());
            grid.row([
                label(address),
                rate,
                or_dash(all.loss(), percent),
                p50,
                p95,
                p99,
                sparkline,
            ]);
        }
        grid
    }

    pub(super) fn show(&mut self, lines: Vec<String>) {
        let Some(terminal) = &self.terminal else {
            return lines
                .iter()
                .for_each(|line| terminal::message(&self.label, line));
        };
        self.clear();
        (self.lines_shown, self.messages_seen) = (lines.len(), terminal::messages_so_far());
        let width = usize::from(terminal.size().1).saturating_sub(1);
        // A terminal that has gone away must not stop the meter.
        let _ = lines
            .iter()
            .try_for_each(|line| terminal.write_line(&console::truncate_str(line, width, "")))
            .and_then(|()| terminal.flush());
    }

    /// Wipes the table, unless a warning has been printed below it.
    pub(super) fn clear(&self) {
        if let Some(terminal) = self
            .terminal
            .as_ref()
            .filter(|_| self.messages_seen == terminal::messages_so_far())
        {
            let _ = terminal
                .clear_last_lines(self.lines_shown)
                .and_then(|()| terminal.flush());
        }
    }
}

fn sparkline(rates: &[f64]) -> String {
    const BARS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let highest = rates.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    rates
        .iter()
        .map(|rate| BARS[((rate / highest * 8.0).ceil() as usize).min(8)])
        .collect()
}
