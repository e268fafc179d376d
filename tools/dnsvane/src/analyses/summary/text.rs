//! The one-screen summary.

use std::path::Path;

use dnsvane_analysis::flows::Dimension::{Rcode, Transport, Type};
use dnsvane_analysis::incidents::Sides;
use dnsvane_analysis::summary::{MAX_RETRIES, SideCounts, Summary};
use dnsvane_capture::{Counter, logs};
use serde::Serialize;

use super::{capture, servers, shares};
use crate::freshness::Totals;
use crate::freshness::text as freshness;
use crate::terminal::{Printable, count, labelled, or_dash, percent, plural, some_of};

#[derive(Serialize)]
pub(crate) struct SummaryText<'a> {
    #[serde(flatten)]
    pub(crate) summary: &'a Summary,
    pub(crate) freshness: Option<&'a Totals>,
    #[serde(skip)]
    pub(crate) output: Option<&'a Path>,
}

fn cut_off_text(summary: &Summary) -> &'static str {
    if summary
        .warnings
        .iter()
        .any(|warning| logs::is_about_queries_only(warning))
    {
        "cut off, or in a log without responses"
    } else {
        "cut off by the end of the capture"
    }
}

fn when(condition: bool, text: String) -> String {
    if condition { text } else { String::new() }
}

/// The counts that are not zero, each before its meaning.
pub(super) fn listed<'a>(counts: impl IntoIterator<Item = (u64, &'a str)>) -> String {
    let present = counts.into_iter().filter(|(number, _)| *number > 0);
    present
        .map(|(number, text)| format!("{} {text}", count(number)))
        .collect::<Vec<_>>()
        .join(", ")
}

impl Printable for SummaryText<'_> {
    fn lines(&self) -> Vec<String> {
        self.body(None, true)
    }
}

impl SummaryText<'_> {
    /// If both sides of some resolver are seen, `sides` takes the place of the totals that would mix them.
    /// With `names_freshness`, the text on freshness says which command gives more.
    pub(super) fn body(&self, sides: Option<&Sides>, names_freshness: bool) -> Vec<String> {
        let sides = sides.filter(|sides| !sides.resolvers.is_empty());
        let traffic = sides.map_or_else(
            || [self.totals(), self.counts()].concat(),
            |sides| self.sides(sides),
        );
        let mut lines = Vec::new();
        for (label, text) in [capture::lines(self.summary), traffic, self.troubles()].concat() {
            lines.extend(
                labelled(label, &text)
                    .into_iter()
                    .filter(|_| !text.is_empty()),
            );
        }
        if !self.summary.servers.is_empty() {
            lines.push(String::new());
            lines.extend(servers::table(self.summary, sides).lines());
            lines.push(String::new());
            lines.extend(self.freshness(names_freshness));
        }
        lines
    }

    fn sides(&self, sides: &Sides) -> Vec<(&'static str, String)> {
        let (outcomes, lookups) = (&self.summary.outcomes, &self.summary.lookups);
        let rest = listed([
            (lookups.resend, "resend"),
            (lookups.failover, "failover"),
            (lookups.tcp_fallback, "TCP fallback"),
            (outcomes.truncated, "truncated"),
            (outcomes.late, "late"),
            (outcomes.duplicate, "duplicate"),
            (outcomes.unrequested, "unrequested"),
            (outcomes.icmp_errors, "ICMP error"),
            (outcomes.evicted, "evicted"),
            (outcomes.cut_off, cut_off_text(self.summary)),
        ]);
        // The sentences have the response codes already.
        let counts = &self.summary.counts;
        let asked = |side| shares::line("", side, &[Type, Transport]);
        vec![
            ("Clients", sides.clients_sentence().unwrap_or_default()),
            ("  asked", asked(&counts.clients)),
            ("Upstream", sides.upstream_sentence().unwrap_or_default()),
            ("  asked", asked(&counts.upstream)),
            ("Both sides", rest),
        ]
    }

    /// What goes below the totals. A lone side needs no name, and its response codes are among them.
    fn counts(&self) -> Vec<(&'static str, String)> {
        let counts = &self.summary.counts;
        if !counts.has_both_sides() {
            return vec![(
                "Types",
                shares::line("", &counts.together(), &[Type, Transport]),
            )];
        }

        let line = |side: &SideCounts| {
            let opening = format!("{}: ", count(side.total(Type)));
            shares::line(&opening, side, &[Type, Transport, Rcode])
        };
        vec![
            ("Clients", line(&counts.clients)),
            ("Upstream", line(&counts.upstream)),
        ]
    }

    fn totals(&self) -> Vec<(&'static str, String)> {
        let (outcomes, lookups) = (&self.summary.outcomes, &self.summary.lookups);
        let unanswered = format!("unanswered ({})", or_dash(outcomes.loss(), percent));
        let fates = [
            (outcomes.answered, "answered"),
            (outcomes.unanswered, &unanswered),
            (outcomes.cut_off, cut_off_text(self.summary)),
            (outcomes.evicted, "evicted"),
            (outcomes.icmp_errors, "with an ICMP error"),
        ];
        let responses = outcomes.rcodes().map(|(code, number)| (number, code));
        let odd = [
            (outcomes.truncated, "truncated"),
            (outcomes.late, "late"),
            (outcomes.duplicate, "duplicate"),
            (outcomes.unrequested, "unrequested"),
        ];
        let with = |whole: String, joint: &str, detail: String| {
            if detail.is_empty() {
                whole
            } else {
                format!("{whole}{joint}{detail}")
            }
        };
        let retried = |retries: std::ops::RangeInclusive<u64>| {
            lookups
                .by_retries
                .range(retries)
                .map(|(_, number)| number)
                .sum()
        };
        let by_retries = listed([
            (retried(1..=1), "once"),
            (retried(2..=2), "twice"),
            (retried(3..=MAX_RETRIES), "more often"),
        ]);
        let kinds = listed([
            (lookups.resend, "resend"),
            (lookups.failover, "failover"),
            (lookups.tcp_fallback, "TCP fallback"),
        ]);
        let retries = match lookups.retried() {
            0 => "none retried".into(),
            retried => format!(
                "{} retried ({}): {by_retries}; by kind: {kinds}",
                count(retried),
                percent(retried as f64 / lookups.total as f64)
            ),
        };
        vec![
            (
                "Queries",
                when(
                    outcomes.queries > 0,
                    with(count(outcomes.queries), ": ", listed(fates)),
                ),
            ),
            (
                "Responses",
                with(listed(responses), "; of those ", listed(odd)),
            ),
            (
                "Lookups",
                when(
                    lookups.total > 0,
                    format!("{}, {retries}", count(lookups.total)),
                ),
            ),
        ]
    }

    fn troubles(&self) -> Vec<(&'static str, String)> {
        let one_way = self.summary.one_way();
        let has_log = [Counter::Dnstap, Counter::Cdns]
            .iter()
            .any(|fate| self.summary.counter(fate.name()) > 0);
        let cause = if has_log {
            "silent, or not logged"
        } else {
            "silent, or routed past the tap"
        };
        let names = one_way.iter().map(|server| {
            format!(
                "{} (only {})",
                server.server,
                server.one_way.unwrap_or_default()
            )
        });
        vec![
            ("Counts", self.summary.partial_counts().unwrap_or_default()),
            ("Resent", self.summary.hidden_loss().unwrap_or_default()),
            ("TCP", self.summary.tcp_failures().unwrap_or_default()),
            (
                "One way",
                when(
                    !one_way.is_empty(),
                    format!("{}: {cause}, so loss cannot be judged", some_of(names, 2)),
                ),
            ),
        ]
    }

    fn freshness(&self, names_command: bool) -> Vec<String> {
        let summary = self.summary;
        let mut lines = Vec::new();
        if let Some(grid) = freshness::stalest(&summary.stalest) {
            lines.extend(grid.lines());
        }
        let more = self
            .output
            .map(|folder| format!("`dnsvane freshness {}`", folder.display()));
        let text = match (self.freshness, more) {
            (_, None) => "add -o DIR to write the tables and estimate it".into(),
            (Some(totals), Some(more)) if totals.changed > 0 && names_command => {
                format!(
                    "{} For TTL advice, run {more}.",
                    freshness::coverage(totals)
                )
            }
            (Some(totals), _) => freshness::coverage(totals),
            (None, Some(more)) if summary.freshness_records == 0 => {
                format!("no estimates are stored; {more} makes them, or says why not")
            }
            (None, Some(_)) if !names_command => {
                format!("{} stored", plural(summary.freshness_records, "estimate"))
            }
            (None, Some(more)) => format!(
                "{} stored; {more} pools the dataset and advises on TTLs",
                plural(summary.freshness_records, "estimate")
            ),
        };
        lines.extend(labelled("Freshness", &text));
        lines
    }
}
