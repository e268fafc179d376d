//! The lookups of one interval that began at one server and needed the same number of retries.

use dnsvane_distributions::Sketch;
use dnsvane_matcher::Lookup;

use super::{FlowSettings, RetriesKey};
use crate::{Micros, Text};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct RetriesRow {
    pub interval_start: Micros,
    pub interval_s: i32,
    pub sensor: Text,
    pub server: Text,
    pub retries: u64,
    pub lookups: u64,
    pub answered: u64,
    pub cut_off: u64,
    pub duplicates: u64,
    pub resend: u64,
    pub failover: u64,
    pub tcp_fallback: u64,
    pub tcp_failed: u64,
    pub answer_mean_ms: Option<f64>,
    pub answer_p50_ms: Option<f64>,
    pub answer_p95_ms: Option<f64>,
    pub answer_max_ms: Option<f64>,
}

#[derive(Default)]
pub(super) struct Retries {
    lookups: u64,
    cut_off: u64,
    duplicates: u64,
    resends: u64,
    failovers: u64,
    tcp_fallbacks: u64,
    tcp_failed: u64,
    times: Sketch,
    total_time: u128,
}

impl Retries {
    #[inline]
    pub(super) fn memory(&self) -> usize {
        self.times.memory()
    }

    /// Returns how many bytes it grew by.
    #[inline]
    pub(super) fn add(&mut self, lookup: &Lookup) -> usize {
        let before = self.memory();
        self.lookups += 1;
        self.cut_off += u64::from(lookup.cut_off);
        self.duplicates += u64::from(lookup.duplicates);
        self.resends += u64::from(lookup.resends);
        self.failovers += u64::from(lookup.failovers);
        self.tcp_fallbacks += u64::from(lookup.tcp_fallbacks);

        self.tcp_failed += u64::from(lookup.tcp_failed());
        if let Some(time) = lookup.time_to_answer {
            self.times.record(time.max(0) as u64);
            self.total_time += time.max(0) as u128;
        }
        self.memory().saturating_sub(before)
    }

    pub(super) fn row(
        &self,
        &(start, server, retries): &RetriesKey,
        settings: &FlowSettings,
    ) -> RetriesRow {
        let (interval_start, interval_s) = settings.interval_of(start);
        let answered = self.times.count();
        let [answer_p50_ms, answer_p95_ms, answer_max_ms] = self
            .times
            .quantiles([0.5, 0.95, 1.0])
            .map_or([None; 3], |all| all.map(Some));
        RetriesRow {
            interval_start,
            interval_s,
            sensor: settings.sensor.clone(),
            server: super::address_text(server),
            retries: retries.into(),
            lookups: self.lookups,
            answered,
            cut_off: self.cut_off,
            duplicates: self.duplicates,
            resend: self.resends,
            failover: self.failovers,
            tcp_fallback: self.tcp_fallbacks,
            tcp_failed: self.tcp_failed,
            answer_mean_ms: (answered > 0).then(|| self.total_time as f64 / 1e6 / answered as f64),
            answer_p50_ms,
            answer_p95_ms,
            answer_max_ms,
        }
    }
}
