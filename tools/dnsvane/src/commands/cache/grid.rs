//! The detail behind `--grid`: every plan, and the one-time names.

use dnsvane_analysis::cache::PlanRow;
use dnsvane_analysis::cache::one_time::{Assessment, Share};

use super::text::Plans;
use crate::terminal::{
    Grid, count, milliseconds, or_dash, paragraph, percent, plural, points, some_of,
};

impl Plans {
    fn capacities(&self) -> Vec<Option<u64>> {
        let mut capacities: Vec<_> = self.plans[1..].iter().map(|plan| plan.capacity).collect();
        capacities.sort_by_key(|capacity| capacity.unwrap_or(u64::MAX));
        capacities.dedup();
        capacities
    }

    pub(super) fn table(&self) -> Grid {
        let (observed, mut grid) = (&self.plans[0], Grid::new("<>>>>>>>"));
        grid.row([
            "Policy", "capacity", "hit rate", "gain", "mean ms", "upstream", "wasted", "fresh",
        ]);
        let by_capacity = self.capacities().into_iter().flat_map(|capacity| {
            self.plans[1..]
                .iter()
                .filter(move |plan| plan.capacity == capacity && plan.is_in_grid())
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

    pub(super) fn one_time_names(&self) -> Vec<String> {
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
