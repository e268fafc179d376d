//! Runs the freshness estimator on what one vantage sees of a simulated cache.

use dnsvane_analysis::Micros;
use dnsvane_analysis::freshness::{
    self, Activity, Coverage, Findings, FreshnessRow, Kind, Lags, Options, Sighting, analyse,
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
    let (mut seen, mut activity) = (freshness::History::default(), Activity::default());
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
        seen.sightings.push(Sighting {
            sensor: 0,
            server: None,
            time,
            wait: (exchange.rtt * 1e6) as u32,
            ttl: exchange.ttl,
            digest: exchange.version.into(),
            kind,
        });
    }
    let mut findings = Findings::default();
    analyse(
        &seen,
        &Lags::default(),
        &Coverage::new(Vec::new(), &activity),
        &Options::default(),
        &mut findings,
    );
    findings.freshness.pop().expect("enough downloads")
}
