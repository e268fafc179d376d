//! The whole plan: the fit, the two computed solutions, and the replays that test them.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus as Rng;
use serde::Serialize;

use super::beehive::Beehive;
use super::overlay::{BASE, Overlay};
use super::passive::Passive;
use super::simulation::{Interval, Method, Schedule, Simulation, Totals, Upset};
use super::workload::{Class, Name, Shares, classify};
use super::{Costs, Zipf, closed_form, fit_zipf, optimal_levels};
use crate::trace::{Catalog, Query};
use crate::{Micros, Text, mean};

/// The paper's aggregation interval, in seconds. A short trace gets a shorter one, so that the loop can settle.
const AGGREGATION_SECONDS: f64 = 720.0;
const MIN_AGGREGATIONS: f64 = 120.0;

#[derive(Clone, Debug)]
pub struct Request {
    pub nodes: usize,
    pub target_hops: f64,
    pub local: Vec<String>,
    pub aggregation: Option<f64>,
    pub flash_crowd: bool,
    pub failed_share: f64,
    pub span: (Micros, Micros),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct ReplicationRow {
    pub window_start: Micros,
    pub nodes: u64,
    pub target_hops: f64,
    pub method: Text,
    pub alpha: Option<f64>,
    pub mean_hops: f64,
    pub records_per_node: f64,
    pub busiest_node_share: Option<f64>,
    pub update_messages: Option<u64>,
    pub transfer_messages: Option<u64>,
    pub upstream_queries: Option<u64>,
    pub lost_lookups: Option<u64>,
    pub freshness: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct LevelRow {
    pub window_start: Micros,
    pub name: Text,
    pub rank: u64,
    pub queries: u64,
    pub level: i32,
    pub closed_form_level: Option<i32>,
    pub copies: f64,
}

/// The least storage for some number of hops.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct CurveRow {
    pub window_start: Micros,
    pub mean_hops: f64,
    pub records_per_node: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct TimelineRow {
    pub method: Text,
    pub time: Micros,
    pub after_event: bool,
    pub lookups: u64,
    pub mean_hops: f64,
    pub busiest_node_share: f64,
    pub lost_lookups: u64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Recovery {
    pub method: Text,
    pub lost_lookups: u64,
    /// Until hops and the busiest node's load are near what they were. `None` if they never are.
    pub recovery_s: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct ReplicationPlan {
    /// Those that can be replicated.
    pub names: u64,
    pub shares: Shares,
    pub zipf: Option<Zipf>,
    /// The share of names at each level or a lower one.
    pub closed_form: Option<Vec<f64>>,
    /// The names at each level, on the measured counts.
    pub names_by_level: Vec<u64>,
    /// The hops that are left when every name asked for twice is on every node.
    pub fewest_hops: f64,
    pub aggregation_s: f64,
    pub plans: Vec<ReplicationRow>,
    pub curve: Vec<CurveRow>,
    pub timeline: Vec<TimelineRow>,
    pub recoveries: Vec<Recovery>,
    /// Answers that passive caching could not keep, because the simulation's memory was full.
    pub overflow_passive: u64,
    #[serde(skip)]
    pub levels: Vec<LevelRow>,
}

/// `replay` gives every query of the trace, in order of time, to its argument. It is called several times.
pub fn plan<E>(
    catalog: &Catalog,
    request: &Request,
    replay: impl Fn(&mut dyn FnMut(&Query)) -> Result<(), E>,
) -> Result<ReplicationPlan, E> {
    let (names, shares) = classify(catalog, &request.local);
    let mut ranked: Vec<u32> = (0..names.len() as u32)
        .filter(|&number| names[number as usize].class == Class::Stored)
        .collect();
    if ranked.is_empty() {
        return Ok(ReplicationPlan {
            shares,
            ..ReplicationPlan::default()
        });
    }
    ranked.sort_by_key(|&number| std::cmp::Reverse(names[number as usize].queries));

    let rng = &mut Rng::seed_from_u64(0);
    let overlay = Overlay::new(request.nodes, rng);
    let costs = overlay.costs(rng);
    let mut outcome = ReplicationPlan {
        shares,
        ..solve(catalog, (&names, &ranked), &costs, request)
    };

    let (start, end) = request.span;
    let seconds = end.seconds_since(start);
    outcome.aggregation_s = request
        .aggregation
        .unwrap_or(AGGREGATION_SECONDS.min(seconds / MIN_AGGREGATIONS))
        .max(1e-6);
    let schedule = Schedule {
        start,
        middle: start.plus_seconds(seconds / 2.0),
        aggregation: outcome.aggregation_s,
    };
    let run = |method: Method, upset: Upset| {
        let mut simulation =
            Simulation::new((catalog, &names), overlay.clone(), method, schedule, upset);
        replay(&mut |query| simulation.handle_query(query)).map(|()| simulation.finish())
    };
    let beehive = || {
        Method::Beehive(Beehive::new(
            costs.clone(),
            names.len(),
            request.target_hops,
        ))
    };
    let with_beehive = run(beehive(), Upset::default())?;
    let with_none = run(Method::None, Upset::default())?;
    let equal_storage =
        (with_beehive.records_per_node - with_none.records_per_node).ceil() as usize;
    let passive = || Method::Passive(Passive::new(request.nodes, equal_storage));
    let with_passive = run(passive(), Upset::default())?;
    outcome.overflow_passive = with_passive.overflow;

    let mut replays = [
        ("beehive", with_beehive),
        ("passive", with_passive),
        ("none", with_none),
    ];
    let base = outcome.plans[0].clone();
    outcome.plans.extend(
        replays
            .iter()
            .map(|(method, totals)| replayed(method, totals, &base)),
    );

    if request.flash_crowd || request.failed_share > 0.0 {
        let upset = Upset {
            crowded_name: ranked.last().copied().filter(|_| request.flash_crowd),
            failed_share: request.failed_share,
        };
        for ((name, totals), method) in replays.iter_mut().zip([beehive(), passive(), Method::None])
        {
            *totals = run(method, upset)?;
            let lost_lookups = totals.intervals.iter().map(|interval| interval.lost).sum();
            outcome.recoveries.push(Recovery {
                method: (*name).into(),
                lost_lookups,
                recovery_s: recovery(&totals.intervals),
            });
        }
    }
    for (method, totals) in &replays {
        outcome
            .timeline
            .extend(totals.intervals.iter().map(|interval| TimelineRow {
                method: (*method).into(),
                time: interval.start,
                after_event: interval.is_upset && !outcome.recoveries.is_empty(),
                lookups: interval.lookups,
                mean_hops: interval.mean_hops().unwrap_or(0.0),
                busiest_node_share: busiest_share(interval),
                lost_lookups: interval.lost,
            }));
    }
    Ok(outcome)
}

/// Everything that follows from the counts alone.
fn solve(
    catalog: &Catalog,
    (names, ranked): (&[Name], &[u32]),
    costs: &Costs,
    request: &Request,
) -> ReplicationPlan {
    let window_start = request.span.0;
    let nodes = request.nodes as f64;
    let target_hops = request.target_hops;
    // Negative answers come last, as one name that cannot move.
    let negative = names
        .iter()
        .filter(|name| name.class == Class::Negative)
        .map(|name| f64::from(name.queries))
        .sum();
    let counts: Vec<f64> = ranked
        .iter()
        .map(|&number| names[number as usize].queries.into())
        .chain([negative])
        .collect();
    let movable = counts[..ranked.len()].partition_point(|&count| count > 1.0);
    let point = |levels: &[u8]| {
        let (mean_hops, copies) = costs.of(&counts, levels);
        CurveRow {
            window_start,
            mean_hops,
            records_per_node: copies / nodes,
        }
    };
    let optimal = |target| optimal_levels(&counts, movable, costs, target);

    let zipf = fit_zipf(&counts[..ranked.len()]);
    let shares = zipf.and_then(|zipf| {
        closed_form(
            BASE as f64,
            zipf.alpha,
            nodes,
            ranked.len() as f64,
            target_hops,
        )
    });
    let by_formula = shares.as_ref().map(|shares| {
        let level = |rank: usize| {
            shares.partition_point(|share| share * (ranked.len() as f64) < rank as f64 + 0.5) as u8
        };
        (0..ranked.len())
            .map(level)
            .chain([costs.home_level()])
            .collect::<Vec<_>>()
    });
    let levels = optimal(target_hops);
    let row = |(method, levels): (&str, &Vec<u8>)| {
        let CurveRow {
            mean_hops,
            records_per_node,
            ..
        } = point(levels);
        let alpha = zipf.map(|zipf| zipf.alpha);
        ReplicationRow {
            window_start,
            nodes: nodes as u64,
            target_hops,
            method: method.into(),
            alpha,
            mean_hops,
            records_per_node,
            ..Default::default()
        }
    };
    let level_row = |(rank, &number): (usize, &u32)| LevelRow {
        window_start,
        name: catalog.names[number as usize].text.clone(),
        rank: rank as u64 + 1,
        queries: counts[rank] as u64,
        level: levels[rank].into(),
        closed_form_level: by_formula.as_ref().map(|levels| levels[rank].into()),
        copies: costs.copies[usize::from(levels[rank])],
    };
    let most_hops = costs.hops[usize::from(costs.home_level())];
    let mut curve: Vec<_> = (0..=40)
        .map(|step| point(&optimal(most_hops * f64::from(step) / 40.0)))
        .collect();
    curve.dedup();
    ReplicationPlan {
        names: ranked.len() as u64,
        zipf,
        names_by_level: (0..=costs.home_level())
            .map(|level| {
                levels[..ranked.len()]
                    .iter()
                    .filter(|&&other| other == level)
                    .count() as u64
            })
            .collect(),
        fewest_hops: curve[0].mean_hops,
        plans: by_formula
            .iter()
            .map(|levels| ("closed_form", levels))
            .chain([("optimal", &levels)])
            .map(row)
            .collect(),
        levels: ranked.iter().enumerate().map(level_row).collect(),
        closed_form: shares,
        curve,
        ..ReplicationPlan::default()
    }
}

fn busiest_share(interval: &Interval) -> f64 {
    interval.busiest as f64 / interval.lookups.max(1) as f64
}

fn replayed(method: &str, totals: &Totals, base: &ReplicationRow) -> ReplicationRow {
    let is_beehive = method == "beehive";
    ReplicationRow {
        method: method.into(),
        mean_hops: totals
            .settled
            .mean_hops()
            .or(totals.intervals.last().and_then(Interval::mean_hops))
            .unwrap_or(0.0),
        records_per_node: totals.records_per_node,
        busiest_node_share: Some(busiest_share(&totals.settled)),
        update_messages: if is_beehive {
            totals.updates.map(|updates| updates.round() as u64)
        } else {
            Some(0)
        },
        transfer_messages: Some(totals.transfers),
        upstream_queries: Some(totals.upstream.round() as u64),
        lost_lookups: Some(totals.intervals.iter().map(|interval| interval.lost).sum()),
        freshness: totals.freshness,
        ..base.clone()
    }
}

/// Seconds from the upset to the first of three intervals in a row that are about as good as the five before it.
fn recovery(intervals: &[Interval]) -> Option<f64> {
    let (before, after) =
        intervals.split_at(intervals.partition_point(|interval| !interval.is_upset));
    let usual = |value: fn(&Interval) -> f64| mean(before.iter().rev().take(5).map(value));
    let hops = usual(|interval| interval.mean_hops().unwrap_or(0.0))?;
    let load = usual(busiest_share)?;

    let is_well = |interval: &Interval| {
        interval.mean_hops() <= Some(1.05 * hops + 0.05) && busiest_share(interval) <= 2.0 * load
    };
    let recovered = after.windows(3).find(|three| three.iter().all(is_well))?;
    Some(recovered[0].start.seconds_since(after[0].start))
}
