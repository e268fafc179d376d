//! One self-contained HTML page: inline SVG, one small script, and no use of the network.
//!
//! All text goes through the template's escaping, so names from the wire stay text.
//!
//! ```
//! let page = dnsvane_report::render(&dnsvane_report::Report::default());
//! assert!(page.contains("No DNS was found"));
//! ```
//!
//! The fields hidden from this documentation serve dnsvane's own crates and may change in any release.

mod chart;
mod parts;
mod sections;

use dnsvane_analysis::cache::PlanRow;
use dnsvane_analysis::freshness::FreshnessRow;
use dnsvane_analysis::incidents::Explanation;
use dnsvane_analysis::latency::{Explained, Finding, ShiftRow};
use dnsvane_analysis::replication::{CurveRow, ReplicationRow};
use dnsvane_analysis::summary::Summary;
use dnsvane_analysis::traffic::{Busiest, Strip};
use dnsvane_analysis::words::{count, plural, some_of, span};
use maud::{DOCTYPE, Markup, PreEscaped, html};

/// Everything that the page shows. Each list is in order of importance, and the page takes what fits.
#[derive(Default)]
#[non_exhaustive]
pub struct Report {
    #[doc(hidden)]
    pub content: Content,
}

#[doc(hidden)]
#[derive(Default)]
pub struct Content {
    pub title: String,
    pub summary: Summary,
    /// The incidents and a resolver's two sides. `None` if the dataset has no transactions.
    pub explanation: Option<Explanation>,
    /// What the next command is for, and that command.
    pub next: Option<(String, String)>,
    /// What became of the packets, and what went wrong, each with its meaning.
    pub fates: Vec<(String, u64)>,
    pub problems: Vec<(String, u64)>,
    pub strips: Vec<Strip>,
    pub domains: Busiest,
    pub clients: Busiest,
    pub findings: Vec<Finding>,
    pub flows: Vec<Explained>,
    pub explained_flows: u64,
    pub shifts: Vec<ShiftRow>,
    pub freshness: Vec<FreshnessRow>,
    /// How many records could be estimated, as a sentence.
    pub freshness_coverage: String,
    pub cache_plans: Vec<PlanRow>,
    pub replication_plans: Vec<ReplicationRow>,
    pub replication_curve: Vec<CurveRow>,
}

/// How many strip charts the page has room for.
#[doc(hidden)]
pub const MAX_STRIPS: usize = 12;
#[doc(hidden)]
pub const MAX_RECORDS: usize = 100;

pub fn render(Report { content }: &Report) -> String {
    let sections: Vec<(&str, &str, Markup)> = sections::ALL
        .iter()
        .filter_map(|(id, title, render)| Some((*id, *title, render(content)?)))
        .collect();
    let summary = &content.summary;
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";
                link rel="icon" href="data:,";
                title { "DNS report: " (content.title) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                header {
                    h1 { "DNS report: " (content.title) }
                    p.quiet {
                        @if let Some((first, last)) = summary.first_time.zip(summary.last_time) { (span(first, last)) " · " }
                        (plural(summary.counter("packets"), "packet")) " · "
                        @if summary.sensors.len() > 1 { (count(summary.sensors.len() as u64)) " sensors: " } @else { "sensor " }
                        (some_of(summary.sensors.iter(), 5))
                    }
                    nav { @for (id, title, _) in &sections { a href={ "#" (id) } { (title) } } }
                }
                main { @for (id, title, body) in &sections { section id=(id) { h2 { (title) } (body) } } }
                footer.quiet { "Made by dnsvane " (env!("CARGO_PKG_VERSION")) ". Times are UTC. Point at a chart for its values, and click a column's heading to sort." }
                script { (PreEscaped(include_str!("sort.js"))) }
            }
        }
    };
    page.into_string()
}
