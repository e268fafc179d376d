//! Every server's figures, and strip charts on a shared time axis.

use dnsvane_analysis::summary::Server;
use dnsvane_analysis::traffic::{Slot, Strip};
use dnsvane_analysis::words::{milliseconds, percent, plural};
use maud::{Markup, html};

use crate::Content;
use crate::chart::{Axis, Chart, Scale, seconds};
use crate::parts::{Cell, left_out, table};

const BUSIEST: usize = 200;
const WORST: usize = 50;

pub(super) fn render(content: &Content) -> Option<Markup> {
    let summary = &content.summary;
    let mut shown: Vec<&Server> = summary.servers.iter().take(BUSIEST).collect();
    for server in summary
        .slowest()
        .into_iter()
        .take(WORST)
        .chain(summary.lossiest().into_iter().take(WORST))
    {
        if !shown.iter().any(|other| other.server == server.server) {
            shown.push(server);
        }
    }
    let row = |server: &&Server| {
        let name = server
            .server_name
            .as_ref()
            .map(|name| format!(" ({name})"))
            .unwrap_or_default();
        let [p25, p50, p75, p95, p99] = [
            server.p25_ms,
            server.p50_ms,
            server.p75_ms,
            server.p95_ms,
            server.p99_ms,
        ]
        .map(Cell::ms);
        let queries = Cell::count(server.outcomes.queries);
        let lost = Cell::count(server.own_lost());
        [
            Cell::text(format!("{}{name}", server.server)),
            queries,
            lost,
            Cell::share(server.own_loss),
            Cell::count(server.outcomes.answered_after_loss),
            Cell::count(server.outcomes.servfail),
            p25,
            p50,
            p75,
            p95,
            p99,
        ]
    };
    let time = Axis::over(
        "time (UTC)",
        Scale::Time,
        summary
            .first_time
            .into_iter()
            .chain(summary.last_time)
            .map(seconds),
    );
    (!shown.is_empty()).then(|| html! {
        @if !content.strips.is_empty() {
            p.quiet {
                span.key.c0 { "median, in a band from quartile to quartile" } " "
                span.key.bad { "loss; the full height is 100%" } " " span.key.c1 { "shift" }
            }
            div.scroll { @for strip in &content.strips { (chart(content, strip, time)) } }
            (left_out(content.strips.len(), summary.servers.len() as u64, "servers that shifted or were busiest", "One with under ten queries gets no chart."))
        }
        h3 { "Loss and response time" }
        @for sentence in summary.hidden_loss().into_iter().chain(summary.tcp_failures()) { p { (sentence) "." } }
        @if summary.tap_loss.is_some_and(|tap| tap.is_symmetric) {
            p { "The table leaves out the loss that the capture's own gaps explain. The charts include it." }
        }
        (table(["server", "queries", "lost", "loss", "answered on a resend", "SERVFAIL", "p25 ms", "median ms", "p75 ms", "p95 ms", "p99 ms"], shown.iter().map(row)))
        (left_out(shown.len(), summary.servers.len() as u64, "busiest, slowest and lossiest servers", "The flows table has them all."))
    })
}

fn chart(content: &Content, strip: &Strip, time: Axis) -> Markup {
    let quartiles = strip
        .slots
        .iter()
        .filter_map(|slot| slot.quartiles)
        .flatten();
    let mut chart = Chart::wide(
        time,
        Axis::over("RTT (ms)", Scale::Linear, quartiles.chain([0.0])).padded(),
    );
    let middle = |slot: &Slot| seconds(slot.start).midpoint(seconds(slot.end));
    // A line is not drawn across a time with no answers.
    for run in strip
        .slots
        .split(|slot| slot.quartiles.is_none())
        .filter(|run| !run.is_empty())
    {
        let along = |quartile: usize| {
            let at = move |slot: &Slot, time| {
                (
                    time,
                    slot.quartiles.map_or(0.0, |quartiles| quartiles[quartile]),
                )
            };
            let first = &run[0];
            let last = &run[run.len() - 1];
            [at(first, seconds(first.start))]
                .into_iter()
                .chain(run.iter().map(move |slot| at(slot, middle(slot))))
                .chain([at(last, seconds(last.end))])
        };
        let [lower, median, upper] = [0, 1, 2].map(along);
        chart.area("band c0", lower.chain(upper.rev()));
        chart.line("line c0", median);
    }
    for slot in strip.slots.iter().filter(|slot| slot.judged > 0) {
        let ends = (seconds(slot.start), seconds(slot.end));
        let loss = slot.lost as f64 / slot.judged as f64;
        let times = slot
            .quartiles
            .map(|quartiles| quartiles.map(milliseconds))
            .map(|[low, median, high]| format!("\nmedian {median} ms, quartiles {low} to {high}"));
        let tip = format!(
            "{}\n{}, {} lost{}",
            slot.start.format("%F %T"),
            plural(slot.judged, "query"),
            percent(loss),
            times.unwrap_or_default()
        );
        if slot.lost > 0 {
            chart.bar("bar bad", ends, chart.y.at(loss.max(0.015)), &tip);
        }
        chart.bar("hover", ends, chart.y.high, &tip);
    }
    let shifts: Vec<_> = content
        .shifts
        .iter()
        .filter(|shift| shift.server == strip.server)
        .take(40)
        .collect();
    for shift in &shifts {
        let is_clear = shifts.len() <= 4 && time.share(seconds(shift.time)) > 0.25;
        let label = format!(
            "{} → {} ms",
            milliseconds(shift.before_ms),
            milliseconds(shift.after_ms)
        );
        chart.rule(
            "c1",
            seconds(shift.time),
            if is_clear { &label } else { "" },
        );
    }
    chart.heading(&strip.server);
    html! { figure { (chart.svg(&format!("Response time and loss of {} over time", strip.server))) } }
}
