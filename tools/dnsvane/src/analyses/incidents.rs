//! Incidents: sorts each sensor's transactions by time, explains them, and then puts each hurt lookup down to a cause.

use std::hash::{BuildHasher, Hash};

use anyhow::Result;
use dnsvane_analysis::incidents::{
    Attribution, CauseRow, Exchange, Explainer, Explanation, Lookup,
};
use dnsvane_analysis::{Row, Text};
use dnsvane_tables::{Sorter, merge};
use hashbrown::{HashMap, HashSet};

use crate::scan::{Transactions, sort_record, unpack};
use crate::source::Source;

/// A lookup that takes longer, in microseconds, is hurt unless the user says otherwise.
pub(crate) const USUAL_SLOW: i64 = 150_000;
/// A miss takes up to 32 bytes while its set grows, and the set may have half of the memory.
const BYTES_PER_MISS: usize = 64;

pub(crate) struct Request<'a> {
    pub(crate) slow: i64,
    /// The number of the worst incident.
    pub(crate) first_number: i32,
    /// Picks lookups, by client and name, to be given out even if they were not hurt.
    pub(crate) is_wanted: &'a dyn Fn(&str, &str) -> bool,
}

impl Default for Request<'_> {
    fn default() -> Self {
        Self {
            slow: USUAL_SLOW,
            first_number: 1,
            is_wanted: &|_, _| false,
        }
    }
}

/// For a command that shows incidents beside other things.
pub(crate) fn find(source: &Source, transactions: &Transactions) -> Result<Explanation> {
    run(source, transactions, &Request::default(), |_, _| Ok(()))
}

/// Gives `each` the lookups that were hurt, with their causes, and those that are wanted.
pub(crate) fn run(
    source: &Source,
    transactions: &Transactions,
    request: &Request<'_>,
    mut each: impl FnMut(&Lookup, Option<CauseRow>) -> Result<()>,
) -> Result<Explanation> {
    let sensors = sensors(source);
    let mut exchanges = sort(transactions, &sensors)?;

    let memory = transactions.work.memory as usize;
    let mut lookups = [Sorter::new(memory / 8, &transactions.scratch)];
    let mut explanation = Explanation {
        slow_ms: request.slow as f64 / 1e3,
        ..Explanation::default()
    };
    let mut attributions: Vec<_> = sensors
        .iter()
        .map(|sensor| Attribution::new(sensor.clone(), Vec::new()))
        .collect();
    let mut keep_lookups = |sensor: usize, explainer: &mut Explainer, at_end: bool| -> Result<()> {
        while let Some(lookup) = explainer.poll_lookup(at_end) {
            if lookup.is_hurt(request.slow) || (request.is_wanted)(&lookup.client, &lookup.names[0])
            {
                sort_record(&mut lookups, (sensor as u64, lookup.time), &lookup)?;
            }
        }
        if at_end {
            attributions[sensor] =
                Attribution::new(sensors[sensor].clone(), explainer.candidates());
            explanation.sides.merge(&explainer.sides());
            explanation.loss_bursts.extend(explainer.loss_bursts());
            explanation
                .zones_of_server
                .extend(explainer.zones_of_server());
            let label = if sensors.len() > 1 {
                format!("{}: ", sensors[sensor])
            } else {
                String::new()
            };
            explanation.limits.extend(
                explainer
                    .limits()
                    .iter()
                    .map(|limit| format!("{label}{limit}")),
            );
        }
        Ok(())
    };

    let new_explainer = || Explainer::new(request.slow, memory / 4);
    let (mut sensor, mut explainer) = (0, new_explainer());
    merge(&mut exchanges, |(next_sensor, _), bytes| {
        while sensor < next_sensor as usize {
            keep_lookups(
                sensor,
                &mut std::mem::replace(&mut explainer, new_explainer()),
                true,
            )?;
            sensor += 1;
        }
        let (exchange, _) = unpack::<Exchange<'_>>(bytes)?;
        explainer.handle_exchange(
            &exchange,
            (request.is_wanted)(exchange.client, exchange.qname),
        );
        keep_lookups(sensor, &mut explainer, false)
    })?;
    keep_lookups(sensor, &mut explainer, true)?;
    drop((exchanges, explainer));

    merge(&mut lookups, |(sensor, _), bytes| {
        let (lookup, _) = unpack::<Lookup>(bytes)?;
        if lookup.is_hurt(request.slow) {
            attributions[sensor as usize].add(&lookup);
        }
        anyhow::Ok(())
    })?;
    explanation.incidents = Attribution::rank(&mut attributions, request.first_number);

    merge(&mut lookups, |(sensor, _), bytes| {
        let (lookup, _) = unpack::<Lookup>(bytes)?;
        let cause = lookup
            .is_hurt(request.slow)
            .then(|| attributions[sensor as usize].cause(&lookup));
        if let Some(cause) = &cause {
            explanation.lookups_hurt += 1;
            explanation.lookups_explained += u64::from(cause.incident.is_some());
            explanation.slow_misses += u64::from(&*cause.reason == "cache_miss");
        }
        each(&lookup, cause)
    })?;
    Ok(explanation)
}

/// The resolvers that are seen from both sides, and the lookups for which they went upstream.
#[derive(Default)]
pub(crate) struct Links {
    /// By sensor and address.
    resolvers: HashSet<u64>,
    /// The address at which clients ask the resolver that sends from each address.
    pub(crate) services: HashMap<String, String>,
    misses: HashSet<u64>,
    /// Misses for which there was no room.
    pub(crate) overflow: u64,
}

impl Links {
    pub(crate) fn find(source: &Source, transactions: &Transactions) -> Result<Self> {
        let sensors = sensors(source);
        let memory = transactions.work.memory as usize;
        let mut links = Self::default();
        let mut drain = |sensor: usize, explainer: &mut Explainer, at_end: bool| {
            while let Some(lookup) = explainer.poll_lookup(at_end) {
                if lookup.steps.is_empty() {
                    continue;
                }
                if links.misses.len() < memory / BYTES_PER_MISS {
                    links.misses.insert(key((
                        lookup.time,
                        &*lookup.client,
                        &*lookup.names[0],
                        &*lookup.qtype,
                    )));
                } else {
                    links.overflow += 1;
                }
            }
            if let Some(sensor) = sensors.get(sensor).filter(|_| at_end) {
                for resolver in explainer.sides().resolvers {
                    links.resolvers.insert(key((&**sensor, &*resolver.address)));
                    let outgoing = resolver.outgoing.iter();
                    links.services.extend(
                        outgoing.map(|address| (address.to_string(), resolver.address.to_string())),
                    );
                }
            }
        };

        let new_explainer = || Explainer::new(USUAL_SLOW, memory / 4);
        let (mut sensor, mut explainer) = (0, new_explainer());
        merge(
            &mut sort(transactions, &sensors)?,
            |(next_sensor, _), bytes| {
                if sensor != next_sensor as usize {
                    drain(
                        sensor,
                        &mut std::mem::replace(&mut explainer, new_explainer()),
                        true,
                    );
                    sensor = next_sensor as usize;
                }
                explainer.handle_exchange(&unpack::<Exchange<'_>>(bytes)?.0, false);
                drain(sensor, &mut explainer, false);
                anyhow::Ok(())
            },
        )?;
        drain(sensor, &mut explainer, true);
        Ok(links)
    }

    /// Whether a client's query waited for an upstream one, if that is known.
    pub(crate) fn waited(&self, row: &Row<'_>) -> Option<bool> {
        (self.overflow == 0 && self.resolvers.contains(&key((row.sensor, row.server)))).then(|| {
            self.misses
                .contains(&key((row.time.0, row.client, row.qname, row.qtype)))
        })
    }
}

fn key(parts: impl Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(parts)
}

fn sensors(source: &Source) -> Vec<Text> {
    let mut sensors: Vec<Text> = source.runs.iter().map(|run| run.sensor.clone()).collect();
    sensors.sort_unstable();
    sensors.dedup();
    sensors
}

fn sort(transactions: &Transactions, sensors: &[Text]) -> Result<Vec<Sorter>> {
    let sorters = transactions.scan(
        Exchange::COLUMNS,
        || transactions.sorters(1),
        |sorters, row| {
            let sensor = sensors.binary_search_by(|sensor| (**sensor).cmp(row.sensor));
            match sensor.ok().zip(Exchange::from_row(row)) {
                Some((sensor, exchange)) => {
                    sort_record(sorters, (sensor as u64, exchange.time), &exchange)
                }
                None => Ok(()),
            }
        },
    )?;
    Ok(sorters.into_iter().flatten().collect())
}
