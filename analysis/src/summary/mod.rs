//! Merges rows of `runs`, `flows`, `retries`, `counts` and `freshness`, from any span and any sensors, into one summary.

mod counts;
mod run;
mod server;
mod tap;

use std::collections::{BTreeMap, BTreeSet};

pub use counts::{Counts, SideCounts};
use foldhash::fast::RandomState;
use indexmap::IndexMap;
pub use run::RunRow;
use serde::Serialize;
pub use server::{Outcomes, Server, ServerTotals};
pub use tap::TapLoss;
use xxhash_rust::xxh3::xxh3_64;

use crate::flows::{CountRow, FlowRow, RetriesRow};
use crate::freshness::{FreshnessRow, Stalest};
use crate::words::{count, duration, percent, plural};
use crate::{Micros, Text};

const MAX_SERVERS: usize = 100_000;
const MAX_SKETCH_BYTES: usize = 128 << 20;
const MAX_NOTES: usize = 1000;
/// Lookups with more retries than this are counted with those that had this many.
pub const MAX_RETRIES: u64 = 10;
const MAX_STALEST: usize = 20;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub runs: u64,
    pub sensors: BTreeSet<Text>,
    pub first_time: Option<Micros>,
    pub last_time: Option<Micros>,
    pub inputs: u64,
    /// The sums of the counters in `runs`.
    pub counters: BTreeMap<String, u64>,
    /// Problems with inputs and interfaces.
    pub warnings: Vec<Text>,
    /// DNS servers recognised on other ports, and whether they were metered.
    pub other_servers: BTreeMap<Text, bool>,
    /// Warnings and other servers beyond the first thousand.
    pub notes_left_out: u64,
    pub outcomes: Outcomes,
    pub counts: Counts,
    /// What the capture itself seems to lack.
    pub tap_loss: Option<TapLoss>,
    /// Busiest first.
    pub servers: Vec<Server>,
    /// Transactions that are in `outcomes` but under no server, because there were too many servers.
    pub unlisted_transactions: u64,
    pub lookups: Lookups,
    /// Rows of `freshness`, and the stalest of them.
    pub freshness_records: u64,
    pub stalest: Vec<FreshnessRow>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Lookups {
    pub total: u64,
    pub answered: u64,
    pub cut_off: u64,
    pub duplicates: u64,
    pub resend: u64,
    pub failover: u64,
    pub tcp_fallback: u64,
    /// Lookups that needed TCP and got no answer.
    pub tcp_failed: u64,
    /// Lookups by their number of retries.
    pub by_retries: BTreeMap<u64, u64>,
}

impl Lookups {
    pub fn retried(&self) -> u64 {
        self.by_retries.range(1..).map(|(_, lookups)| lookups).sum()
    }
}

/// A server's transactions, and a fixed hash that decides between equals in the same way on every run.
type Rank = (u64, u64);

fn rank(server: &str, transactions: u64) -> Rank {
    (transactions, xxh3_64(server.as_bytes()))
}

#[derive(Default)]
pub struct Summarizer {
    summary: Summary,
    servers: IndexMap<Text, ServerTotals, RandomState>,
    sketch_bytes: usize,
    /// The interval in which servers were last unlisted, and the rank of the busiest of them.
    last_quiet: Option<(Micros, Rank)>,
    stalest_direct: Stalest,
    /// Listed after those seen directly, since they are often the same records again.
    stalest_probed: Stalest,
}

impl Summarizer {
    pub fn add_run(&mut self, run: &RunRow) {
        let summary = &mut self.summary;
        summary.runs += 1;
        summary.inputs += run.inputs.len() as u64;
        summary.sensors.insert(run.sensor.clone());
        summary.first_time = summary.first_time.into_iter().chain(run.first_time).min();
        summary.last_time = summary.last_time.max(run.last_time);
        for (name, count) in &run.counters {
            let sum = summary.counters.entry(name.clone()).or_default();
            *sum = sum.saturating_add(*count);
        }
        let room = MAX_NOTES - summary.warnings.len();
        summary
            .warnings
            .extend(run.warnings.iter().take(room).cloned());
        summary.notes_left_out += run.warnings.len().saturating_sub(room) as u64;
        for server in &run.other_servers {
            if summary.other_servers.len() < MAX_NOTES || summary.other_servers.contains_key(server)
            {
                summary.other_servers.insert(server.clone(), run.find_dns);
            } else {
                summary.notes_left_out += 1;
            }
        }
    }

    pub fn add_flow(&mut self, flow: &FlowRow) {
        self.summary.outcomes.add(flow);
        // In a flood, a newcomer with one transaction would only be unlisted again.
        let is_single = flow.queries + flow.unrequested + flow.late + flow.duplicate == 1;
        if is_single
            && self.last_quiet.is_some_and(|(interval, quiet)| {
                interval == flow.interval_start && rank(&flow.server, 1) <= quiet
            })
            && !self.servers.contains_key(&flow.server)
        {
            self.summary.unlisted_transactions += 1;
            return;
        }

        let tally = self.servers.entry(flow.server.clone()).or_default();
        let before = tally.rtts.memory();
        tally.add(flow);
        self.sketch_bytes = self.sketch_bytes + tally.rtts.memory() - before;
        if self.servers.len() > MAX_SERVERS || self.sketch_bytes > MAX_SKETCH_BYTES {
            self.last_quiet = Some((flow.interval_start, self.drop_quiet_servers()));
        }
    }

    /// Makes room by unlisting the quieter half, so that a flood of new addresses cannot hide the real servers.
    /// Returns the highest rank that went.
    fn drop_quiet_servers(&mut self) -> Rank {
        let rank = |server: &Text, tally: &ServerTotals| rank(server, tally.outcomes.rows());
        let mut ranks: Vec<_> = self
            .servers
            .iter()
            .map(|(server, tally)| rank(server, tally))
            .collect();
        let middle = (ranks.len() - 1) / 2;
        let last_quiet = *ranks.select_nth_unstable(middle).1;

        self.sketch_bytes = 0;
        self.servers.retain(|server, tally| {
            let stays = rank(server, tally) > last_quiet;
            if stays {
                self.sketch_bytes += tally.rtts.memory();
            } else {
                self.summary.unlisted_transactions += tally.outcomes.rows();
            }
            stays
        });
        last_quiet
    }

    pub fn add_retries(&mut self, row: &RetriesRow) {
        let lookups = &mut self.summary.lookups;
        lookups.total += row.lookups;
        lookups.answered += row.answered;
        lookups.cut_off += row.cut_off;
        lookups.duplicates += row.duplicates;
        lookups.resend += row.resend;
        lookups.failover += row.failover;
        lookups.tcp_fallback += row.tcp_fallback;
        lookups.tcp_failed += row.tcp_failed;
        *lookups
            .by_retries
            .entry(row.retries.min(MAX_RETRIES))
            .or_default() += row.lookups;
    }

    pub fn add_count(&mut self, row: &CountRow) {
        self.summary.counts.add_row(row);
    }

    pub fn add_freshness(&mut self, row: &FreshnessRow) {
        self.summary.freshness_records += 1;
        if &*row.vantage == "probe" {
            self.stalest_probed.offer(row, MAX_STALEST);
        } else {
            self.stalest_direct.offer(row, MAX_STALEST);
        }
    }

    pub fn finish(self) -> Summary {
        let mut servers: Vec<_> = self
            .servers
            .into_iter()
            .map(|(server, tally)| tally.finish(server))
            .collect();
        servers.sort_unstable_by(|a, b| {
            (b.outcomes.rows(), &a.server).cmp(&(a.outcomes.rows(), &b.server))
        });

        // Queries that are known only from their responses are all answered, whatever was lost.
        let inferred = self.summary.counter("inferred_queries");
        if inferred > 0 && inferred == self.summary.counter("query_messages") {
            for server in &mut servers {
                (server.loss, server.own_loss, server.send_loss) = (None, None, None);
                (server.loss_low, server.loss_high) = (None, None);
            }
        }

        let tap_loss = TapLoss::estimate(&servers);
        if let Some(tap) = tap_loss.filter(|tap| tap.is_symmetric) {
            for server in &mut servers {
                server.own_loss = server.loss.map(|_| tap.own_loss(&server.outcomes));
            }
        }

        let mut stalest = self.stalest_direct.finish(MAX_STALEST);
        stalest.extend(self.stalest_probed.finish(MAX_STALEST));
        stalest.truncate(MAX_STALEST);

        Summary {
            tap_loss,
            servers,
            stalest,
            ..self.summary
        }
    }
}

impl Summary {
    pub fn counter(&self, name: &str) -> u64 {
        self.counters.get(name).copied().unwrap_or(0)
    }

    /// The servers with enough RTTs to rank, by falling median.
    pub fn slowest(&self) -> Vec<&Server> {
        const ENOUGH: u64 = 5;
        let mut servers: Vec<_> = self
            .servers
            .iter()
            .filter(|server| server.samples >= ENOUGH)
            .collect();
        servers.sort_by(|a, b| b.p50_ms.unwrap_or(0.0).total_cmp(&a.p50_ms.unwrap_or(0.0)));
        servers
    }

    /// The servers that lost something themselves, by falling number of queries that suffered.
    pub fn lossiest(&self) -> Vec<&Server> {
        let suffered = |server: &Server| {
            server
                .own_lost()
                .map_or(0, |lost| lost + server.outcomes.answered_after_loss)
        };
        let mut servers: Vec<_> = self
            .servers
            .iter()
            .filter(|server| suffered(server) > 0)
            .collect();
        servers.sort_by_key(|server| std::cmp::Reverse(suffered(server)));
        servers
    }

    /// A sentence on the loss that resends hid, if there was any.
    pub fn hidden_loss(&self) -> Option<String> {
        let outcomes = &self.outcomes;
        let resent = Some(outcomes.answered_after_loss).filter(|&resent| resent > 0)?;
        Some(format!(
            "{} answered only after being sent again, which cost {} each on average and {} in all; {} of all sends were lost",
            plural(resent, "query"),
            duration(outcomes.resend_wait_s / resent as f64),
            duration(outcomes.resend_wait_s),
            percent(outcomes.send_loss()?),
        ))
    }

    /// A sentence on how much `counts` covers, if that is not everything.
    pub fn partial_counts(&self) -> Option<String> {
        let (counted, all) = (self.counts.transactions(), self.outcomes.rows());
        (counted < all).then(|| {
            format!(
                "the dataset has the types of only {} of its {}",
                count(counted),
                plural(all, "transaction")
            )
        })
    }

    /// A sentence on the lookups that needed TCP in vain, if there were any.
    pub fn tcp_failures(&self) -> Option<String> {
        let failed = Some(self.lookups.tcp_failed).filter(|&failed| failed > 0)?;
        Some(format!(
            "{} needed TCP and got no answer over it that the capture shows",
            plural(failed, "lookup")
        ))
    }

    pub fn one_way(&self) -> Vec<&Server> {
        self.servers
            .iter()
            .filter(|server| server.one_way.is_some())
            .collect()
    }
}
