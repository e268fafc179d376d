//! Replays the trace through each policy and size.

use anyhow::Result;
use dnsvane_analysis::Micros;
use dnsvane_analysis::cache::one_time::{self, Model};
use dnsvane_analysis::cache::{Admission, CacheStats, PlanRow, Policy, Setting};
use dnsvane_tables::Table;

use super::CacheArgs;
use super::groups::{self, Group};
use super::models::{Job, Models};
use super::text::{self, Plans, Trust};
use crate::analyses::trace::Trace;
use crate::model_file::{self, ONE_TIME_MODEL};
use crate::source::Source;
use crate::terminal;

pub(crate) fn run(args: &CacheArgs, json: bool) -> Result<()> {
    let given: Option<Model> = args
        .one_time_model
        .as_deref()
        .map(|path| model_file::load(path, ONE_TIME_MODEL))
        .transpose()?;
    let source = Source::open(&args.dataset)?.narrowed(args.filter.filter())?;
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

    let models = Models {
        trace: &trace,
        tuning: args.tuning.tuning(),
        threads: args.work.threads(),
    };
    let groups = groups::assess(&models, &args.resolvers)?;
    let mut observed = CacheStats::default();
    groups
        .iter()
        .for_each(|group| observed.merge(&group.observed));

    let mut plans = vec![PlanRow::new(trace.span.0, None, None, &observed)];
    plans.extend(grid(args, &models, groups[0].policy, given)?);
    add_changes(&mut plans, &groups, args.policies.is_empty());
    let mut plans = Plans {
        resolvers: trace.parts.len() as u64,
        records: catalog.records.len() as u64,
        seconds: trace.span.1.seconds_since(trace.span.0),
        forwarded_queries: trace.forwarded,
        trust: Trust::new(&trace, &groups, &observed),
        groups,
        plans,
        one_time: one_time::assess(catalog),
        shows_grid: args.grid || !args.policies.is_empty() || !args.capacities.is_empty(),
    };
    plans.plans[0].finding = Some(plans.finding().into());

    results.add_plan(&plans.plans)?;
    results.store()?;
    terminal::result(json, &plans)
}

/// Each policy at each size, and today's with no limit.
fn grid(
    args: &CacheArgs,
    models: &Models<'_>,
    today: Policy,
    given: Option<Model>,
) -> Result<Vec<PlanRow>> {
    let (trace, catalog) = (models.trace, &models.trace.catalog);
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
            tuning: models.tuning,
            one_time,
        }
    };
    let jobs: Vec<_> = cases
        .iter()
        .map(|&case| Job::Instead(setting(case)))
        .collect();
    let tallies = models.run(&trace.parts.iter().collect::<Vec<_>>(), &jobs)?;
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

    let row =
        |(&(policy, capacity), tally)| PlanRow::new(trace.span.0, Some(policy), capacity, tally);
    Ok(cases.iter().zip(&tallies).map(row).collect())
}

/// Puts each change in words on its plan. With `adds_rows`, a change that is not in the grid gets a row.
fn add_changes(plans: &mut Vec<PlanRow>, groups: &[Group], adds_rows: bool) {
    for group in groups {
        for change in &group.changes {
            let (policy, summary) = match groups.len() {
                1 => (change.policy.clone(), change.summary.clone()),
                _ => (
                    format!("{} at {}", change.policy, group.addresses[0]),
                    format!("For {}: {}", text::names(group), change.summary),
                ),
            };
            let finding = Some(
                [vec![summary], change.configuration_lines()]
                    .concat()
                    .join("\n")
                    .into(),
            );
            match plans
                .iter_mut()
                .find(|plan| *plan.policy == policy && plan.capacity.is_none())
            {
                Some(plan) => plan.finding = finding,
                None if adds_rows => {
                    let row = PlanRow::new(
                        plans[0].window_start,
                        Some(group.policy),
                        None,
                        &change.tally,
                    );
                    plans.push(PlanRow {
                        policy: policy.into(),
                        finding,
                        ..row
                    });
                }
                None => {}
            }
        }
    }
}

/// Round numbers near 3, 10 and 30% of the records, and no limit.
fn usual_capacities(records: usize) -> Vec<Option<u64>> {
    let round = (1..18)
        .flat_map(|power| [1, 3].map(|digit| digit * 10_u64.pow(power)))
        .take_while(|&capacity| 2 * capacity <= records as u64);
    let round: Vec<_> = round.map(Some).collect();
    [&round[round.len().saturating_sub(3)..], &[None]].concat()
}
