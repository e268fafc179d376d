//! Freshness: the list of the stalest records, and the explanation of one.

use std::collections::BTreeMap;

use dnsvane_analysis::Text;
use dnsvane_analysis::freshness::{AgeCurve, Caveat, FreshnessRow, Stalest, Tradeoff};
use serde::Serialize;

use super::{
    Grid, Printable, count, duration, labelled, or_dash, paragraph, percent, plural, span,
};
use crate::analyses::freshness::Totals;

/// How many records could be estimated, and what it would take for the rest.
pub(crate) fn coverage(totals: &Totals) -> String {
    let estimated = match (totals.estimated, totals.changed) {
        (0, _) if totals.too_few_downloads == 0 => {
            return "No cache was seen downloading a record: that takes authoritative answers to a resolver, or a resolver's answers to its clients.".into();
        }
        (0, _) => "No record could be estimated.".into(),
        (estimated, 0) => format!(
            "{} estimated, and none changed.",
            plural(estimated, "record")
        ),
        (estimated, changed) => {
            format!(
                "{} estimated, of which {} changed.",
                plural(estimated, "record"),
                count(changed)
            )
        }
    };
    let too_few = format!(
        "{} had fewer than {} downloads",
        plural(totals.too_few_downloads, "record"),
        totals.min_downloads
    );
    match (
        totals
            .capture_needed_s
            .map(|seconds| duration(seconds as f64)),
        totals.downloaded_again,
    ) {
        (None, _) => estimated,
        (Some(time), 0) => {
            format!("{estimated} {too_few}; by the TTLs, a capture would need {time} or more.")
        }
        (Some(time), 1) => {
            format!(
                "{estimated} {too_few}; about {time} of capture would do for the one downloaded again."
            )
        }
        (Some(time), again) => {
            format!(
                "{estimated} {too_few}; about {time} of capture would do for half of the {} downloaded more than once.",
                count(again)
            )
        }
    }
}

fn estimate(row: &FreshnessRow) -> String {
    let (low, high) = row.rounded_interval();
    format!("{:.2} ({low:.2}-{high:.2})", row.freshness)
}

fn stale_replies(row: &FreshnessRow) -> String {
    or_dash(row.stale_replies, |stale| count(stale.round() as u64))
}

/// The short table of the summary. A record with several windows or sensors shows its stalest.
pub(super) fn stalest(rows: &[FreshnessRow]) -> Grid {
    let mut grid = Grid::new("<<>><");
    grid.row(["Stalest records", "cache", "fresh (95%)", "stale", ""]);
    let mut seen = std::collections::HashSet::new();
    for row in rows
        .iter()
        .filter(|row| seen.insert((row.title(), &row.cache)))
        .take(5)
    {
        let caveat = row
            .caveats
            .first()
            .map(|caveat| caveat.to_string())
            .unwrap_or_default();
        grid.row([
            format!("  {}", row.title()),
            row.cache.to_string(),
            estimate(row),
            stale_replies(row),
            caveat,
        ]);
    }
    grid
}

fn explain_caveats<'a>(
    names: impl Iterator<Item = &'a Text> + Clone,
) -> impl Iterator<Item = String> {
    let used = Caveat::ALL
        .iter()
        .filter(move |caveat| names.clone().any(|name| **name == *caveat.name()));
    used.flat_map(|caveat| labelled(&format!("  {:17}", caveat.name()), caveat.text()))
}

#[derive(Default, Serialize)]
pub(crate) struct Listing {
    #[serde(flatten)]
    pub(crate) totals: Totals,
    pub(crate) target: f64,
    pub(crate) below_target: u64,
    /// Records by caveat.
    pub(crate) caveats: BTreeMap<Text, u64>,
    pub(crate) records: Vec<FreshnessRow>,
}

/// Makes a listing from rows as they come.
pub(crate) struct Lister {
    listing: Listing,
    stalest: Stalest,
    top: usize,
}

impl Lister {
    pub(crate) fn new(target: f64, top: usize) -> Self {
        Self {
            listing: Listing {
                target,
                ..Listing::default()
            },
            stalest: Stalest::default(),
            top,
        }
    }

    pub(crate) fn add(&mut self, row: &FreshnessRow) {
        self.stalest.offer(row, self.top);
        self.listing.below_target += u64::from(row.freshness < self.listing.target);
        row.caveats
            .iter()
            .for_each(|caveat| *self.listing.caveats.entry(caveat.clone()).or_default() += 1);
    }

    pub(crate) fn finish(self, totals: Totals) -> Listing {
        Listing {
            totals,
            records: self.stalest.finish(self.top),
            ..self.listing
        }
    }
}

impl Printable for Listing {
    fn lines(&self) -> Vec<String> {
        let mut lines = paragraph(&coverage(&self.totals));
        if self.records.is_empty() {
            return lines;
        }
        lines.extend([
            format!(
                "{} below the target of {}. Most stale replies first:",
                plural(self.below_target, "record"),
                self.target
            ),
            String::new(),
        ]);
        let mut grid = Grid::new("<<<>>>>>><");
        grid.row([
            "Record",
            "cache",
            "vantage",
            "fresh (95%)",
            "stale",
            "TTL",
            "advised",
            "hit rate",
            "upstream",
            "",
        ]);
        for row in &self.records {
            let hit_rates = format!(
                "{} to {}",
                or_dash(row.hit_rate, percent),
                or_dash(row.advised_hit_rate, percent)
            );
            let load = row
                .advised_upstream_rate
                .zip(row.upstream_rate())
                .map(|(then, now)| format!("x{:.1}", then / now));
            grid.row([
                row.title(),
                row.cache.to_string(),
                row.vantage.to_string(),
                estimate(row),
                stale_replies(row),
                format!("{:.0} s", row.ttl_mean_s),
                or_dash(row.advised_ttl_s, |ttl| format!("{ttl} s")),
                hit_rates,
                or_dash(load, String::from),
                row.caveats.join(" "),
            ]);
        }
        lines.extend(grid.lines().chain([String::new()]));
        lines.extend(paragraph(
            "\"advised\" is the longest fixed TTL that reaches the target. The last two columns give its cost: the hit rate now and then, and the factor on upstream queries. --name explains one record.",
        ));
        lines.extend(explain_caveats(
            self.records.iter().flat_map(|row| &row.caveats),
        ));
        lines
    }
}

#[derive(Serialize)]
struct Explained {
    #[serde(flatten)]
    row: FreshnessRow,
    /// The share of the times between updates that are at most so many seconds.
    update_times: Vec<UpdateTime>,
    tradeoff: Vec<Tradeoff>,
}

#[derive(Serialize)]
struct UpdateTime {
    seconds: f64,
    share: f64,
}

#[derive(Serialize)]
pub(crate) struct Explanation {
    name: String,
    #[serde(flatten)]
    totals: Totals,
    records: Vec<Explained>,
}

impl Explanation {
    pub(crate) fn new(name: &str, totals: Totals, rows: Vec<FreshnessRow>) -> Self {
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
            Explained {
                tradeoff: row.tradeoffs(),
                update_times,
                row,
            }
        };
        Self {
            name: name.into(),
            totals,
            records: rows.into_iter().map(explain).collect(),
        }
    }
}

impl Printable for Explanation {
    fn lines(&self) -> Vec<String> {
        let mut lines: Vec<_> = self
            .records
            .iter()
            .flat_map(|record| record.lines().into_iter().chain([String::new()]))
            .collect();
        lines.extend(paragraph(&coverage(&self.totals)));
        lines
    }
}

fn bar(share: f64) -> String {
    "#".repeat((share.clamp(0.0, 1.0) * 30.0).round() as usize)
}

impl Explained {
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
        let updates = match (row.update_interval_s, row.changes) {
            (Some(interval), _) => format!("about every {} on average", duration(interval)),
            (None, 0) => "none seen, so nothing supports advice on the TTL".into(),
            (None, _) => "cannot be timed, so there is no advice on the TTL".into(),
        };
        let advice = row
            .advised_ttl_s
            .zip(row.advised_hit_rate)
            .map(|(ttl, hit_rate)| {
                format!(
                    "a TTL of {ttl} s keeps freshness at {} or above, with a hit rate of {}",
                    row.target,
                    percent(hit_rate)
                )
            });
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
            ("Updates", Some(updates)),
            ("Advice", advice),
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
