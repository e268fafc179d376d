//! The time line of incidents. Each of its rows opens to the evidence.

use dnsvane_analysis::incidents::IncidentRow;
use dnsvane_analysis::words::{inert, some_of};
use maud::{Markup, html};

use crate::Content;
use crate::chart::{Axis, Scale, seconds};
use crate::parts::left_out;

const MAX_INCIDENTS: usize = 50;
const MAX_ADDRESSES: usize = 8;
/// So many labels of time fit a phone.
const MAX_TICKS: f64 = 5.5;

pub(super) fn render(content: &Content) -> Option<Markup> {
    if content.summary.outcomes.rows() == 0 {
        return None;
    }
    let Some(explanation) = &content.explanation else {
        return Some(
            html! { p { "Incidents were not looked for, since the dataset has no transactions table." } },
        );
    };
    let incidents = &explanation.incidents;
    Some(html! {
        p { (explanation.headline()) }
        @for limit in &explanation.limits { p.quiet { (inert(limit)) } }
        @if !incidents.is_empty() { (time_line(content, incidents)) }
        (left_out(MAX_INCIDENTS, incidents.len() as u64, "worst incidents", "dnsvane explain --top lists more."))
    })
}

fn time_line(content: &Content, incidents: &[IncidentRow]) -> Markup {
    let summary = &content.summary;
    let ends = [summary.first_time, summary.last_time];
    let axis = Axis::over("", Scale::Time, ends.into_iter().flatten().map(seconds));
    let [first_day, last_day] = ends.map(|time| time.map(|time| time.day()));
    let has_many_sensors = summary.sensors.len() > 1;

    html! {
        p.quiet { "The worst comes first. Click an incident for its evidence. A bar is red if lookups failed, and blue otherwise. It trails off if no end was seen." }
        div.timeline {
            div.times.quiet { div {
                @for (time, label) in axis.ticks(MAX_TICKS) {
                    span style={ "left:" (percent_along(axis, time)) "%" } { (label) }
                }
            } }
            @for (index, incident) in incidents.iter().take(MAX_INCIDENTS).enumerate() {
                @let when = incident.when(first_day != last_day);
                details open[index == 0] {
                    summary {
                        span.what {
                            b { (incident.incident) ". " (inert(&incident.summary)) }
                            span.quiet { (when) @if let Some(harm) = incident.harm() { ": " (harm) } }
                        }
                        (bar(axis, incident, &when))
                    }
                    (evidence(incident, has_many_sensors))
                }
            }
        }
    }
}

fn percent_along(axis: Axis, time: f64) -> f64 {
    (axis.share(time).clamp(0.0, 1.0) * 1000.0).round() / 10.0
}

fn bar(axis: Axis, incident: &IncidentRow, tip: &str) -> Markup {
    let [from, to] =
        [incident.first_time, incident.last_time].map(|time| percent_along(axis, seconds(time)));
    let place = format!("left:{from}%;width:{:.1}%", to - from);
    let colour = if incident.lookups_failed > 0 {
        "bad"
    } else {
        "c0"
    };
    html! {
        span.track {
            @if incident.ongoing { span class={ "trail " (colour) } style={ "left:" (to) "%;right:0" } {} }
            span class=(colour) style=(place) title=(tip) {}
        }
    }
}

fn evidence(incident: &IncidentRow, has_many_sensors: bool) -> Markup {
    let sensor = Some(&*incident.sensor).filter(|_| has_many_sensors);
    let facts = [
        ("Evidence", &*incident.evidence),
        ("What to do", &*incident.advice),
        ("Zone", incident.zone.as_deref().unwrap_or_default()),
        ("Servers", &some_of(incident.servers.iter(), MAX_ADDRESSES)),
        ("Clients", &some_of(incident.clients.iter(), MAX_ADDRESSES)),
        ("Resolver", incident.resolver.as_deref().unwrap_or_default()),
        ("Sensor", sensor.unwrap_or_default()),
    ];
    html! {
        dl { @for (label, text) in facts { @if !text.is_empty() { dt.quiet { (label) } dd { (inert(text)) } } } }
    }
}
