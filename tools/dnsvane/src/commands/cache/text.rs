//! Cache plans, against what the real cache did.

use dnsvane_analysis::cache::one_time::{Assessment, Share};
use dnsvane_analysis::cache::{PlanRow, Policy};
use serde::Serialize;

use crate::terminal::{
    Grid, Printable, bullet, count, duration, milliseconds, or_dash, paragraph, percent, plural,
    points, some_of,
};

/// The model reproduces the real cache if their hit rates are this close.
const CLOSE: f64 = 0.02;
/// A smaller gain in hit rate is not worth a recommendation.
const WORTHWHILE: f64 = 0.002;

/// Whether the plans can be believed.
#[derive(Serialize)]
pub(crate) struct Trust {
    /// The policy that the real cache seems to follow.
    policy: String,
    modelled_hit_rate: f64,
    reproduces: bool,
    /// The share of queries that hit a copy which no query in the capture had fetched.
    foreign_hits: f64,
    /// The share of records whose TTL is longer than the trace.
    outlasting_records: f64,
}

impl Trust {
    pub(crate) fn new(
        policy: Policy,
        (modelled, observed): (f64, f64),
        foreign_hits: f64,
        outlasting_records: f64,
    ) -> Self {
        Self {
            policy: policy.to_string(),
            modelled_hit_rate: modelled,
            reproduces: (modelled - observed).abs() <= CLOSE,
            foreign_hits,
            outlasting_records,
        }
    }
}

#[derive(Serialize)]
pub(crate) struct Plans {
    pub(crate) resolvers: u64,
    pub(crate) records: u64,
    pub(crate) seconds: f64,
    pub(crate) trust: Trust,
    /// The first is `observed`.
    pub(crate) plans: Vec<PlanRow>,
    pub(crate) one_time: Assessment,
}

impl Printable for Plans {
    fn lines(&self) -> Vec<String> {
        let sections = [
            paragraph(&self.introduction()),
            self.table().lines().collect(),
            self.advice(),
            self.one_time_names(),
        ];
        sections
            .into_iter()
            .filter(|lines| !lines.is_empty())
            .collect::<Vec<_>>()
            .join(&String::new())
    }
}

impl Plans {
    fn introduction(&self) -> String {
        let (observed, trust) = (&self.plans[0], &self.trust);
        let mut text = format!(
            "Replayed {} for {} over {}, at {}. The real cache hit {}, and the model ({}, unlimited) gives {}",
            plural(observed.queries, "client query"),
            plural(self.records, "record"),
            duration(self.seconds),
            plural(self.resolvers, "resolver"),
            percent(observed.hit_rate),
            trust.policy,
            percent(trust.modelled_hit_rate),
        );
        text += match trust.reproduces {
            true => ".",
            false if trust.modelled_hit_rate > observed.hit_rate => {
                ": it does not reproduce the real cache, which may be too small or split in parts. Compare the policies with each other, not with today."
            }
            false => {
                ": it does not reproduce the real cache, which seems to have clients that the capture does not show. Compare the policies with each other, not with today."
            }
        };
        if trust.outlasting_records > 0.5 {
            text += &format!(
                " The trace is too short to judge expiry and prefetching: {} of its records have a longer TTL.",
                percent(trust.outlasting_records)
            );
        }
        text
    }

    fn capacities(&self) -> Vec<Option<u64>> {
        let mut capacities: Vec<_> = self.plans[1..].iter().map(|plan| plan.capacity).collect();
        capacities.sort_by_key(|capacity| capacity.unwrap_or(u64::MAX));
        capacities.dedup();
        capacities
    }

    fn table(&self) -> Grid {
        let (observed, mut grid) = (&self.plans[0], Grid::new("<>>>>>>>"));
        grid.row([
            "Policy", "capacity", "hit rate", "gain", "mean ms", "upstream", "wasted", "fresh",
        ]);
        let by_capacity = self.capacities().into_iter().flat_map(|capacity| {
            self.plans[1..]
                .iter()
                .filter(move |plan| plan.capacity == capacity)
        });
        // With no limit nothing is evicted, so the eviction rules cannot differ.
        let is_repeat = |plan: &&PlanRow| {
            plan.capacity.is_none()
                && ["fifo", "plru", "s3fifo"].contains(&&*plan.policy)
                && self.plans.len() > 20
        };
        for plan in [observed]
            .into_iter()
            .chain(by_capacity.filter(|plan| !is_repeat(plan)))
        {
            grid.row([
                plan.policy.to_string(),
                plan.capacity.map_or(
                    if plan == observed { "" } else { "unlimited" }.into(),
                    count,
                ),
                percent(plan.hit_rate),
                points(plan.hit_rate - observed.hit_rate),
                milliseconds(plan.mean_latency_ms),
                count(plan.upstream_queries),
                or_dash(
                    plan.wasted_prefetches.filter(|_| plan.prefetches > Some(0)),
                    count,
                ),
                or_dash(plan.freshness, |freshness| format!("{freshness:.3}")),
            ]);
        }
        grid
    }

    /// What can be set on a real resolver, against the model of today's cache so that the model's own error cancels.
    fn advice(&self) -> Vec<String> {
        let Some(today) = self
            .plans
            .iter()
            .find(|plan| *plan.policy == self.trust.policy && plan.capacity.is_none())
        else {
            return Vec::new();
        };
        let setting = |plan: &PlanRow| plan.policy.parse::<Policy>().ok()?.setting();
        let mut gains: Vec<_> = self
            .plans
            .iter()
            .filter(|plan| plan.capacity.is_none() && plan.hit_rate >= today.hit_rate + WORTHWHILE)
            .collect();
        gains.retain(|plan| setting(plan).is_some());
        gains.sort_by(|a, b| {
            setting(a)
                .cmp(&setting(b))
                .then(b.hit_rate.total_cmp(&a.hit_rate))
        });
        gains.dedup_by_key(|plan| setting(plan));
        let describe = |plan: &&PlanRow| {
            let (points, load) = (
                100.0 * (plan.hit_rate - today.hit_rate),
                plan.upstream_queries as f64 / today.upstream_queries.max(1) as f64 - 1.0,
            );
            format!(
                "{} gains {points:.1} points on unlimited {}, for {:+.0}% upstream queries. Use {}.",
                plan.policy,
                today.policy,
                100.0 * load,
                setting(plan).unwrap_or_default()
            )
        };
        let mut advice: Vec<String> = gains.iter().map(describe).collect();
        if advice.is_empty()
            && self.plans.iter().any(|plan| {
                plan.capacity.is_none() && plan.policy != today.policy && setting(plan).is_some()
            })
        {
            advice.push(
                "No prefetching that was tried, and that a real resolver can have, gains anything on this trace."
                    .into(),
            );
        }
        let sized = |plan: &&PlanRow| plan.policy == today.policy && plan.capacity.is_some();
        if let Some(largest) = self
            .plans
            .iter()
            .filter(sized)
            .max_by_key(|plan| plan.capacity)
        {
            let (records, points) = (
                count(largest.capacity.unwrap_or(0)),
                100.0 * (today.hit_rate - largest.hit_rate),
            );
            advice.push(format!(
                "Room for more than {records} records gains {points:.1} points. Set {}.",
                Policy::default().setting().unwrap_or_default()
            ));
        }
        advice.iter().flat_map(|text| bullet(text)).collect()
    }

    fn one_time_names(&self) -> Vec<String> {
        let Assessment {
            names,
            one_time_names,
            held_out_names,
            errors,
            importance,
            domains,
        } = &self.one_time;
        if *one_time_names == 0 {
            return paragraph("No name was asked for only once, so a filter has nothing to gain.");
        }
        let domains = some_of(
            domains
                .iter()
                .take(5)
                .map(|domain| format!("{} ({})", domain.domain, count(domain.one_time_names))),
            5,
        );
        let mut lines = paragraph(&format!(
            "{} of {} were asked for only once. Most are under: {domains}.",
            count(*one_time_names),
            plural(*names, "name")
        ));
        let mut grid = Grid::new("<>>>");
        grid.row([
            &format!("On {} held out", count(*held_out_names)),
            "one-time names kept",
            "reused names refused",
            "importance",
        ]);
        let share = |share: Option<Share>| {
            or_dash(share, |share| {
                format!(
                    "{} ({:.0}-{:.0})",
                    percent(share.share),
                    (100.0 * share.low).floor(),
                    (100.0 * share.high).ceil()
                )
            })
        };
        for rule in errors {
            let weight = rule
                .rule
                .split_once(' ')
                .and_then(|(feature, _)| importance.get(feature))
                .map(|weight| format!("{weight:.2}"));
            grid.row([
                format!("  {}", rule.rule),
                share(rule.missed),
                share(rule.wrongly_refused),
                weight.unwrap_or_default(),
            ]);
        }
        lines.extend(grid.lines());
        if importance.is_empty() {
            lines.extend(paragraph(
                "There are too few names to train on, so the thresholds stand in for the tree and the forest.",
            ));
        }
        lines
    }
}
