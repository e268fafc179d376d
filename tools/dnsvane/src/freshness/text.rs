//! Freshness: the list of the stalest records, and the explanation of one.

use std::collections::BTreeMap;

use dnsvane_analysis::Text;
use dnsvane_analysis::freshness::{Caveat, FreshnessRow, Stalest};
use serde::Serialize;

use super::Totals;
use crate::terminal::{
    Grid, Printable, count, duration, labelled, or_dash, paragraph, percent, plural,
};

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

pub(crate) fn estimate(row: &FreshnessRow) -> String {
    let (low, high) = row.rounded_interval();
    format!("{:.2} ({low:.2}-{high:.2})", row.freshness)
}

fn stale_replies(row: &FreshnessRow) -> String {
    or_dash(row.stale_replies, |stale| count(stale.round() as u64))
}

/// The short table of the summary. A record with several windows or sensors shows its stalest.
pub(crate) fn stalest(rows: &[FreshnessRow]) -> Grid {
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

pub(crate) fn explain_caveats<'a>(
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
