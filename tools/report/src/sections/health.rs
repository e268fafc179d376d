//! How far the capture can be trusted.

use dnsvane_analysis::words::{count, inert, some_of};
use maud::{Markup, html};

use crate::Content;
use crate::parts::{left_out, shares};

const MAX_WARNINGS: usize = 10;

pub(super) fn render(content: &Content) -> Option<Markup> {
    let summary = &content.summary;
    let outcomes = &content.summary.outcomes;
    let one_way = summary.one_way();
    let missed: Vec<_> = summary
        .other_servers
        .iter()
        .filter(|(_, metered)| !**metered)
        .map(|(server, _)| server)
        .collect();
    let statuses = [
        ("answered", outcomes.answered),
        ("unanswered", outcomes.unanswered),
        ("cut off by the capture's end", outcomes.cut_off),
        ("evicted from a full table", outcomes.evicted),
        ("late response", outcomes.late),
        ("duplicate response", outcomes.duplicate),
        ("response with no query", outcomes.unrequested),
    ];
    Some(html! {
        @if content.problems.is_empty() && summary.warnings.is_empty() && one_way.is_empty() && summary.tap_loss.is_none() {
            p { "No drop, damage or full table was recorded, and no server was seen in one direction only." }
        }
        ul {
            @if let Some(tap) = &summary.tap_loss { li.trouble { "It seems that " (tap.sentence()) "." } }
            @for (text, number) in &content.problems { li.trouble { (count(*number)) " " (text) "." } }
            @for warning in summary.warnings.iter().take(MAX_WARNINGS) { li.trouble { (inert(warning)) } }
            @if !one_way.is_empty() {
                li.trouble { "Seen in one direction only, so either silent or routed past the tap, and loss cannot be judged: " (some_of(one_way.iter().map(|server| &server.server), 8)) "." }
            }
            @if !missed.is_empty() { li { "DNS on other ports was seen but not metered: " (some_of(missed.iter(), 8)) "." } }
        }
        (left_out(MAX_WARNINGS, summary.warnings.len() as u64 + summary.notes_left_out, "first warnings", "The runs table has them all."))
        div.columns {
            (shares("Packets", ["kind", "packets"], summary.counter("packets"), content.fates.iter().cloned()))
            (shares("Transactions", ["status", "rows"], outcomes.rows(), statuses))
        }
    })
}
