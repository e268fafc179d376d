//! One record at one cache: picks the vantage, and turns its sightings into rows.

use super::coverage::Coverage;
use super::estimate::estimate;
use super::series::Series;
use super::{
    Caveat, DownloadRow, FreshnessRow, Kind, Shape, Shortfall, Sighting, replies, shark, upstream,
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

#[derive(Clone, Debug, Default)]
pub struct RecordId {
    pub cache: Text,
    pub name: Text,
    pub rtype: Text,
    pub client_subnet: Option<Text>,
    /// Whether later sightings were left out for lack of memory.
    pub truncated: bool,
}

#[derive(Debug, Default)]
pub struct Findings {
    pub downloads: Vec<DownloadRow>,
    pub freshness: Vec<FreshnessRow>,
    pub shortfall: Shortfall,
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

/// `sightings` are in order of time, and are either all probes or hold none.
pub fn analyse(
    id: &RecordId,
    sightings: &[Sighting],
    coverage: &Coverage,
    options: &Options,
    findings: &mut Findings,
) {
    let (Some(first), Some(last)) = (sightings.first(), sightings.last()) else {
        return;
    };
    let (vantage, mut series) = observe(sightings, coverage, options);
    let vantage_name = vantage.name();
    let sensor_of = |seen: &Sighting| options.sensors.get(usize::from(seen.sensor)).cloned();
    // A download belongs to the sensor that saw it, or that saw the first reply from it.
    let witness = |time| {
        sightings
            .get(sightings.partition_point(|seen| seen.time < time))
            .unwrap_or(last)
    };
    findings
        .downloads
        .extend(series.downloads.iter().map(|copy| DownloadRow {
            sensor: sensor_of(witness(copy.time)),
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

    let Some(ttl_mean_s) = series
        .ttl_mean
        .or(mean(series.downloads.iter().map(|copy| copy.ttl.into())))
    else {
        return;
    };
    let enough = series.downloads.len() >= options.min_downloads;
    let Some(estimate) = enough
        .then(|| estimate(&mut series, options.shape))
        .flatten()
    else {
        let gap = mean(series.gaps().map(|(_, gap)| gap));
        return findings.shortfall.add(
            gap.unwrap_or(ttl_mean_s) * options.min_downloads as f64,
            gap.is_some(),
        );
    };

    let is_split = series
        .downloads
        .iter()
        .skip(1)
        .any(|copy| copy.changed.is_none());
    let flagged = [
        (is_split, Caveat::CaptureGaps),
        (id.client_subnet.is_some(), Caveat::ClientSubnet),
        (id.truncated, Caveat::Truncated),
    ];
    series.caveats.extend(
        flagged
            .into_iter()
            .filter_map(|(applies, caveat)| applies.then_some(caveat)),
    );
    series.caveats.sort_unstable();
    let watched: f64 = series.gaps().map(|(_, gap)| gap).sum();
    let replies = series
        .client_queries
        .map(|seen| seen as f64)
        .or(series.query_rate.map(|rate| rate * watched));
    let (age_s, age_cdf) = estimate
        .curve
        .map(|curve| (curve.ages, curve.shares))
        .unzip();
    let mut row = FreshnessRow {
        sensor: sensor_of(first)
            .filter(|_| sightings.iter().all(|seen| seen.sensor == first.sensor)),
        cache: id.cache.clone(),
        name: id.name.clone(),
        rtype: id.rtype.clone(),
        client_subnet: id.client_subnet.clone(),
        vantage: vantage_name,
        window_start: first.time,
        window_end: last.time,
        downloads: series.downloads.len() as u64,
        changes: series
            .downloads
            .iter()
            .filter(|copy| copy.changed == Some(true))
            .count() as u64,
        client_queries: series.client_queries,
        hit_rate: series.hit_rate,
        query_rate: series.query_rate,
        ttl_mean_s,
        ttl_overhang_s: series.overhang,
        update_interval_s: estimate.update_interval,
        p: series
            .hit_rate
            .filter(|&hits| hits > 0.0)
            .map(|hits| (1.0 - (1.0 - estimate.freshness) / hits).max(0.0)),
        freshness: estimate.freshness,
        freshness_low: estimate.low,
        freshness_high: estimate.high,
        freshness_em: estimate.em,
        stale_replies: replies.map(|replies| replies * (1.0 - estimate.freshness)),
        target: options.target,
        age_s,
        age_cdf,
        caveats: series
            .caveats
            .iter()
            .map(|caveat| caveat.name().into())
            .collect(),
        ..FreshnessRow::default()
    };
    if let Some(advice) = row.advise(options.target) {
        row.advised_ttl_s = Some(advice.ttl_s.into());
        (row.advised_hit_rate, row.advised_upstream_rate) =
            (Some(advice.hit_rate), Some(advice.upstream_rate));
    }
    findings.freshness.push(row);
}

fn observe(sightings: &[Sighting], coverage: &Coverage, options: &Options) -> (Vantage, Series) {
    if sightings.iter().any(|seen| seen.kind.is_probe()) {
        return (Vantage::Probe, shark::series(sightings, coverage));
    }
    let mut seen_upstream = upstream::downloads(sightings, coverage);
    if sightings.iter().all(|seen| seen.kind == Kind::Download) {
        if seen_upstream.downloads.len() >= options.min_downloads {
            upstream::infer_clients(&mut seen_upstream);
        }
        return (Vantage::Upstream, seen_upstream);
    }
    // Replies that show many more downloads than were seen mean that the cache has another outgoing address.
    let from_replies = replies::series(sightings, coverage);
    let seen = seen_upstream.downloads.len();
    if seen == 0 || from_replies.downloads.len() > seen + seen / 2 + 3 {
        return (Vantage::Client, from_replies);
    }
    upstream::join_clients(&mut seen_upstream, sightings, coverage);
    (Vantage::Both, seen_upstream)
}
