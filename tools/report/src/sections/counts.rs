//! Queries by type and transport, and responses by code, for each side.

use dnsvane_analysis::flows::Dimension;
use dnsvane_analysis::summary::SideCounts;
use maud::{Markup, html};

use crate::Content;
use crate::parts::shares;

const TABLES: [(Dimension, &str, [&str; 2]); 3] = [
    (Dimension::Type, "types", ["type", "queries"]),
    (Dimension::Transport, "transports", ["transport", "queries"]),
    (Dimension::Rcode, "response codes", ["code", "responses"]),
];

pub(super) fn render(content: &Content) -> Option<Markup> {
    let summary = &content.summary;
    let (counts, partial) = (&summary.counts, summary.partial_counts());
    let codes = summary.outcomes.rcodes();
    (summary.outcomes.rows() > 0).then(|| html! {
        @if counts.has_both_sides() {
            (tables("Clients'", &counts.clients))
            (tables("Upstream", &counts.upstream))
        } @else {
            (tables("All", &counts.together()))
        }
        @if let Some(partial) = partial {
            p.quiet { "These counts are incomplete: " (partial) ". The response codes below cover everything." }
            div.columns.halves {
                (shares("Response codes", ["code", "responses"], codes.iter().map(|code| code.1).sum(), codes))
            }
        }
    })
}

fn tables(whose: &str, counts: &SideCounts) -> Markup {
    html! { div.columns {
        @for (dimension, title, headings) in TABLES {
            (shares(&format!("{whose} {title}"), headings, counts.total(dimension), counts.ranked(dimension)))
        }
    } }
}
