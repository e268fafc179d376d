//! Replays the trace through each policy and size.

use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use dnsvane_analysis::Micros;
use dnsvane_analysis::cache::one_time::{self, Model};
use dnsvane_analysis::cache::{Admission, CacheStats, PlanRow, Policy, Refresh, Replay, Setting};
use dnsvane_tables::Table;

use super::CacheArgs;
use super::text::{Plans, Trust};
use crate::analyses::trace::Trace;
use crate::model_file::{self, ONE_TIME_MODEL};
use crate::scan::in_parallel;
use crate::source::Source;
use crate::terminal;

pub(crate) fn run(args: &CacheArgs, json: bool) -> Result<()> {
    let given: Option<Model> = args
        .one_time_model
        .as_deref()
        .map(|path| model_file::load(path, ONE_TIME_MODEL))
        .transpose()?;
    let source = Source::open(&args.dataset)?;
    let mut results = source.results(&[PlanRow::NAME])?;
    let trace = Trace::build(
        &source,
        &source.transactions(results.scratch(), args.work)?,
        &args.resolvers,
        false,
    )?;
    let catalog = &trace.catalog;
    if let Some(path) = &args.save_one_time_model {
        model_file::save(path, ONE_TIME_MODEL, &Model::from_everything(catalog))?;
    }

    let mut observed = CacheStats::default();
    trace
        .parts
        .iter()
        .for_each(|part| observed.merge(&part.observed.tally));
    let (prefetches, foreign_hits) = trace.parts.iter().fold((0, 0), |sums, part| {
        (
            sums.0 + part.observed.prefetches,
            sums.1 + part.observed.foreign_hits,
        )
    });
    let today = Policy {
        refresh: (prefetches * 20 > observed.upstream).then_some(Refresh::Unbound),
        ..Policy::default()
    };
    let capacities = if args.capacities.is_empty() {
        usual_capacities(catalog.records.len() / trace.parts.len())
    } else {
        args.capacities.iter().map(|capacity| capacity.0).collect()
    };
    let policies = if args.policies.is_empty() {
        Policy::usual()
    } else {
        args.policies.clone()
    };
    let mut cases = Vec::new();
    for case in policies
        .iter()
        .flat_map(|&policy| capacities.iter().map(move |&capacity| (policy, capacity)))
        .chain([(today, None)])
    {
        cases.extend((!cases.contains(&case)).then_some(case));
    }

    // A model that was trained here may be used only after what it was trained on.
    let (model, from) = given.map_or_else(
        || (Model::from_the_past(catalog), catalog.training_ends),
        |model| (model, Micros::MIN),
    );
    let verdicts = [Admission::Thresholds, Admission::Tree, Admission::Forest].map(|admission| {
        let names = catalog.names.iter().filter(|_| {
            policies
                .iter()
                .any(|policy| policy.admission == Some(admission))
        });
        let from = if admission == Admission::Thresholds || !model.is_trained() {
            Micros::MIN
        } else {
            from
        };
        (
            names
                .map(|name| model.is_one_time(admission, &name.text))
                .collect::<Vec<_>>(),
            from,
        )
    });
    let setting = |(policy, capacity): (Policy, Option<u64>)| {
        let one_time = policy
            .admission
            .map(|admission| &verdicts[admission as usize])
            .map(|(names, from)| (&names[..], *from));
        Setting {
            policy,
            capacity,
            tuning: args.tuning.tuning(),
            one_time,
        }
    };
    let tallies = replay_all(
        &trace,
        &cases.iter().copied().map(setting).collect::<Vec<_>>(),
        args.work.threads(),
    )?;
    if let Some(forgotten) = tallies
        .iter()
        .map(|tally| tally.overflow)
        .max()
        .filter(|&forgotten| forgotten > 0)
    {
        terminal::warning(format_args!(
            "prediction forgot {} of its quietest records and clients to make room, as `warm` would",
            terminal::count(forgotten)
        ));
    }

    let modelled = cases
        .iter()
        .zip(&tallies)
        .find(|(case, _)| **case == (today, None))
        .map_or(0.0, |(_, tally)| tally.hit_rate());
    let rows = cases
        .iter()
        .zip(&tallies)
        .map(|(&(policy, capacity), tally)| {
            PlanRow::new(trace.span.0, Some(policy), capacity, tally)
        });
    let plans: Vec<_> = [PlanRow::new(trace.span.0, None, None, &observed)]
        .into_iter()
        .chain(rows)
        .collect();
    results.add_plan(&plans)?;
    results.store()?;

    let seconds = trace.span.1.seconds_since(trace.span.0);
    let ttls = catalog
        .records
        .iter()
        .filter(|record| f64::from(record.largest_ttl) > seconds)
        .count();
    let trust = Trust::new(
        today,
        (modelled, observed.hit_rate()),
        foreign_hits as f64 / observed.queries as f64,
        ttls as f64 / catalog.records.len() as f64,
    );
    let (resolvers, records) = (trace.parts.len() as u64, catalog.records.len() as u64);
    terminal::result(
        json,
        &Plans {
            resolvers,
            records,
            seconds,
            trust,
            plans,
            one_time: one_time::assess(catalog),
        },
    )
}

/// Round numbers near 3, 10 and 30% of the records, and no limit.
fn usual_capacities(records: usize) -> Vec<Option<u64>> {
    let round = (1..18)
        .flat_map(|power| [1, 3].map(|digit| digit * 10_u64.pow(power)))
        .take_while(|&capacity| 2 * capacity <= records as u64);
    let round: Vec<_> = round.map(Some).collect();
    [&round[round.len().saturating_sub(3)..], &[None]].concat()
}

/// Each resolver has a cache of its own, and the results are summed.
fn replay_all(trace: &Trace, settings: &[Setting<'_>], threads: usize) -> Result<Vec<CacheStats>> {
    let next = AtomicUsize::new(0);
    let replay = |(index, setting): (usize, &Setting<'_>)| {
        let mut tally = CacheStats::default();
        for part in &trace.parts {
            let mut replay = Replay::new(*setting, &trace.catalog, &part.observed);
            trace.replay(part, |query| replay.handle_query(query))?;
            tally.merge(&replay.finish());
        }
        Ok((index, tally))
    };
    let take = || {
        Some(next.fetch_add(1, Ordering::Relaxed))
            .and_then(|index| Some((index, settings.get(index)?)))
    };
    let mut tallies = in_parallel(0..threads, |_| {
        std::iter::from_fn(take)
            .map(replay)
            .collect::<Result<Vec<_>>>()
    })?
    .concat();
    tallies.sort_by_key(|(index, _)| *index);
    Ok(tallies.into_iter().map(|(_, tally)| tally).collect())
}
