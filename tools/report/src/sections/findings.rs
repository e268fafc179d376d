//! What matters, in words.

use dnsvane_analysis::incidents::Sides;
use dnsvane_analysis::latency::FindingKind;
use dnsvane_analysis::summary::Summary;
use dnsvane_analysis::words::{count, milliseconds, percent, plural};
use dnsvane_distributions::proportion::wilson;
use maud::{Markup, html};

use super::sides;
use crate::Content;
use crate::parts::{left_out, tiles};

const MAX_OF_A_KIND: usize = 3;
/// A share of loss, failures or retries is trouble when even the low end of its interval is above this.
const TROUBLE: f64 = 0.01;

fn is_trouble(part: u64, whole: u64) -> bool {
    part >= 5 && wilson((part as f64 / whole as f64).min(1.0), whole as f64).0 > TROUBLE
}

fn troubles(content: &Content) -> Vec<String> {
    let Summary {
        outcomes, lookups, ..
    } = &content.summary;
    let lossy = content.summary.lossiest().into_iter().filter(|server| {
        is_trouble(
            server.own_lost().unwrap_or(0),
            server.outcomes.answered + server.outcomes.unanswered,
        )
    });
    let mut troubles: Vec<String> = (lossy.take(MAX_OF_A_KIND))
        .map(|server| {
            let explanation = content.explanation.as_ref();
            if let Some(burst) = explanation.and_then(|found| found.loss_burst(&server.server)) {
                return format!("{} UTC.", burst.sentence());
            }
            let [loss, low, high] = [server.loss, server.loss_low, server.loss_high]
                .map(|share| percent(share.unwrap_or(0.0)));
            format!(
                "{} left {} unanswered, a loss of {loss} (95% interval {low} to {high}).",
                server.server,
                plural(server.outcomes.unanswered, "query")
            )
        })
        .collect();
    let shares = match sides::both(content) {
        Some(Sides {
            clients, upstream, ..
        }) => vec![
            (
                clients.servfail,
                clients.queries,
                "lookups by clients got SERVFAIL",
            ),
            (
                upstream.servfail,
                upstream.queries,
                "upstream queries got SERVFAIL",
            ),
            (
                lookups.retried(),
                lookups.total,
                "lookups, counting both sides, needed a retry",
            ),
        ],
        None => vec![
            (
                outcomes.servfail,
                outcomes.responses,
                "responses were SERVFAIL",
            ),
            (lookups.retried(), lookups.total, "lookups needed a retry"),
        ],
    };
    for (part, whole, what) in shares {
        if is_trouble(part, whole) {
            let share = percent(part as f64 / whole as f64);
            troubles.push(format!(
                "{} of {} {what} ({share}).",
                count(part),
                count(whole)
            ));
        }
    }

    let mut lagging: Vec<_> = content
        .freshness
        .iter()
        .filter_map(|row| row.lag_sentence())
        .collect();
    lagging.sort();
    lagging.dedup();
    troubles.extend(lagging.into_iter().take(MAX_OF_A_KIND));

    let too_stale = content
        .freshness
        .iter()
        .filter(|row| row.freshness_high < row.target && row.lagging_server.is_none());
    for row in too_stale.take(MAX_OF_A_KIND) {
        let advice = row.addressed_advice().map(|advice| format!(" {advice}"));
        let [stale, low, high] = [row.freshness, row.freshness_high, row.freshness_low]
            .map(|fresh| format!("{:.0}%", 100.0 * (1.0 - fresh)));

        troubles.push(format!(
            "{} serves a stale {} {} in about {stale} of replies (95% interval {low} to {high}).{}",
            row.cache,
            row.name,
            row.rtype,
            advice.unwrap_or_default()
        ));
    }

    troubles
}

pub(super) fn render(content: &Content) -> Option<Markup> {
    let Summary {
        outcomes,
        lookups,
        servers,
        ..
    } = &content.summary;
    if outcomes.rows() == 0 {
        return Some(
            html! { p { "No DNS was found in these packets. The next section says what they were." } },
        );
    }
    let notable: Vec<_> = content
        .findings
        .iter()
        .filter(|finding| finding.kind != FindingKind::OneMode)
        .collect();
    let shown: Vec<_> = notable
        .chunk_by(|a, b| a.kind == b.kind)
        .flat_map(|kind| kind.iter().take(MAX_OF_A_KIND))
        .collect();
    let (changes, shapes): (Vec<&&&_>, Vec<_>) = shown
        .iter()
        .partition(|finding| finding.kind <= FindingKind::Shift);
    let troubles = troubles(content);
    let has_incidents =
        (content.explanation.as_ref()).is_some_and(|found| !found.incidents.is_empty());
    // A server that is seen in one direction only may be dead.
    let is_calm = changes.is_empty()
        && troubles.is_empty()
        && !has_incidents
        && content.summary.one_way().is_empty();
    let slowest = content.summary.slowest();
    let totals = [
        (count(outcomes.queries), "queries"),
        (outcomes.loss().map_or("–".into(), percent), "unanswered"),
        (
            if lookups.total > 0 {
                percent(lookups.retried() as f64 / lookups.total as f64)
            } else {
                "–".into()
            },
            "of lookups retried",
        ),
        (
            count(servers.len() as u64),
            if servers.len() == 1 {
                "server"
            } else {
                "servers"
            },
        ),
        (
            count(content.summary.freshness_records),
            if content.summary.freshness_records == 1 {
                "freshness estimate"
            } else {
                "freshness estimates"
            },
        ),
    ];
    Some(html! {
        @if sides::both(content).is_none() { (tiles(totals)) }
        ul {
            @if has_incidents { li.trouble { "Start with the " a href="#incidents" { "incidents" } " above." } }
            @for finding in &changes { li.trouble { (finding.text) } }
            @for trouble in &troubles { li.trouble { (trouble) } }
            @for finding in &shapes { li { (finding.text) } }
            @if let [slowest, _, ..] = slowest[..] {
                li { (slowest.server) " is the slowest server, with a median of " (milliseconds(slowest.p50_ms.unwrap_or(0.0))) " ms over " (plural(slowest.samples, "response")) "." }
            }
            @if content.explained_flows == 0 {
                li { "No server has enough response times for a finding about its latency." }
            } @else if is_calm {
                li { "Nothing calls for action: no server changed its level, and loss, failures and retries are not clearly above 1%." }
            }
        }
        (left_out(shown.len(), notable.len() as u64, "latency findings that concern the most traffic", "dnsvane latency lists them all."))
    })
}
