//! A resolver's two sides: what its clients got, and then what it got from upstream.

use dnsvane_analysis::incidents::{Side, Sides};
use dnsvane_analysis::words::{count, milliseconds, percent};
use maud::{Markup, html};

use crate::Content;
use crate::parts::tiles;

/// The sides, if the capture shows both of some resolver, so that totals would mix them.
pub(super) fn both(content: &Content) -> Option<&Sides> {
    let sides = &content.explanation.as_ref()?.sides;
    (!sides.resolvers.is_empty()).then_some(sides)
}

pub(super) fn render(content: &Content) -> Option<Markup> {
    let sides = both(content)?;
    let mut clients = figures(&sides.clients, "lookups");
    if let Some(rate) = sides.hit_rate() {
        clients.insert(1, (percent(rate), "from the cache"));
    }
    Some(html! {
        h3 { "What clients got" }
        (tiles(clients))
        h3 { "What came from upstream" }
        (tiles(figures(&sides.upstream, "queries")))
        p.quiet { "A wait runs from the first send to the response. Totals further down count both sides together, unless they name one." }
    })
}

fn figures(side: &Side, unit: &'static str) -> Vec<(String, &'static str)> {
    let share = |part: u64| percent(part as f64 / side.queries as f64);
    let mut figures = vec![
        (count(side.queries), unit),
        (share(side.unanswered), "unanswered"),
        (share(side.servfail + side.refused), "SERVFAIL or REFUSED"),
    ];
    if let Some(waits) = side.waits_ms {
        let waits = waits.map(|wait| format!("{} ms", milliseconds(wait)));
        figures.extend(
            waits
                .into_iter()
                .zip(["median wait", "p95 wait", "p99 wait"]),
        );
    }
    figures
}
