//! The results of `dnsvane cache` and `dnsvane replicate`, where the dataset has them.

use dnsvane_analysis::cache::PlanRow;
use dnsvane_analysis::replication::ReplicationRow;
use dnsvane_analysis::words::{count, inert, percent, points};
use maud::{Markup, html};

use crate::Content;
use crate::chart::{Axis, COLOURS, Chart, Scale, key};
use crate::parts::{Cell, table};

pub(super) fn cache(content: &Content) -> Option<Markup> {
    let plans = &content.cache_plans;
    let observed = plans
        .iter()
        .find(|plan| &*plan.policy == PlanRow::OBSERVED)?;
    let row = |plan: &PlanRow| {
        [
            Cell::text(&plan.policy),
            plan.capacity.map_or(
                Cell::Number(
                    Some(f64::MAX),
                    if plan == observed { "–" } else { "unlimited" }.into(),
                ),
                Cell::count,
            ),
            Cell::share(plan.hit_rate),
            Cell::shown(plan.hit_rate - observed.hit_rate, points),
            Cell::ms(plan.mean_latency_ms),
            Cell::count(plan.upstream_queries),
            Cell::count(plan.wasted_prefetches),
            Cell::fixed(plan.freshness, 3),
        ]
    };
    let limited = || {
        plans
            .iter()
            .filter_map(|plan| Some((plan, plan.capacity? as f64)))
    };
    let total = |policy: &str| {
        limited()
            .filter(|(plan, _)| &*plan.policy == policy)
            .map(|(plan, _)| plan.hit_rate)
            .sum::<f64>()
    };
    let mut policies: Vec<&str> = limited().map(|(plan, _)| &*plan.policy).collect();
    policies.sort_by(|a, b| {
        (*b == "lru")
            .cmp(&(*a == "lru"))
            .then(total(b).total_cmp(&total(a)))
            .then(a.cmp(b))
    });
    policies.dedup();
    policies.truncate(4);
    let rates = limited()
        .filter(|(plan, _)| policies.contains(&&*plan.policy))
        .map(|(plan, _)| plan.hit_rate)
        .chain([observed.hit_rate]);
    let mut chart = Chart::small(
        Axis::over(
            "capacity (records)",
            Scale::Log,
            limited().map(|(_, capacity)| capacity),
        )
        .padded(),
        Axis::over(
            "hit rate (%)",
            Scale::Linear,
            rates.map(|rate| 100.0 * rate),
        )
        .padded(),
    );
    chart.line(
        "rule c4",
        [chart.x.low, chart.x.high].map(|x| (x, 100.0 * observed.hit_rate)),
    );
    for (policy, colour) in policies.iter().zip(COLOURS) {
        let mut points: Vec<_> = limited()
            .filter(|(plan, _)| &*plan.policy == *policy)
            .map(|(plan, capacity)| (capacity, 100.0 * plan.hit_rate))
            .collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        chart.line(&format!("line {colour}"), points.iter().copied());
        for &point in points.iter() {
            chart.dot(
                colour,
                point,
                3.0,
                &format!(
                    "{policy}, {} records: {}",
                    count(point.0 as u64),
                    percent(point.1 / 100.0)
                ),
            );
        }
    }
    let headings = [
        "policy",
        "capacity",
        "hit rate",
        "gain, points",
        "mean ms",
        "upstream",
        "wasted prefetches",
        "freshness",
    ];
    let grid = plans.iter().filter(|plan| plan.is_in_grid());
    Some(html! {
        (findings(observed, plans))
        details open[observed.finding.is_none()] {
            summary { "Every policy and size" }
            p { "The clients' " (count(observed.queries)) " queries from " (observed.window_start.format("%F %T")) " UTC on, replayed through model caches in place of their resolvers. The real cache hit " (percent(observed.hit_rate)) " of them." }
            @if !policies.is_empty() { div.columns.halves { div { (chart.figure("LRU and the best other policies; the dashed line is the real cache")) (key(&policies)) } } }
            (table(headings, grid.take(300).map(row)))
        }
    })
}

/// The real caches' finding has a paragraph on each line. That of a change has one, and then its configuration.
fn findings(observed: &PlanRow, plans: &[PlanRow]) -> Markup {
    let mut changes: Vec<_> = plans.iter().filter(|plan| *plan != observed).collect();
    // A local cache comes before what can be added to it, and other changes in order of gain.
    let rank = |plan: &PlanRow| {
        if plan.policy.starts_with("local") {
            plan.hit_rate
        } else {
            -plan.hit_rate
        }
    };
    changes.sort_by(|a, b| b.queries.cmp(&a.queries).then(rank(a).total_cmp(&rank(b))));
    let changes = changes
        .iter()
        .filter_map(|plan| plan.finding.as_ref()?.split_once('\n'));

    let mut paragraphs = observed.finding.iter().flat_map(|finding| finding.lines());
    html! {
        @if let Some(first) = paragraphs.next() { p { (inert(first)) } }
        @for (summary, configuration) in changes {
            p { (inert(summary)) }
            pre { @for line in configuration.lines() { (inert(line)) "\n" } }
        }
        @for paragraph in paragraphs { p { (inert(paragraph)) } }
    }
}

pub(super) fn replication(content: &Content) -> Option<Markup> {
    let plans = &content.replication_plans;
    let curve = &content.replication_curve;
    let first = plans.first()?;
    let points = || {
        curve
            .iter()
            .map(|point| (point.mean_hops, point.records_per_node))
    };
    let all = || {
        points().chain(
            plans
                .iter()
                .map(|plan| (plan.mean_hops, plan.records_per_node)),
        )
    };
    let mut chart = Chart::small(
        Axis::over(
            "mean hops",
            Scale::Linear,
            all().map(|point| point.0).chain([0.0]),
        )
        .padded(),
        Axis::over("records per node", Scale::Log, all().map(|point| point.1)).padded(),
    );
    chart.line("line c4", points());
    chart.rule("c4", first.target_hops, "target");
    for (plan, colour) in plans.iter().zip(COLOURS) {
        chart.dot(
            colour,
            (plan.mean_hops, plan.records_per_node),
            4.5,
            &format!(
                "{}: {:.2} hops, {:.1} records",
                plan.method, plan.mean_hops, plan.records_per_node
            ),
        );
    }
    let row = |plan: &ReplicationRow| {
        let hops = Cell::fixed(plan.mean_hops, 2);
        let records = Cell::fixed(plan.records_per_node, 1);
        [
            Cell::text(&plan.method),
            hops,
            records,
            Cell::share(plan.busiest_node_share),
            Cell::count(plan.update_messages),
            Cell::fixed(plan.freshness, 3),
        ]
    };
    Some(html! {
        p { "The clients' queries from " (first.window_start.format("%F %T")) " UTC on, on a simulated cooperative cache of " (count(first.nodes)) " nodes, with a target of " (first.target_hops) " hops." }
        div.columns.halves {
            div { (chart.figure("Storage against hops; the line is the least storage for each number of hops")) (key(plans.iter().map(|plan| &plan.method))) }
            (table(["method", "hops", "records per node", "busiest node", "updates", "freshness"], plans.iter().map(row)))
        }
    })
}
