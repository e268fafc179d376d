//! Freshness in words: what was estimated, and the list of the stalest records.

use std::collections::BTreeMap;

use dnsvane_analysis::Text;
use dnsvane_analysis::freshness::{Caveat, FreshnessRow, Stalest};
use serde::Serialize;

use super::Totals;
use crate::terminal::{
    Grid, Printable, bullet, count, duration, labelled, or_dash, paragraph, plural, some_of,
};

/// Of lagging servers, and of pieces of advice.
const MAX_LAGGING: usize = 20;
const MAX_ADVICE: usize = 5;

/// How many records could be estimated, and what it would take for the rest.
pub(crate) fn coverage(totals: &Totals) -> String {
    if totals.estimated == 0 && totals.too_few_downloads == 0 {
        return "No cache was seen downloading a record: that takes authoritative answers to a resolver, or a \
                resolver's answers to its clients."
            .into();
    }
    let sentences = [Some(estimated(totals)), too_few(totals)];
    sentences
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join(" ")
}

fn estimated(totals: &Totals) -> String {
    let records = plural(totals.estimated, "record");
    let kinds = [
        (totals.estimated - totals.changed, "static"),
        (totals.changed - totals.pools - totals.unclear, "changing"),
        (totals.pools, "drawn from a pool"),
        (totals.unclear, "unclear"),
    ];
    let kinds = kinds.iter().filter(|kind| kind.0 > 0);
    let kinds: Vec<_> = kinds
        .map(|(number, kind)| format!("{} {kind}", count(*number)))
        .collect();
    match (totals.estimated, totals.changed) {
        (0, _) => "No record could be estimated.".into(),
        (_, 0) => format!("{records} estimated, and none changed."),
        _ => format!("{records} estimated: {}.", kinds.join(", ")),
    }
}

fn too_few(totals: &Totals) -> Option<String> {
    let time = duration(totals.capture_needed_s? as f64);
    let remedy = match totals.downloaded_again {
        0 => format!("a capture would need {time} or more"),
        1 => format!("about {time} of capture would do for the one downloaded again"),
        again => format!(
            "about {time} of capture would do for half of the {} downloaded more than once",
            count(again)
        ),
    };
    let records = plural(totals.too_few_downloads, "record");
    Some(format!(
        "{records} had fewer than {} downloads; {remedy}.",
        totals.min_downloads
    ))
}

/// The caches that went on serving records after their TTL, most first.
pub(crate) fn expired(totals: &Totals) -> Option<String> {
    let mut caches: Vec<_> = totals.expired_by_cache.iter().collect();
    caches.sort_by_key(|(_, replies)| std::cmp::Reverse(**replies));
    let caches = caches
        .iter()
        .map(|(cache, replies)| format!("{cache} ({})", count(**replies)));
    (totals.expired_replies > 0).then(|| {
        format!(
            "{} came from a copy whose TTL had run out, at {}.",
            plural(totals.expired_replies, "reply"),
            some_of(caches, 5)
        )
    })
}

pub(crate) fn estimate(row: &FreshnessRow) -> String {
    let (low, high) = row.rounded_interval();
    format!("{:.2} ({low:.2}-{high:.2})", row.freshness)
}

fn stale_replies(row: &FreshnessRow) -> String {
    or_dash(row.stale_replies, |stale| count(stale.round() as u64))
}

/// The behaviour, or what says more than that.
fn kind(row: &FreshnessRow) -> String {
    let causes = [
        Caveat::LaggingSecondary,
        Caveat::Flapping,
        Caveat::FasterThanTtl,
        Caveat::ServeStale,
    ];
    let cause = causes
        .into_iter()
        .find(|&caveat| row.has(caveat))
        .map(Caveat::name);
    match row.pool_size {
        Some(size) => format!("pool of {}", count(size)),
        None => cause
            .or(row.behaviour.as_deref())
            .unwrap_or_default()
            .into(),
    }
}

/// The short table of the summary. A record with several windows or sensors shows its stalest.
pub(crate) fn stalest(rows: &[FreshnessRow]) -> Option<Grid> {
    let mut grid = Grid::new("<<>><");
    grid.row(["Stalest records", "cache", "fresh (95%)", "stale", ""]);
    let mut seen = std::collections::HashSet::new();
    let stale = rows.iter().filter(|row| row.is_surely_stale());
    for row in stale
        .filter(|row| seen.insert((row.title(), &row.cache)))
        .take(5)
    {
        grid.row([
            format!("  {}", row.title()),
            row.cache.to_string(),
            estimate(row),
            stale_replies(row),
            kind(row),
        ]);
    }
    (!seen.is_empty()).then_some(grid)
}

pub(crate) fn explain_caveats<'a>(
    names: impl Iterator<Item = &'a Text> + Clone,
) -> impl Iterator<Item = String> {
    let used = Caveat::ALL
        .iter()
        .filter(move |caveat| names.clone().any(|name| **name == *caveat.name()));
    used.flat_map(|caveat| labelled(&format!("  {:17}", caveat.name()), caveat.text()))
}

/// A server that is behind its peers.
#[derive(Serialize)]
struct Lagging {
    server: Text,
    lag_s: f64,
    /// The records that it gave, and the first of them by name.
    records: u64,
    example: Text,
    #[serde(skip)]
    sentence: String,
}

#[derive(Default, Serialize)]
pub(crate) struct Listing {
    #[serde(flatten)]
    pub(crate) totals: Totals,
    pub(crate) target: f64,
    pub(crate) below_target: u64,
    /// Of those: the ones whose whole interval is.
    surely_below_target: u64,
    /// Records by caveat.
    pub(crate) caveats: BTreeMap<Text, u64>,
    lagging_servers: Vec<Lagging>,
    pub(crate) records: Vec<FreshnessRow>,
}

/// Makes a listing from rows as they come.
pub(crate) struct Lister {
    listing: Listing,
    stalest: Stalest,
    lagging: BTreeMap<Text, Lagging>,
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
            lagging: BTreeMap::new(),
            top,
        }
    }

    pub(crate) fn add(&mut self, row: &FreshnessRow) {
        let listing = &mut self.listing;
        self.stalest.offer(row, self.top);
        listing.below_target += u64::from(row.freshness < listing.target);
        listing.surely_below_target += u64::from(row.freshness_high < listing.target);
        for caveat in &row.caveats {
            *listing.caveats.entry(caveat.clone()).or_default() += 1;
        }
        self.add_lag(row);
    }

    fn add_lag(&mut self, row: &FreshnessRow) -> Option<()> {
        let server = row.lagging_server.clone()?;
        let mut lagging = Lagging {
            server: server.clone(),
            lag_s: row.lag_s?,
            records: 1,
            example: row.name.clone(),
            sentence: row.lag_sentence()?,
        };
        if let Some(known) = self.lagging.remove(&server) {
            let records = known.records + 1;
            lagging = Lagging {
                records,
                ..std::cmp::min_by_key(known, lagging, |lagging| lagging.example.clone())
            };
        }
        self.lagging.insert(server, lagging);
        // The table has them all, and `caveats` counts their records.
        if self.lagging.len() > MAX_LAGGING {
            self.lagging.pop_last();
        }
        Some(())
    }

    pub(crate) fn finish(self, totals: Totals) -> Listing {
        Listing {
            totals,
            lagging_servers: self.lagging.into_values().collect(),
            records: self.stalest.finish(self.top),
            ..self.listing
        }
    }
}

impl Printable for Listing {
    fn lines(&self) -> Vec<String> {
        let (stale, others): (Vec<_>, Vec<_>) =
            self.records.iter().partition(|row| row.is_surely_stale());
        let notes = [
            Some(coverage(&self.totals)),
            unclear(&others),
            expired(&self.totals),
        ];
        let notes: Vec<_> = notes.into_iter().flatten().collect();
        let sections = [
            self.table(&stale),
            self.advice(&stale),
            paragraph(&notes.join(" ")),
        ];
        let sections: Vec<_> = sections
            .into_iter()
            .filter(|lines| !lines.is_empty())
            .collect();
        sections.join(&String::new())
    }
}

impl Listing {
    fn table(&self, stale: &[&FreshnessRow]) -> Vec<String> {
        if stale.is_empty() {
            return self.nothing_stale();
        }
        let verdict = match self.surely_below_target {
            0 => "No record is".into(),
            1 => "1 record is".into(),
            records => format!("{} records are", count(records)),
        };
        let mut lines = paragraph(&format!(
            "{verdict} surely below the target of {} fresh replies. These had the most stale ones, at the safe end of their intervals:",
            crate::terminal::percent(self.target).replace(".0%", "%"),
        ));

        // Probes measure the same record again, and the upstream side may be a cache of its own.
        let has_vantages = stale.iter().any(|row| row.vantage != stale[0].vantage);
        let mut grid = Grid::new("<<>>>><");
        grid.row([
            "Record",
            "cache",
            "fresh (95%)",
            "stale",
            "TTL",
            "advised",
            "",
        ]);
        for row in stale {
            let vantage = if has_vantages {
                format!(" ({})", row.vantage)
            } else {
                String::new()
            };
            let lower_ttl = row.advised_ttl_s.filter(|_| row.freshness < row.target);
            grid.row([
                row.title(),
                format!("{}{vantage}", row.cache),
                estimate(row),
                stale_replies(row),
                format!("{:.0} s", row.ttl_mean_s),
                or_dash(lower_ttl, |ttl| format!("{ttl} s")),
                kind(row),
            ]);
        }
        lines.extend([String::new()].into_iter().chain(grid.lines()));
        lines
    }

    fn nothing_stale(&self) -> Vec<String> {
        let totals = &self.totals;
        let mut text =
            String::from("No record is shown to have been served stale, so no TTL needs changing.");
        if totals.judged_replies > 0 {
            text += &format!(
                " The best estimates add up to {} stale of the {} that held a record which could be judged.",
                count(totals.expected_stale_replies()),
                plural(totals.judged_replies, "reply"),
            );
        }
        if totals.changed > totals.unclear {
            paragraph(&text)
        } else {
            Vec::new()
        }
    }

    fn advice(&self, stale: &[&FreshnessRow]) -> Vec<String> {
        let lags = self.lagging_servers.iter().map(|lagging| {
            format!(
                "{} It gave {}, such as {}. The zone's owner should check that it gets NOTIFY messages and can transfer the zone.",
                lagging.sentence,
                plural(lagging.records, "changing record"),
                lagging.example,
            )
        });
        let mut advice: Vec<String> = lags.take(MAX_ADVICE).collect();

        let is_advised =
            |row: &&&FreshnessRow| row.advised_ttl_s.is_some() && row.freshness < row.target;
        if stale.iter().any(|row| is_advised(&row)) {
            advice.push("Only the zone's owner can set an advised TTL, which is the longest that reaches the target. \
                         --name NAME shows what it costs.".into());
        }
        let others = stale.iter().filter(|row| row.lagging_server.is_none());
        let others = others.filter(|row| {
            row.pool_size.is_some() || row.advice_for.as_deref() == Some("resolver_operator")
        });
        let mut by_advice = BTreeMap::<String, Vec<String>>::new();
        for (row, text) in others.filter_map(|row| Some((row, row.addressed_advice()?))) {
            by_advice
                .entry(text)
                .or_default()
                .push(row.name.to_string());
        }
        for (text, names) in by_advice.into_iter().take(MAX_ADVICE) {
            advice.push(format!(
                "{text} This concerns {}.",
                some_of(names.iter(), 2)
            ));
        }

        let mut shared: Vec<_> = stale
            .iter()
            .filter(|row| row.is_cache_shared())
            .map(|row| &row.cache)
            .collect();
        shared.sort();
        shared.dedup();
        if !shared.is_empty() {
            advice.push(format!(
                "Several caches, or other people's queries, are behind {}, as at a public resolver. Its clients cannot \
                 configure it, and a local cache would add to the age of its answers.",
                some_of(shared.iter(), 3).replace(", ", " and ")
            ));
        }
        advice.iter().flat_map(|text| bullet(text)).collect()
    }
}

fn unclear(rows: &[&FreshnessRow]) -> Option<String> {
    let row = rows.iter().find(|row| row.has(Caveat::PoolOrChanging))?;
    Some(format!(
        "An unclear record, such as {}, may be a large pool, or may change faster than its downloads reveal.",
        row.title()
    ))
}
