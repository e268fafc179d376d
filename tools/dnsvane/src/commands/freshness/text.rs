//! The explanation of one name's records.

use dnsvane_analysis::freshness::{AgeCurve, Caveat, FreshnessRow, Tradeoff};
use serde::Serialize;

use super::chain::WholeReply;
use crate::freshness::Totals;
use crate::freshness::text::{coverage, estimate, expired, explain_caveats};
use crate::terminal::{
    Grid, Printable, count, duration, labelled, or_dash, paragraph, percent, plural, span,
};

#[derive(Serialize)]
struct RecordDetail {
    #[serde(flatten)]
    row: FreshnessRow,
    /// The share of the times between updates that are at most so many seconds.
    update_times: Vec<UpdateTime>,
    tradeoff: Vec<Tradeoff>,
}

impl RecordDetail {
    fn lines(&self) -> Vec<String> {
        let row = &self.row;
        let queries = row
            .client_queries
            .map(|queries| format!(", {}", plural(queries, "client query")))
            .unwrap_or_default();
        let rate = row
            .query_rate
            .map(|rate| format!(" at {rate:.3} queries a second"))
            .unwrap_or_default();
        let facts = [
            ("Window", Some(span(row.window_start, row.window_end))),
            (
                "Seen",
                Some(format!(
                    "{}, {}{queries}",
                    plural(row.downloads, "download"),
                    plural(row.changes, "change")
                )),
            ),
            (
                "Caching",
                Some(format!(
                    "mean TTL {}, hit rate {}{rate}",
                    duration(row.ttl_mean_s),
                    or_dash(row.hit_rate, percent)
                )),
            ),
            (
                "Freshness",
                Some(format!(
                    "{}; the paper's estimator gives {:.2}",
                    estimate(row),
                    row.freshness_em
                )),
            ),
            ("Updates", Some(updates(row))),
            ("Advice", advice(row)),
        ];
        let mut lines = vec![format!(
            "{} at {}, vantage: {}",
            row.title(),
            row.cache,
            row.vantage
        )];
        lines.extend(
            facts
                .into_iter()
                .filter_map(|(label, text)| Some(labelled(label, &text?)))
                .flatten(),
        );
        lines.extend(explain_caveats(row.caveats.iter()));

        if let Some(mean) = row
            .update_interval_s
            .filter(|_| !self.update_times.is_empty())
        {
            let mut grid = Grid::new(">><");
            grid.row(["Time between updates", "share", ""]);
            for time in [0.25, 0.5, 1.0, 1.5, 2.0, 3.0].map(|multiple| multiple * mean) {
                if let Some(point) = self.update_times.iter().find(|point| point.seconds >= time) {
                    grid.row([
                        format!("up to {}", duration(point.seconds)),
                        format!("{:.0}%", 100.0 * point.share),
                        bar(point.share),
                    ]);
                }
            }
            lines.extend([String::new()].into_iter().chain(grid.lines()));
        }
        if !self.tradeoff.is_empty() {
            let mut grid = Grid::new(">>>><");
            grid.row(["TTL", "hit rate", "downloads an hour", "freshness", ""]);
            for point in &self.tradeoff {
                let downloads = count((point.upstream_rate * 3600.0).round() as u64);
                grid.row([
                    format!("{} s", point.ttl_s),
                    percent(point.hit_rate),
                    downloads,
                    format!("{:.2}", point.freshness),
                    bar(point.freshness),
                ]);
            }
            lines.extend([String::new()].into_iter().chain(grid.lines()));
        }
        lines
    }
}

fn updates(row: &FreshnessRow) -> String {
    match (row.update_interval_s, row.pool_size) {
        _ if row.has(Caveat::PoolOrChanging) => {
            "cannot be told from a pool's rotation, so there is no advice".into()
        }
        (_, Some(size)) => format!("each answer is drawn from a pool of about {}", count(size)),
        (Some(interval), _) => format!("about every {} on average", duration(interval)),
        _ if row.changes == 0 => "none seen, so nothing supports advice on the TTL".into(),
        _ => "cannot be timed, so there is no advice on the TTL".into(),
    }
}

fn advice(row: &FreshnessRow) -> Option<String> {
    let cost = row
        .advised_hit_rate
        .zip(row.advised_upstream_rate)
        .zip(row.upstream_rate());
    let cost = cost.map(|((hit_rate, then), now)| {
        format!(
            " A TTL of {} s gives a hit rate of {}, and {:.1} times the downloads.",
            row.advised_ttl_s.unwrap_or(0),
            percent(hit_rate),
            then / now
        )
    });
    match (row.addressed_advice(), row.advised_ttl_s) {
        (Some(advice), _) => Some(advice + &cost.unwrap_or_default()),
        (None, Some(ttl)) => Some(format!(
            "none is needed; TTLs up to {ttl} s keep freshness at {} or above",
            row.target
        )),
        (None, None) => None,
    }
}

#[derive(Serialize)]
struct UpdateTime {
    seconds: f64,
    share: f64,
}

#[derive(Serialize)]
pub(crate) struct Explanation {
    name: String,
    /// The name, and the targets of its usual CNAME chain.
    chain: Vec<String>,
    whole_replies: Vec<WholeReply>,
    #[serde(flatten)]
    totals: Totals,
    records: Vec<RecordDetail>,
}

impl Explanation {
    pub(super) fn new(
        chain: Vec<String>,
        whole_replies: Vec<WholeReply>,
        totals: Totals,
        rows: Vec<FreshnessRow>,
    ) -> Self {
        let explain = |row: FreshnessRow| {
            let knots = row
                .age_s
                .as_ref()
                .zip(row.age_cdf.as_ref())
                .filter(|_| row.update_interval_s.is_some());
            let times = knots
                .map(|(ages, shares)| AgeCurve::from_knots(ages, shares).update_times())
                .unwrap_or_default();
            let update_times = times
                .into_iter()
                .map(|(seconds, share)| UpdateTime { seconds, share })
                .collect();
            RecordDetail {
                tradeoff: row.tradeoffs(),
                update_times,
                row,
            }
        };
        Self {
            name: chain[0].clone(),
            chain,
            whole_replies,
            totals,
            records: rows.into_iter().map(explain).collect(),
        }
    }
}

impl Printable for Explanation {
    fn lines(&self) -> Vec<String> {
        let mut lines = self.chain_lines();
        for record in &self.records {
            lines.extend(record.lines());
            lines.push(String::new());
        }
        lines.extend(paragraph(&coverage(&self.totals)));
        lines.extend(
            expired(&self.totals)
                .iter()
                .flat_map(|text| paragraph(text)),
        );
        lines
    }
}

impl Explanation {
    fn chain_lines(&self) -> Vec<String> {
        if self.chain.len() < 2 {
            return Vec::new();
        }
        let mut text = format!(
            "{} is an alias, most often of {}. Its replies are fresh only if each link is.",
            self.name,
            self.chain[1..].join(", then ")
        );
        for whole in self.whole_replies.iter().take(5) {
            text += &format!(
                " At {}, the {} links with an estimate give {:.2} ({:.2}-{:.2}).",
                whole.cache,
                whole.links,
                whole.freshness,
                whole.freshness_low,
                whole.freshness_high
            );
        }
        [paragraph(&text), vec![String::new()]].concat()
    }
}

fn bar(share: f64) -> String {
    "#".repeat((share.clamp(0.0, 1.0) * 30.0).round() as usize)
}
