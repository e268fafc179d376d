//! Finds servers that give a zone's records later than their peers.
//!
//! If one server is L seconds behind another, its answers fall into line with the other's once they are moved back by
//! L. Otherwise old values seem to return, and changes crowd where the cache moves from the one server to the other. Each
//! record gives a likelihood for every L, and the records of a zone are pooled.

use std::collections::BTreeMap;

use super::history::History;
use super::series::Series;
use super::{Coverage, upstream};
use crate::{Map, Micros, Text};

/// Lags are tried from one second to about a week, each so many times the one before.
const STEP: f64 = 1.15;
const STEPS: usize = 96;
/// The chance allowed for an old value to return with no lag to explain it.
const STRAY_RETURN: f64 = 1e-4;
/// How much likelier a lag must make the data.
const MIN_ODDS: f64 = 200.0;
/// A zone takes a moment to reach any secondary.
const MIN_SECONDS: f64 = 2.0;
/// Of one record: its busiest servers, and the latest downloads from each.
const MAX_SERVERS: usize = 6;
const MAX_DOWNLOADS: usize = 1000;
/// Pairs of servers, over all zones.
const MAX_PAIRS: usize = 20_000;
/// Log-likelihoods are summed as integers, so that their order does not matter.
const UNITS: f64 = 1024.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Lag {
    pub(super) seconds: f64,
    pub(super) low: f64,
    pub(super) high: f64,
}

/// A zone, a server, and the peer that it may be behind.
type Pair = (Text, Text, Text);
/// A download's time, and the number of its value.
type Look = (Micros, usize);

/// For each pair, the log-likelihood of each lag against none.
#[derive(Default)]
pub struct LagEvidence {
    pairs: BTreeMap<Pair, [i64; STEPS]>,
    /// Pairs that did not fit.
    pub overflow: u64,
}

/// The servers that lag, by zone and address.
#[derive(Default)]
pub struct Lags(Map<(Text, Text), Lag>);

fn lag_at(step: f64) -> f64 {
    STEP.powf(step)
}

/// The registrable domain stands in for the zone.
pub fn zone_of(name: &str) -> &str {
    psl::domain_str(name).unwrap_or(name)
}

impl LagEvidence {
    /// Whether a record could show a lag, or suffer from one. Its estimate must then wait for [`Lags`].
    #[inline]
    pub fn concerns(history: &History) -> bool {
        let mut downloads = history
            .sightings
            .iter()
            .filter(|seen| seen.kind.is_download());
        !history.servers.is_empty()
            && downloads
                .next()
                .is_some_and(|first| downloads.any(|seen| seen.digest != first.digest))
    }

    pub fn of(history: &History, coverage: &Coverage) -> Self {
        let mut evidence = Self::default();
        let series = upstream::downloads(&history.sightings, coverage);
        let (mut by_server, values) = looks_by_server(history, &series);
        // Where even one server goes back to old values, returns say nothing of a lag.
        if by_server
            .iter()
            .any(|(_, looks)| count_returns(looks, values) > looks.len() / 50)
        {
            return evidence;
        }
        by_server.sort_by_key(|&(server, ref looks)| (std::cmp::Reverse(looks.len()), server));
        by_server.truncate(MAX_SERVERS);

        let zone = Text::from(zone_of(&history.id.name));
        for (server, own) in &by_server {
            for (peer, peers) in by_server.iter().filter(|(peer, _)| peer != server) {
                let pair = (zone.clone(), (*server).clone(), (*peer).clone());
                evidence
                    .pairs
                    .extend(likelihoods(own, peers, values).map(|gains| (pair, gains)));
            }
        }
        evidence
    }

    pub fn merge(&mut self, other: Self) {
        for (pair, gains) in other.pairs {
            let sums = self.pairs.entry(pair).or_insert([0; STEPS]);
            sums.iter_mut()
                .zip(gains)
                .for_each(|(sum, gain)| *sum += gain);
            // The same pairs stay, in whatever order they come.
            if self.pairs.len() > MAX_PAIRS {
                self.pairs.pop_last();
                self.overflow += 1;
            }
        }
    }

    /// A server's lag is the longest that it has behind any peer.
    pub fn finish(self) -> Lags {
        let mut lags = Lags::default();
        for ((zone, server, peer), gains) in &self.pairs {
            // Where the peer is the one that lags, even a lag in the wrong direction may fit better than none.
            let reverse = self
                .pairs
                .get(&(zone.clone(), peer.clone(), server.clone()));
            let is_ahead =
                reverse.is_some_and(|reverse| reverse.iter().max() >= gains.iter().max());
            let Some(lag) = judge(gains).filter(|_| !is_ahead) else {
                continue;
            };
            let known = lags.0.entry((zone.clone(), server.clone())).or_insert(lag);
            if lag.low > known.low {
                *known = lag;
            }
        }
        lags
    }
}

impl Lags {
    /// The lag of each of a record's servers.
    pub(super) fn of_servers(&self, history: &History) -> Vec<Option<Lag>> {
        if self.0.is_empty() {
            return Vec::new();
        }
        let zone = Text::from(zone_of(&history.id.name));
        let lag = |server: &Text| self.0.get(&(zone.clone(), server.clone())).copied();
        history.servers.iter().map(lag).collect()
    }
}

/// Also returns the number of values.
fn looks_by_server<'a>(
    history: &'a History,
    series: &Series,
) -> (Vec<(&'a Text, Vec<Look>)>, usize) {
    let mut by_server: Vec<_> = history
        .servers
        .iter()
        .map(|server| (server, Vec::new()))
        .collect();
    let mut values = Map::<i64, usize>::default();
    for copy in &series.downloads {
        let count = values.len();
        let value = *values.entry(copy.digest).or_insert(count);
        if let Some(server) = copy.server {
            by_server[usize::from(server)].1.push((copy.time, value));
        }
    }
    for (_, looks) in &mut by_server {
        looks.drain(..looks.len().saturating_sub(MAX_DOWNLOADS));
    }
    (by_server, values.len())
}

fn count_returns(looks: &[Look], values: usize) -> usize {
    let mut was_seen = vec![false; values];
    let runs = looks.chunk_by(|a, b| a.1 == b.1);
    runs.filter(|run| std::mem::replace(&mut was_seen[run[0].1], true))
        .count()
}

/// `None` unless the two servers share a value: each may have its own for good.
fn likelihoods(own: &[Look], peers: &[Look], values: usize) -> Option<[i64; STEPS]> {
    let mut is_own = vec![false; values];
    own.iter().for_each(|look| is_own[look.1] = true);
    peers.iter().find(|look| is_own[look.1])?;

    let mut merged = [own, peers].concat();
    merged.sort();
    let span = merged[merged.len() - 1]
        .0
        .seconds_since(merged[0].0)
        .max(1.0);
    let runs = merged.chunk_by(|a, b| a.1 == b.1).count();
    let changed = (runs - count_returns(&merged, values)) as f64 / (merged.len() + 1) as f64;
    let rate = -(1.0 - changed).ln() * merged.len() as f64 / span;

    let mut likelihood = |lag: f64| {
        merged.clear();
        merged.extend(
            own.iter()
                .map(|&(time, value)| (time.plus_seconds(-lag), value)),
        );
        merged.extend_from_slice(peers);
        merged.sort();
        log_likelihood(&merged, values, rate)
    };
    let with_none = likelihood(0.0);
    let mut gain = 0.0;
    Some(std::array::from_fn(|step| {
        // The data say the same of every lag that is longer than they are.
        if step == 0 || lag_at(step as f64) <= span {
            gain = likelihood(lag_at(step as f64)) - with_none;
        }
        (gain * UNITS) as i64
    }))
}

/// Of looks at one source, which is updated at random times at this rate.
fn log_likelihood(looks: &[Look], values: usize, rate: f64) -> f64 {
    let of_pair = |pair: &[Look]| {
        let expected_updates = rate * pair[1].0.seconds_since(pair[0].0).max(0.05);
        match pair[0].1 == pair[1].1 {
            true => -expected_updates,
            false => (-(-expected_updates).exp_m1()).ln(),
        }
    };
    looks.windows(2).map(of_pair).sum::<f64>()
        + count_returns(looks, values) as f64 * STRAY_RETURN.ln()
}

fn judge(gains: &[i64; STEPS]) -> Option<Lag> {
    let best = *gains.iter().max()?;
    let weights = gains.map(|gain| ((gain - best) as f64 / UNITS).exp());
    let total: f64 = weights.iter().sum();
    if best as f64 / UNITS + (total / STEPS as f64).ln() < MIN_ODDS.ln() {
        return None;
    }

    // Each step stands for the lags within half a step of it.
    let percentile = |share: f64| {
        let mut left = share * total;
        for (step, weight) in weights.iter().enumerate() {
            if left < *weight {
                return step as f64 - 0.5 + left / weight;
            }
            left -= weight;
        }
        STEPS as f64
    };
    let lag = Lag {
        seconds: lag_at(percentile(0.5)),
        low: lag_at(percentile(0.025) - 0.5),
        high: lag_at(percentile(0.975) + 0.5),
    };
    (lag.seconds >= MIN_SECONDS).then_some(lag)
}
