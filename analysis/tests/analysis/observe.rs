//! Runs the freshness estimator on what one vantage sees of a simulated cache.

use dnsvane_analysis::Micros;
use dnsvane_analysis::freshness::{
    Activity, Coverage, Findings, FreshnessRow, Kind, Options, RecordId, Sighting, analyse,
};
use dnsvane_synth::cache::{self, History};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Vantage {
    Upstream,
    Client,
    Both,
    Probe,
}

pub(crate) fn observe(history: &History, vantage: Vantage) -> FreshnessRow {
    let (mut sightings, mut activity) = (Vec::new(), Activity::default());
    for exchange in &history.exchanges {
        let kind = match (exchange.kind, vantage) {
            (cache::Kind::Download, Vantage::Upstream | Vantage::Both) => Kind::Download,
            (cache::Kind::Reply, Vantage::Client | Vantage::Both) => Kind::Reply,
            (cache::Kind::ProbeHit, Vantage::Probe) => Kind::ProbeHit,
            (cache::Kind::ProbeMiss, Vantage::Probe) => Kind::ProbeMiss,
            _ => continue,
        };
        let time = Micros::from_nanos(dnsvane_synth::stamp(exchange.time + exchange.rtt));
        activity.note(time);
        sightings.push(Sighting {
            sensor: 0,
            time,
            wait: (exchange.rtt * 1e6) as u32,
            ttl: exchange.ttl,
            digest: exchange.version.into(),
            kind,
        });
    }
    let mut findings = Findings::default();
    analyse(
        &RecordId::default(),
        &sightings,
        &Coverage::new(Vec::new(), &activity),
        &Options::default(),
        &mut findings,
    );
    findings.freshness.pop().expect("enough downloads")
}
