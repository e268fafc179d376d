//! A replication plan.

use dnsvane_analysis::replication::{ReplicationPlan, Request, TimelineRow};
use serde::Serialize;

use crate::terminal::{
    Grid, Printable, count, duration, labelled, or_dash, paragraph, percent, plural, some_of,
};

#[derive(Serialize)]
pub(crate) struct ReplicationText<'a> {
    #[serde(flatten)]
    pub(crate) outcome: &'a ReplicationPlan,
    #[serde(skip)]
    pub(crate) request: &'a Request,
}

impl Printable for ReplicationText<'_> {
    fn lines(&self) -> Vec<String> {
        let facts = self
            .facts()
            .into_iter()
            .flat_map(|(label, text)| labelled(label, &text))
            .collect();
        let mut sections = vec![
            facts,
            self.plans().lines().collect(),
            paragraph(&self.verdict()),
        ];
        if !self.outcome.recoveries.is_empty() {
            sections.extend([
                self.timeline().lines().collect(),
                paragraph(&self.recoveries()),
            ]);
        }
        sections.join(&String::new())
    }
}

impl ReplicationText<'_> {
    fn facts(&self) -> [(&'static str, String); 4] {
        let ReplicationPlan {
            names,
            shares,
            zipf,
            closed_form,
            names_by_level,
            ..
        } = self.outcome;
        let fit = zipf.map_or("too few names to fit".into(), |zipf| {
            let quality = match zipf.ks {
                ..0.03 => "a good fit",
                ..0.1 => "a rough fit",
                _ => "a poor fit, so trust the measured counts over the formula",
            };
            format!(
                "alpha {:.3} ({:.3}-{:.3}), KS distance {:.3}: {quality}",
                zipf.alpha, zipf.alpha_low, zipf.alpha_high, zipf.ks
            )
        });
        let formula = closed_form.as_ref().map_or(
            "none, since it needs an alpha between 0 and 1".into(),
            |shares| {
                some_of(
                    shares.iter().enumerate().map(|(level, &share)| {
                        format!(
                            "{} at level {level}{}",
                            percent(share),
                            if level > 0 { " or lower" } else { "" }
                        )
                    }),
                    8,
                )
            },
        );
        let measured = some_of(
            names_by_level
                .iter()
                .enumerate()
                .map(|(level, &names)| format!("{} at level {level}", count(names))),
            8,
        );
        let [short, local, negative, once] = [
            shares.short_ttl,
            shares.local,
            shares.negative,
            shares.asked_once,
        ]
        .map(percent);
        [
            ("Zipf", format!("{}; {fit}", plural(*names, "name"))),
            ("Formula", formula),
            (
                "Optimum",
                format!("{measured} (level 0 is on every node, the last only at home)"),
            ),
            (
                "No help",
                format!(
                    "of all queries, {short} bypass the system with a TTL under 30 s, {local} are local, {negative} are NXDOMAIN, and {once} are for a name asked only once"
                ),
            ),
        ]
    }

    fn plans(&self) -> Grid {
        let mut grid = Grid::new("<>>>>>>");
        grid.row([
            "Method",
            "hops",
            "records a node",
            "busiest node",
            "updates",
            "upstream",
            "fresh",
        ]);
        for plan in &self.outcome.plans {
            grid.row([
                plan.method.to_string(),
                format!("{:.2}", plan.mean_hops),
                format!("{:.1}", plan.records_per_node),
                or_dash(plan.busiest_node_share, percent),
                or_dash(plan.update_messages, count),
                or_dash(plan.upstream_queries, count),
                or_dash(plan.freshness, |freshness| format!("{freshness:.3}")),
            ]);
        }
        grid
    }

    fn verdict(&self) -> String {
        let hops = |method: &str| {
            self.outcome
                .plans
                .iter()
                .find(|plan| &*plan.method == method)
                .map_or(0.0, |plan| plan.mean_hops)
        };
        let (beehive, passive, target) =
            (hops("beehive"), hops("passive"), self.request.target_hops);
        let mut text = format!(
            "On {}, in the second half of the replay, Beehive takes {beehive:.2} hops against a target of {target}, and {} passive caching with the same room ({passive:.2}).",
            plural(self.request.nodes as u64, "node"),
            if beehive < passive {
                "beats"
            } else {
                "does not beat"
            },
        );
        if self.outcome.fewest_hops > target {
            text += &format!(
                " The target is out of reach: the queries that no replication helps take {:.2} hops on their own.",
                self.outcome.fewest_hops
            );
        } else if beehive > target + 0.1 {
            text += " It has not settled: a longer trace would give it more counts to learn from.";
        }
        text
    }

    /// A few intervals before the event, and ever sparser ones after it.
    fn timeline(&self) -> Grid {
        let methods: Vec<&[TimelineRow]> = self
            .outcome
            .timeline
            .chunk_by(|a, b| a.method == b.method)
            .collect();
        let mut grid = Grid::new(">>>>>>>");
        let headings = methods
            .iter()
            .flat_map(|rows| [format!("{} hops", rows[0].method), "busiest".into()]);
        grid.row(["After the event".into()].into_iter().chain(headings));
        let Some(first) = methods.first() else {
            return grid;
        };
        let event = first.partition_point(|row| !row.after_event);
        for index in [-2, -1, 0, 1, 2, 3, 4, 6, 9, 14, 22]
            .into_iter()
            .filter_map(|offset| event.checked_add_signed(offset))
        {
            let (Some(row), Some(start)) = (first.get(index), first.get(event)) else {
                break;
            };
            let seconds = row.time.seconds_since(start.time);
            let cells = methods
                .iter()
                .filter_map(|rows| rows.get(index))
                .flat_map(|row| {
                    [
                        format!("{:.2}", row.mean_hops),
                        percent(row.busiest_node_share),
                    ]
                });
            grid.row(
                [format!(
                    "{}{}",
                    if seconds < 0.0 { "-" } else { "" },
                    duration(seconds.abs())
                )]
                .into_iter()
                .chain(cells),
            );
        }
        grid
    }

    fn recoveries(&self) -> String {
        let each = self.outcome.recoveries.iter().map(|recovery| {
            let time = match recovery.recovery_s {
                Some(0.0) => "is not upset".into(),
                Some(seconds) => format!("recovers in {}", duration(seconds)),
                None => "does not recover within the trace".into(),
            };
            format!(
                "{} {time} and loses {}",
                recovery.method,
                plural(recovery.lost_lookups, "lookup")
            )
        });
        format!(
            "With counts passed on every {}: {}.",
            duration(self.outcome.aggregation_s),
            each.collect::<Vec<_>>().join("; ")
        )
    }
}
