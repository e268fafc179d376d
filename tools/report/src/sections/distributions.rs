//! For each busy server: a histogram with its modes and fits, a Q-Q plot, and the values in order of arrival.

use dnsvane_analysis::Micros;
use dnsvane_analysis::latency::{Explained, ModeRow};
use dnsvane_analysis::words::{milliseconds, percent, plural};
use maud::{Markup, html};

use crate::Content;
use crate::chart::{Axis, COLOURS, Chart, Scale, seconds};
use crate::parts::{Cell, left_out, table};

const MAX_SERVERS: usize = 12;
const MAX_DOTS: usize = 500;
const QUANTILES: usize = 50;

pub(super) fn render(content: &Content) -> Option<Markup> {
    let flows = &content.flows[..content.flows.len().min(MAX_SERVERS)];
    (!flows.is_empty()).then(|| {
        html! {
            @for flow in flows { (server(flow, content.summary.sensors.len() > 1)) }
            (left_out(flows.len(), content.explained_flows, "busiest servers", "The modes table has them all."))
        }
    })
}

fn server(flow: &Explained, names_sensor: bool) -> Markup {
    let whole: Vec<&ModeRow> = flow
        .modes
        .iter()
        .filter(|mode| mode.client_net.is_none())
        .collect();
    let windows = whole.chunk_by(|a, b| a.window_start == b.window_start);
    let modes = windows
        .clone()
        .max_by_key(|modes| modes.iter().map(|mode| mode.samples).sum::<u64>())
        .unwrap_or_default();
    let is_within = |time: &Micros| {
        modes
            .first()
            .is_none_or(|mode| (mode.window_start..=mode.window_end).contains(time))
    };
    let values = sorted(flow.chart.iter().filter(|(time, _)| is_within(time)));
    let when = if windows.count() > 1 {
        ", in its longest steady stretch"
    } else {
        ""
    };
    let row = |mode: &ModeRow| {
        let what = mode
            .client_net
            .as_ref()
            .or(mode.role.as_ref())
            .map(|what| format!(" ({})", what.replace('_', " ")))
            .unwrap_or_default();
        let fit = mode.nearest_fit();
        let law = fit.filter(|_| mode.best_fit.is_some()).map(|fit| fit.law);
        [
            Cell::text(format!("{}{what}", mode.mode)),
            Cell::text(mode.window_start.format("%F %T")),
            Cell::count(mode.samples),
            Cell::share(mode.share),
            Cell::ms(mode.median_ms),
            Cell::text(mode.best_fit.as_deref().unwrap_or("none fits")),
            Cell::fixed(law.map(|law| law.shape).filter(|&shape| shape > 0.0), 2),
            Cell::ms(law.map(|law| law.location)),
            Cell::ms(law.map(|law| law.scale)),
            Cell::fixed(fit.map(|fit| fit.ks), 3),
        ]
    };
    let headings = [
        "mode",
        "from",
        "values",
        "share",
        "median ms",
        "best fit",
        "shape",
        "location ms",
        "scale ms",
        "KS distance",
    ];
    html! {
        h3 { (flow.server) " " span.quiet { (plural(flow.count, "response time")) @if names_sensor { ", seen by " (flow.sensor) } } }
        div.columns {
            (histogram(&values, modes).figure(&format!("Histogram, modes and nearest fitted density{when}")))
            (quantiles(&values, modes).figure("Q-Q plot: a perfect fit lies on the line"))
            (arrivals(flow).figure("In order of arrival"))
        }
        @if !flow.modes.is_empty() { (table(headings, flow.modes.iter().take(24).map(row))) }
    }
}

fn sorted<'a>(values: impl Iterator<Item = &'a (Micros, f64)>) -> Vec<f64> {
    let mut values: Vec<f64> = values.map(|value| value.1).collect();
    values.sort_by(f64::total_cmp);
    values
}

/// Covers all but the outermost half percent, and is logarithmic if that is a wide range.
fn axis(label: &'static str, sorted: &[f64]) -> Axis {
    let ends = [
        sorted.len() / 200,
        sorted.len().saturating_sub(1 + sorted.len() / 200),
    ]
    .map(|rank| sorted.get(rank).copied().unwrap_or(0.0));
    let [low, high] = ends;

    let scale = if low > 0.0 && high > 25.0 * low {
        Scale::Log
    } else {
        Scale::Linear
    };
    Axis::over(label, scale, ends).padded()
}

fn histogram(values: &[f64], modes: &[&ModeRow]) -> Chart {
    let x = axis("RTT (ms)", values);
    let bins = (1.5 * (values.len() as f64).sqrt())
        .clamp(10.0, 56.0)
        .round();
    let below =
        |ms: f64| values.partition_point(|&value| value < ms) as f64 / values.len().max(1) as f64;
    let edges = |bin: f64| (x.at(bin / bins), x.at((bin + 1.0) / bins));
    let bars: Vec<_> = (0..bins as u32)
        .map(|bin| edges(bin.into()))
        .map(|(from, to)| ((from, to), below(to) - below(from)))
        .collect();
    let fitted = |(from, to): (f64, f64)| -> f64 {
        modes
            .iter()
            .filter_map(|mode| {
                mode.nearest_fit()
                    .map(|fit| mode.share * (fit.law.share(to) - fit.law.share(from)))
            })
            .sum()
    };
    let curve: Vec<_> = (0..=4 * (bins as u32 - 1))
        .map(|step| f64::from(step) / 4.0)
        .map(|bin| (x.at((bin + 0.5) / bins), 100.0 * fitted(edges(bin))))
        .collect();
    let heights = bars
        .iter()
        .map(|bar| 100.0 * bar.1)
        .chain(curve.iter().map(|point| point.1))
        .chain([0.0]);
    let mut chart = Chart::small(
        x,
        Axis::over("share of values (%)", Scale::Linear, heights).padded(),
    );
    for ((from, to), share) in bars.into_iter().filter(|bar| bar.1 > 0.0) {
        chart.bar(
            "bar c0",
            (from, to),
            100.0 * share,
            &format!(
                "{} to {} ms: {}",
                milliseconds(from),
                milliseconds(to),
                percent(share)
            ),
        );
    }
    if curve.iter().any(|point| point.1 > 0.0) {
        chart.line("line c1", curve);
    }
    for mode in modes {
        chart.rule("c4", mode.median_ms, &milliseconds(mode.median_ms));
    }
    chart
}

fn quantiles(values: &[f64], modes: &[&ModeRow]) -> Chart {
    let mut chart = Chart::small(
        axis("fitted quantile (ms)", values),
        axis("measured quantile (ms)", values),
    );
    chart.line(
        "rule c4",
        [(chart.x.low, chart.x.low), (chart.x.high, chart.x.high)],
    );
    for (mode, colour) in modes.iter().zip(COLOURS.iter().cycle()) {
        let own = &values[values.partition_point(|&value| value < mode.min_ms)
            ..values.partition_point(|&value| value <= mode.max_ms)];
        let Some(fit) = mode.nearest_fit() else {
            continue;
        };

        let points = own.len().min(QUANTILES);
        for share in (0..points).map(|point| (point as f64 + 0.5) / points as f64) {
            let fitted = fit.law.quantile(share);
            let measured = own[(share * own.len() as f64) as usize];
            let tip = format!(
                "{}: measured {} ms, {} {} ms",
                percent(share),
                milliseconds(measured),
                fit.law.family.name(),
                milliseconds(fitted)
            );
            chart.dot(colour, (fitted, measured), 2.4, &tip);
        }
    }
    chart
}

fn arrivals(flow: &Explained) -> Chart {
    let time = Axis::over(
        "time (UTC)",
        Scale::Time,
        flow.chart.iter().map(|value| seconds(value.0)),
    );
    let mut chart = Chart::small(time, axis("RTT (ms)", &sorted(flow.chart.iter())));
    for &(time, ms) in flow
        .chart
        .iter()
        .step_by(flow.chart.len().div_ceil(MAX_DOTS).max(1))
    {
        chart.dot(
            "c0",
            (seconds(time), ms),
            1.5,
            &format!("{}: {} ms", time.format("%T"), milliseconds(ms)),
        );
    }
    chart
}
