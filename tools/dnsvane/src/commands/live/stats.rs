//! What a live meter shows of itself: totals by server for the metrics, and the last interval for the log.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use dnsvane_analysis::Text;
use dnsvane_analysis::flows::{Correction, CountRow, Flows, Sample};
use dnsvane_analysis::incidents::IncidentRow;
use dnsvane_analysis::summary::Counts;
use dnsvane_capture::dns::Rcode;
use dnsvane_capture::{Address, Nanos, SECOND};
use dnsvane_distributions::Sketch;
use dnsvane_matcher::Status;
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::watcher::IncidentSink;

/// Servers with a label of their own. The rest share `other`.
const MAX_SERVERS: usize = 100;
/// When there is no room, a server that has been silent this long gives up its place.
const SILENT: Nanos = 600 * SECOND;

/// The upper edges of the RTT buckets, in seconds.
pub(super) const BUCKETS: [f64; 14] = [
    0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0,
];
pub(super) const RCODES: [Rcode; 5] = [
    Rcode::NOERROR,
    Rcode::FORMERR,
    Rcode::SERVFAIL,
    Rcode::NXDOMAIN,
    Rcode::REFUSED,
];

/// The transactions closed in a stretch of time.
#[derive(Clone, Default)]
pub(super) struct Period {
    pub(super) statuses: [u64; Status::ALL.len()],
    pub(super) rtts: Sketch,
}

impl Period {
    pub(super) fn queries(&self) -> u64 {
        [
            Status::Answered,
            Status::Unanswered,
            Status::CutOff,
            Status::Evicted,
        ]
        .map(|status| self.statuses[status as usize])
        .iter()
        .sum()
    }

    pub(super) fn loss(&self) -> Option<f64> {
        let [answered, unanswered] = [Status::Answered, Status::Unanswered]
            .map(|status| self.statuses[status as usize] as f64);
        (answered + unanswered > 0.0).then(|| unanswered / (answered + unanswered))
    }
}

/// A sum that may be corrected downwards. A metric must never fall, so it waits for the sum to catch up.
#[derive(Default)]
pub(super) struct Rising {
    sum: f64,
    pub(super) highest: f64,
}

impl Rising {
    fn add(&mut self, amount: f64) {
        self.sum += amount;
        self.highest = self.highest.max(self.sum);
    }
}

#[derive(Default)]
pub(super) struct ServerStats {
    pub(super) statuses: [u64; Status::ALL.len()],
    /// The last place is for all other codes.
    pub(super) rcodes: [u64; RCODES.len() + 1],
    /// The last place is for all longer times.
    pub(super) buckets: [u64; BUCKETS.len() + 1],
    pub(super) rtt_seconds: f64,
    pub(super) sends_lost: Rising,
    pub(super) resend_wait_seconds: Rising,
    /// Whether it had a transaction since the last tick.
    is_active: bool,
    last_heard: Nanos,
}

#[derive(Default)]
pub(super) struct LiveStats {
    /// `None` stands for the others.
    pub(super) servers: HashMap<Option<Address>, ServerStats, RandomState>,
    /// The counters of `runs`, since the start.
    pub(super) counters: BTreeMap<String, u64>,
    /// Each side's counts since the start, and the part of them that is from closed intervals.
    pub(super) counts: Counts,
    closed_counts: Counts,
    /// All servers together, since the last log line.
    pub(super) interval: Period,
    /// Those under way, worst first, and how many of each kind have begun since the start.
    pub(super) incidents: Vec<IncidentRow>,
    pub(super) incidents_begun: BTreeMap<Text, u64>,
    /// Rows that were not searched for incidents, because the search was behind.
    pub(super) unwatched_rows: u64,
}

impl LiveStats {
    pub(super) fn add<'a>(&mut self, samples: impl Iterator<Item = &'a Sample>) {
        for sample in samples {
            let key = Some(sample.server);
            let has_place = self.servers.len() < MAX_SERVERS || self.servers.contains_key(&key);
            let server = self.servers.entry(key.filter(|_| has_place)).or_default();
            server.statuses[sample.status as usize] += 1;
            server.is_active = true;
            self.interval.statuses[sample.status as usize] += 1;
            server.sends_lost.add(sample.sends_lost.into());
            server
                .resend_wait_seconds
                .add(sample.resend_wait.unwrap_or(0) as f64 / 1e9);
            if let Some(rcode) = sample.rcode {
                server.rcodes[RCODES
                    .iter()
                    .position(|&listed| listed == rcode)
                    .unwrap_or(RCODES.len())] += 1;
            }
            if let Some(rtt) = sample.rtt {
                server.buckets[BUCKETS.partition_point(|&edge| edge < rtt as f64 / 1e9)] += 1;
                server.rtt_seconds += rtt as f64 / 1e9;
                self.interval.rtts.record(rtt as u64);
            }
        }
    }

    pub(super) fn correct<'a>(&mut self, corrections: impl Iterator<Item = &'a Correction>) {
        for correction in corrections {
            let key =
                Some(correction.server).filter(|&server| self.servers.contains_key(&Some(server)));
            if let Some(server) = self.servers.get_mut(&key) {
                server.sends_lost.add(-1.0);
                server
                    .resend_wait_seconds
                    .add(-correction.resend_wait.unwrap_or(0) as f64 / 1e9);
            }
        }
    }

    /// Takes the rows of the intervals that have just closed. With those still `open`, it brings `counts` up to date.
    pub(super) fn update_counts(&mut self, closed: &[CountRow], open: Option<&Flows>) {
        closed
            .iter()
            .for_each(|row| self.closed_counts.add_row(row));
        if let Some(open) = open {
            self.counts.clone_from(&self.closed_counts);
            open.open_counts(|row| self.counts.add_row(&row));
        }
    }

    /// Ends a second.
    pub(super) fn tick(&mut self, time: Nanos, counters: BTreeMap<String, u64>) {
        self.counters = counters;
        for server in self.servers.values_mut() {
            if std::mem::take(&mut server.is_active) {
                server.last_heard = time;
            }
        }
        if self.servers.len() >= MAX_SERVERS {
            self.servers
                .retain(|address, server| address.is_none() || time - server.last_heard < SILENT);
        }
    }
}

impl IncidentSink for Mutex<LiveStats> {
    fn handle_incidents(&self, open: &[IncidentRow], begun: &[&IncidentRow]) {
        let mut stats = self.lock().unwrap_or_else(PoisonError::into_inner);
        for incident in begun {
            *stats
                .incidents_begun
                .entry(incident.kind.clone())
                .or_default() += 1;
        }
        stats.incidents = open.to_vec();
    }
}

pub(super) fn label(server: Option<Address>) -> String {
    server.map_or("other".into(), |address| address.to_string())
}
