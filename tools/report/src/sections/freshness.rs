//! The stalest records, how they change, and what another TTL would do.

use dnsvane_analysis::freshness::{AgeCurve, Caveat, FreshnessRow};
use dnsvane_analysis::words::{duration, percent};
use maud::{Markup, html};

use crate::Content;
use crate::chart::{Axis, Chart, Scale};
use crate::parts::{Cell, left_out, table};

const MAX_CHARTED: usize = 4;

pub(super) fn render(content: &Content) -> Option<Markup> {
    let rows: Vec<_> = content
        .freshness
        .iter()
        .filter(|row| row.is_surely_stale())
        .collect();
    let row = |row: &&FreshnessRow| {
        let (low, high) = row.rounded_interval();
        [
            Cell::text(row.title()),
            Cell::text(&row.cache),
            Cell::text(&row.vantage),
            Cell::text(row.behaviour.as_deref().unwrap_or_default()),
            Cell::fixed(row.freshness, 2),
            Cell::Number(Some(low), format!("{low:.2} to {high:.2}")),
            Cell::count(row.stale_replies.map(|stale| stale.round() as u64)),
            Cell::fixed(row.ttl_mean_s, 0),
            Cell::count(row.advised_ttl_s),
            Cell::share(row.hit_rate),
            Cell::share(row.advised_hit_rate),
            Cell::text(row.caveats.join(", ")),
        ]
    };
    let headings = [
        "record",
        "cache",
        "vantage",
        "behaviour",
        "fresh",
        "95% interval",
        "stale replies",
        "TTL s",
        "advised s",
        "hit rate",
        "if advised",
        "caveats",
    ];
    let caveats = Caveat::ALL.iter().filter(|caveat| {
        rows.iter()
            .any(|row| row.caveats.iter().any(|name| **name == *caveat.name()))
    });
    let charted = rows
        .iter()
        .filter(|row| row.advised_ttl_s.is_some() && row.vantage == rows[0].vantage)
        .take(MAX_CHARTED);
    (content.summary.outcomes.rows() > 0).then(|| html! {
        p { "Freshness is the share of a cache's replies that their source could still have given. " (content.freshness_coverage) }
        @if rows.is_empty() && !content.freshness.is_empty() { p { "No record is shown to have been served stale." } }
        @if let Some(first) = rows.first() {
            (table(headings, rows.iter().map(row)))
            p.quiet { "The advised TTL is the longest that keeps freshness at " (first.target) " or above. Only the zone's owner can set it." }
            (left_out(rows.len(), content.summary.freshness_records, "with the most stale replies at the safe end of their intervals", "The freshness table has them all."))
            ul.quiet { @for caveat in caveats { li { b { (caveat.name()) } ": " (caveat.text()) "." } } }
        }
        @for row in charted {
            h3 { (row.title()) " " span.quiet { "at " (row.cache) ", changing about every " (duration(row.update_interval_s.unwrap_or(0.0))) } }
            div.columns {
                (update_times(row).figure("Time between updates"))
                (by_ttl(row).figure("Freshness by TTL; the orange point is today's, with its interval"))
                (by_hit_rate(row).figure("What freshness costs in hit rate"))
            }
        }
    })
}

fn update_times(row: &FreshnessRow) -> Chart {
    let curve = AgeCurve::from_knots(
        row.age_s.as_deref().unwrap_or_default(),
        row.age_cdf.as_deref().unwrap_or_default(),
    );
    let longest = 4.0 * row.update_interval_s.unwrap_or(1.0);
    let points: Vec<_> = curve
        .update_times()
        .into_iter()
        .filter(|point| point.0 <= longest)
        .collect();
    let mut chart = Chart::small(
        Axis::over("time (s)", Scale::Linear, [0.0, longest]),
        Axis::over("share up to that time", Scale::Linear, [0.0, 1.0]),
    );
    chart.line("line c0", points.iter().copied());
    for &(time, share) in points.iter().step_by(2) {
        chart.dot(
            "c0",
            (time, share),
            2.0,
            &format!("{} within {}", percent(share), duration(time)),
        );
    }
    chart
}

/// `x` gets a TTL and a hit rate.
fn tradeoff(
    row: &FreshnessRow,
    (label, scale): (&'static str, Scale),
    x: impl Fn(f64, f64) -> f64,
) -> Chart {
    let points = row.tradeoffs();
    let place = |point: &dnsvane_analysis::freshness::Tradeoff| {
        (x(point.ttl_s.into(), point.hit_rate), point.freshness)
    };
    let heights = points
        .iter()
        .map(|point| point.freshness)
        .chain([row.freshness_low, 1.0]);
    let mut chart = Chart::small(
        Axis::over(label, scale, points.iter().map(|point| place(point).0)).padded(),
        Axis::over("freshness", Scale::Linear, heights),
    );
    chart.line(
        "rule c4",
        [(chart.x.low, row.target), (chart.x.high, row.target)],
    );
    chart.line("line c0", points.iter().map(place));
    for point in &points {
        chart.dot(
            "c0",
            place(point),
            2.5,
            &format!(
                "TTL {} s: freshness {:.2}, hit rate {}",
                point.ttl_s,
                point.freshness,
                percent(point.hit_rate)
            ),
        );
    }
    let today = x(row.ttl_mean_s, row.hit_rate.unwrap_or(0.0));
    chart.line(
        "line c1",
        [(today, row.freshness_low), (today, row.freshness_high)],
    );
    chart.dot(
        "c1",
        (today, row.freshness),
        4.0,
        &format!("today: {:.2}", row.freshness),
    );
    chart
}

fn by_ttl(row: &FreshnessRow) -> Chart {
    let mut chart = tradeoff(row, ("TTL (s)", Scale::Log), |ttl, _| ttl);
    if let Some(ttl) = row.advised_ttl_s {
        chart.rule("c2", ttl as f64, &format!("advised: {ttl} s"));
    }
    chart
}

fn by_hit_rate(row: &FreshnessRow) -> Chart {
    tradeoff(row, ("hit rate (%)", Scale::Linear), |_, hit_rate| {
        100.0 * hit_rate
    })
}
