//! Puts each lookup that was hurt down to an incident, and ranks the incidents by that harm.
//!
//! A resolver remembers that a zone is dead, lame or bogus, and then fails its clients at once. So a lookup needs no
//! upstream query of its own to be put down to a zone's incident, and may come after that has ended.

use std::collections::HashSet;

use super::candidate::{Candidate, Kind};
use super::links::Lookup;
use super::resolvers::is_prompt;
use super::rows::{CauseRow, IncidentRow};
use super::{SECOND, Time, ancestors, key, sentences};
use crate::{Map, Micros, Text};

/// How long cached failures and servers that are held back go on hurting.
const AFTERMATH: Time = 120 * SECOND;
/// Distinct clients are counted up to this, for each incident.
const MAX_CLIENTS: usize = 100_000;
const MAX_LISTED: usize = 32;

#[derive(Default)]
struct Harm {
    hurt: u64,
    failed: u64,
    waited: Time,
    clients: HashSet<u64>,
}

pub struct Attribution {
    sensor: Text,
    candidates: Vec<(Candidate, Harm)>,
    /// Places in `candidates`, by zone or else by server.
    by_subject: Map<u64, Vec<usize>>,
    /// The number of each candidate that is an incident.
    numbers: Vec<Option<i32>>,
}

impl Attribution {
    pub fn new(sensor: Text, candidates: Vec<Candidate>) -> Self {
        let mut by_subject = Map::<u64, Vec<usize>>::default();
        for (place, candidate) in candidates.iter().enumerate() {
            let subjects = match (candidate.kind, &candidate.zone) {
                (Kind::UpstreamDown, _) => vec![".".into()],
                (Kind::ServerSilent | Kind::Lossy | Kind::ResolverStall, _) => {
                    candidate.evidence.servers.frequent(0.0)
                }
                (_, zone) => zone.iter().cloned().collect(),
            };
            subjects
                .iter()
                .for_each(|subject| by_subject.entry(key(subject)).or_default().push(place));
        }
        let numbers = vec![None; candidates.len()];
        Self {
            sensor,
            candidates: candidates
                .into_iter()
                .map(|candidate| (candidate, Harm::default()))
                .collect(),
            by_subject,
            numbers,
        }
    }

    fn cause_of(&self, lookup: &Lookup) -> Option<usize> {
        if self.candidates.is_empty() {
            return None;
        }
        let zones = lookup.names.iter().flat_map(|name| ancestors(name));
        let subjects = zones
            .chain(lookup.steps.iter().map(|step| &*step.server))
            .chain([&*lookup.resolver]);
        let places = subjects
            .filter_map(|subject| self.by_subject.get(&key(subject)))
            .flatten()
            .copied();
        let fitting = places.filter(|&place| self.candidates[place].0.explains(lookup));
        // A fault that is under way comes before the aftermath of another.
        fitting.min_by_key(|&place| {
            let candidate = &self.candidates[place].0;
            (
                candidate.kind >= Kind::Failing,
                lookup.time > candidate.evidence.last + SECOND,
                candidate.kind,
                place,
            )
        })
    }

    /// Takes a lookup that was hurt.
    pub fn add(&mut self, lookup: &Lookup) {
        let Some(place) = self.cause_of(lookup) else {
            return;
        };
        let harm = &mut self.candidates[place].1;
        harm.hurt += 1;
        harm.failed += u64::from(lookup.has_failed());
        harm.waited += lookup.waited();
        if harm.clients.len() < MAX_CLIENTS {
            harm.clients.insert(key(&lookup.client));
        }
    }

    /// Ranks the incidents of several sensors together, once every lookup has been added. Numbers start at `first`.
    pub fn rank(sensors: &mut [Self], first: i32) -> Vec<IncidentRow> {
        let mut incidents = Vec::new();
        for (sensor, attribution) in sensors.iter().enumerate() {
            let real = attribution
                .candidates
                .iter()
                .enumerate()
                .filter(|(_, (candidate, harm))| harm.hurt >= candidate.min_hurt);
            incidents.extend(real.map(|(place, (candidate, harm))| {
                (
                    attribution.row(candidate, harm),
                    candidate.evidence.count,
                    sensor,
                    place,
                )
            }));
        }
        // A failure that comes at once is as bad as one that is waited for.
        let cost = |row: &IncidentRow| row.wait_s + row.lookups_failed as f64;
        incidents.sort_by(|a, b| {
            cost(&b.0)
                .total_cmp(&cost(&a.0))
                .then(b.1.cmp(&a.1))
                .then(a.0.first_time.cmp(&b.0.first_time))
        });

        let mut rows = Vec::new();
        for (incident, (row, _, sensor, place)) in (first..).zip(incidents) {
            sensors[sensor].numbers[place] = Some(incident);
            rows.push(IncidentRow { incident, ..row });
        }
        rows
    }

    fn row(&self, candidate: &Candidate, harm: &Harm) -> IncidentRow {
        let evidence = &candidate.evidence;
        let (mut servers, mut clients) = match candidate.kind {
            kind if kind.is_caused_by_clients() => (Vec::new(), evidence.senders.frequent(0.1)),
            Kind::Failing | Kind::Dnssec if candidate.is_client_side => (Vec::new(), Vec::new()),
            _ => (evidence.servers.frequent(0.0), Vec::new()),
        };
        servers.truncate(MAX_LISTED);
        clients.truncate(MAX_LISTED);
        let [summary, shown, advice] =
            sentences::describe(candidate, &servers, &clients).map(Text::from);
        IncidentRow {
            incident: 0,
            sensor: self.sensor.clone(),
            resolver: candidate.resolver.clone(),
            kind: candidate.kind.name().into(),
            first_time: Micros(evidence.first),
            last_time: Micros(evidence.last),
            ongoing: candidate.ongoing,
            zone: candidate.zone.clone(),
            servers,
            clients,
            lookups_hurt: harm.hurt,
            lookups_failed: harm.failed,
            clients_hurt: harm.clients.len() as u64,
            wait_s: harm.waited as f64 / SECOND as f64,
            summary,
            evidence: shown,
            advice,
        }
    }

    /// For a lookup that was hurt, once the incidents are ranked.
    pub fn cause(&self, lookup: &Lookup) -> CauseRow {
        let incident = self
            .cause_of(lookup)
            .and_then(|place| Some((self.numbers[place]?, self.candidates[place].0.kind)));
        let reason = match incident {
            Some((_, kind)) => kind.name(),
            None if !lookup.has_failed() && !lookup.steps.is_empty() => "cache_miss",
            None => "unknown",
        };
        CauseRow {
            time: Micros(lookup.time),
            sensor: self.sensor.clone(),
            client: lookup.client.clone(),
            client_port: lookup.client_port.into(),
            id: lookup.id.into(),
            qname: lookup.names.first().cloned().unwrap_or_default(),
            qtype: lookup.qtype.clone(),
            wait_ms: lookup.wait.map(|wait| wait as f64 / 1e3),
            failed: lookup.has_failed(),
            incident: incident.map(|(number, _)| number),
            reason: reason.into(),
        }
    }
}

impl Candidate {
    /// For a lookup that involves its zone or one of its servers.
    fn explains(&self, lookup: &Lookup) -> bool {
        let evidence = &self.evidence;
        let has_begun = lookup.time + lookup.waited() >= evidence.first;
        let is_during = has_begun && lookup.time <= evidence.last + SECOND;
        let is_near = has_begun && lookup.time <= evidence.last + AFTERMATH;
        let is_severe = lookup.has_failed() || lookup.waited() > SECOND;
        let met_fault = || {
            lookup
                .steps
                .iter()
                .any(|step| step.is_faulty && evidence.servers.contains(&step.server))
        };
        let is_its_resolver = || evidence.servers.contains(&lookup.resolver);
        match self.kind {
            kind if kind.is_caused_by_clients() => {
                is_during && evidence.senders.contains(&lookup.client)
            }
            Kind::ResolverStall => {
                is_its_resolver() && (evidence.first..=evidence.last).contains(&lookup.time)
            }
            Kind::Lossy if self.is_client_side => {
                is_its_resolver()
                    && (lookup.wait.is_none() || lookup.wait_after_resend.is_some_and(is_prompt))
            }
            _ if self.is_client_side => {
                is_its_resolver()
                    && (evidence.first..=evidence.last).contains(&lookup.time)
                    && is_severe
            }
            Kind::UpstreamDown => is_during && is_severe,
            Kind::ServerSilent | Kind::Lossy | Kind::Slow => is_near && met_fault(),
            // Most names below the root or a top-level domain need nothing from its servers.
            _ if self
                .zone
                .as_ref()
                .is_some_and(|zone| **zone == *"." || !zone.contains('.')) =>
            {
                is_near && met_fault()
            }
            _ => is_near && (is_severe || met_fault()),
        }
    }
}
