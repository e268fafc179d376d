//! One record at one cache: picks the vantage, and turns its sightings into rows.

use std::borrow::Cow;

use super::coverage::Coverage;
use super::history::History;
use super::lag::Lags;
use super::series::Series;
use super::verdict::{Verdict, judge};
use super::{
    Caveat, DownloadRow, FreshnessRow, Shape, Shortfall, Sighting, replies, shark, upstream,
};
use crate::{Text, mean};

#[derive(Clone, Debug)]
pub struct Options {
    pub min_downloads: usize,
    pub target: f64,
    pub shape: Shape,
    /// The sensors that sightings refer to.
    pub sensors: Vec<Text>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            min_downloads: 10,
            target: 0.9,
            shape: Shape::Concave,
            sensors: Vec::new(),
        }
    }
}

impl Options {
    fn sensor_of(&self, seen: &Sighting) -> Option<Text> {
        self.sensors.get(usize::from(seen.sensor)).cloned()
    }
}

#[derive(Debug, Default)]
pub struct Findings {
    pub downloads: Vec<DownloadRow>,
    pub freshness: Vec<FreshnessRow>,
    pub shortfall: Shortfall,
    /// Replies from a copy whose TTL had run out.
    pub expired_replies: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Vantage {
    Upstream,
    Client,
    Both,
    Probe,
}

impl Vantage {
    fn name(self) -> Text {
        thread_local! {
            static NAMES: [Text; 4] = ["upstream", "client", "both", "probe"].map(Text::from);
        }
        NAMES.with(|names| names[self as usize].clone())
    }
}

pub fn analyse(
    history: &History,
    lags: &Lags,
    coverage: &Coverage,
    options: &Options,
    findings: &mut Findings,
) {
    if history.sightings.is_empty() {
        return;
    }
    let (vantage, series) = observe(&history.sightings, coverage, options);
    add_downloads(history, vantage, &series, options, findings);
    findings.expired_replies += series.expired_replies;

    let ttls = series.downloads.iter().map(|copy| copy.ttl.into());
    let Some(ttl_mean_s) = series.ttl_mean.or(mean(ttls)) else {
        return;
    };
    let is_enough = series.downloads.len() >= options.min_downloads;
    let verdict = is_enough.then(|| {
        judge(
            &series,
            &history.sets(),
            &lags.of_servers(history),
            options.shape,
        )
    });
    match verdict.flatten() {
        Some(verdict) => {
            let mut row = FreshnessRow {
                ttl_mean_s,
                ..describe(history, vantage, &series, options)
            };
            add_verdict(&mut row, history, &series, verdict);
            row.add_advice();
            findings.freshness.push(row);
        }
        None => {
            // The record comes no oftener than it did, however close together its few downloads were.
            let gap = mean(series.gaps().map(|(_, gap)| gap));
            let spacing = gap
                .unwrap_or(ttl_mean_s)
                .max(coverage.seconds / series.downloads.len() as f64);
            findings
                .shortfall
                .add(spacing * options.min_downloads as f64, gap.is_some());
        }
    }
}

fn observe(sightings: &[Sighting], coverage: &Coverage, options: &Options) -> (Vantage, Series) {
    if sightings.iter().any(|seen| seen.kind.is_probe()) {
        return (Vantage::Probe, shark::series(sightings, coverage));
    }
    let mut seen_upstream = upstream::downloads(sightings, coverage);
    if sightings.iter().all(|seen| seen.kind.is_download()) {
        if seen_upstream.downloads.len() >= options.min_downloads {
            upstream::infer_clients(&mut seen_upstream);
        }
        return (Vantage::Upstream, seen_upstream);
    }

    let seen = seen_upstream.downloads.len();
    let replies: Cow<'_, [Sighting]> = match seen {
        0 => sightings.into(),
        _ => sightings
            .iter()
            .copied()
            .filter(|seen| seen.kind.is_reply())
            .collect(),
    };
    // Replies that show many more downloads than were seen mean that the cache has another outgoing address.
    let from_replies = replies::series(&replies, coverage);
    if seen == 0 || from_replies.downloads.len() > seen + seen / 2 + 3 {
        return (Vantage::Client, from_replies);
    }
    upstream::join_clients(&mut seen_upstream, &replies, coverage);
    (Vantage::Both, seen_upstream)
}

fn add_downloads(
    history: &History,
    vantage: Vantage,
    series: &Series,
    options: &Options,
    findings: &mut Findings,
) {
    let (id, sightings) = (&history.id, &history.sightings);
    let vantage_name = vantage.name();
    // A download belongs to the sensor that saw it, or that saw the first reply from it.
    let witness = |time| {
        &sightings[sightings
            .partition_point(|seen| seen.time < time)
            .min(sightings.len() - 1)]
    };
    findings
        .downloads
        .extend(series.downloads.iter().map(|copy| DownloadRow {
            sensor: options.sensor_of(witness(copy.time)),
            cache: id.cache.clone(),
            name: id.name.clone(),
            rtype: id.rtype.clone(),
            client_subnet: id.client_subnet.clone(),
            vantage: vantage_name.clone(),
            time: copy.time,
            ttl: copy.ttl as i32,
            digest: copy.digest,
            changed: copy.changed == Some(true),
            hits: (vantage != Vantage::Upstream).then_some(copy.hits),
        }));
}

/// A row with what was seen, and no estimate yet.
fn describe(
    history: &History,
    vantage: Vantage,
    series: &Series,
    options: &Options,
) -> FreshnessRow {
    let (id, sightings) = (&history.id, &history.sightings);
    let (first, last) = (&sightings[0], &sightings[sightings.len() - 1]);
    let has_one_sensor = sightings.iter().all(|seen| seen.sensor == first.sensor);
    FreshnessRow {
        sensor: options.sensor_of(first).filter(|_| has_one_sensor),
        cache: id.cache.clone(),
        name: id.name.clone(),
        rtype: id.rtype.clone(),
        client_subnet: id.client_subnet.clone(),
        vantage: vantage.name(),
        window_start: first.time,
        window_end: last.time,
        downloads: series.downloads.len() as u64,
        changes: series.changes() as u64,
        client_queries: series.client_queries,
        hit_rate: series.hit_rate,
        query_rate: series.query_rate,
        ttl_overhang_s: series.overhang,
        target: options.target,
        ..FreshnessRow::default()
    }
}

fn add_verdict(row: &mut FreshnessRow, history: &History, series: &Series, verdict: Verdict) {
    let estimate = verdict.estimate;
    let stale = 1.0 - estimate.freshness;
    let watched: f64 = series.gaps().map(|(_, gap)| gap).sum();
    let inferred = series.query_rate.map(|rate| rate * watched);
    let replies = series.client_queries.map(|seen| seen as f64).or(inferred);

    row.behaviour = Some(verdict.behaviour.name().into());
    row.pool_size = verdict.pool_size;
    row.update_interval_s = estimate.update_interval;
    row.p = series
        .hit_rate
        .filter(|&hits| hits > 0.0)
        .map(|hits| (1.0 - stale / hits).max(0.0));
    row.freshness = estimate.freshness;
    (row.freshness_low, row.freshness_high) = (estimate.low, estimate.high);
    row.freshness_em = estimate.em;
    row.stale_replies = replies.map(|replies| replies * stale);
    (row.age_s, row.age_cdf) = estimate
        .curve
        .map(|curve| (curve.ages, curve.shares))
        .unzip();
    if let Some((server, lag)) = verdict.lagging {
        row.lagging_server = history.servers.get(usize::from(server)).cloned();
        (row.lag_s, row.lag_low_s, row.lag_high_s) =
            (Some(lag.seconds), Some(lag.low), Some(lag.high));
    }

    let is_split = series
        .downloads
        .iter()
        .skip(1)
        .any(|copy| copy.changed.is_none());
    let mut caveats = [&series.caveats[..], &estimate.caveats].concat();
    caveats.extend(is_split.then_some(Caveat::CaptureGaps));
    caveats.extend(
        history
            .id
            .client_subnet
            .is_some()
            .then_some(Caveat::ClientSubnet),
    );
    caveats.extend(history.id.truncated.then_some(Caveat::Truncated));
    caveats.sort_unstable();
    row.caveats = caveats.iter().map(|caveat| caveat.name().into()).collect();
}
