//! Charts as inline SVG: two labelled axes, and marks placed in the units of the data.

use dnsvane_analysis::Micros;
use dnsvane_analysis::words::count;
use maud::{Markup, html};

pub(crate) const COLOURS: [&str; 5] = ["c0", "c1", "c2", "c3", "c4"];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scale {
    Linear,
    Log,
    /// Seconds since the epoch.
    Time,
}

#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub(crate) label: &'static str,
    pub(crate) scale: Scale,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

impl Axis {
    /// Just wide enough for the values.
    pub(crate) fn over(
        label: &'static str,
        scale: Scale,
        values: impl IntoIterator<Item = f64>,
    ) -> Self {
        let usable = values
            .into_iter()
            .filter(|&value| value.is_finite() && (scale != Scale::Log || value > 0.0));
        let (low, high) = usable
            .map(|value| (value, value))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or((1.0, 1.0));
        let margin = match scale {
            _ if high > low => 0.0,
            Scale::Time => 1.0,
            _ => (low.abs() / 10.0).max(1e-3 * f64::from(scale == Scale::Linear)),
        };
        Self {
            label,
            scale,
            low: low - margin,
            high: high + margin,
        }
    }

    /// With a little room at each end, but none below zero.
    pub(crate) fn padded(self) -> Self {
        Self {
            low: self.at(-0.04).max(self.low.min(0.0)),
            high: self.at(1.06),
            ..self
        }
    }

    /// How far along the axis a value lies, from 0 to 1.
    pub(crate) fn share(self, value: f64) -> f64 {
        let warp = |value: f64| {
            if self.scale == Scale::Log {
                value.max(1e-12).ln()
            } else {
                value
            }
        };
        (warp(value) - warp(self.low)) / (warp(self.high) - warp(self.low))
    }

    pub(crate) fn at(self, share: f64) -> f64 {
        if self.scale == Scale::Log {
            self.low * (self.high / self.low).powf(share)
        } else {
            self.low + share * (self.high - self.low)
        }
    }

    /// At most about `most` round values, with their labels.
    pub(crate) fn ticks(self, most: f64) -> Vec<(f64, String)> {
        let rough = (self.high - self.low) / most;
        let multiples = |step: f64| {
            ((self.low / step).ceil() as i64..=(self.high / step + 1e-9).floor() as i64)
                .map(move |index| index as f64 * step)
        };
        let decades = (self.high / self.low).log10();
        let values: Vec<f64> = match self.scale {
            Scale::Time => {
                let minutes = [
                    1.0, 2.0, 5.0, 10.0, 15.0, 30.0, 60.0, 120.0, 180.0, 360.0, 720.0,
                ]
                .map(|minutes| 60.0 * minutes);
                let mut steps = [1.0, 2.0, 5.0, 10.0, 15.0, 30.0].into_iter().chain(minutes);
                let step = steps
                    .find(|&step| step >= rough)
                    .unwrap_or((rough / 86_400.0).ceil() * 86_400.0);
                let format = match step {
                    ..60.0 => "%T",
                    ..86_400.0 if self.high - self.low < 86_400.0 => "%R",
                    ..86_400.0 => "%m-%d %R",
                    _ => "%F",
                };
                return multiples(step)
                    .map(|time| (time, Micros(0).plus_seconds(time).format(format)))
                    .collect();
            }
            Scale::Log if decades >= 1.0 => {
                let within: &[f64] = if 2.0 * decades <= most {
                    &[1.0, 3.0]
                } else {
                    &[1.0]
                };
                let powers = (self.low.log10().floor() as i32..=self.high.log10().ceil() as i32)
                    .step_by((decades / most).ceil() as usize);
                powers
                    .flat_map(|power| within.iter().map(move |digit| digit * 10_f64.powi(power)))
                    .filter(|value| (self.low..=self.high).contains(value))
                    .collect()
            }
            _ => {
                let power = 10_f64.powf(rough.log10().floor());
                multiples(
                    [1.0, 2.0, 5.0]
                        .into_iter()
                        .map(|digit| digit * power)
                        .find(|&step| step >= rough)
                        .unwrap_or(10.0 * power),
                )
                .collect()
            }
        };
        let label = |value: f64| match value {
            1e6.. => format!("{}M", (value / 1e4).round() / 100.0),
            1e3.. if value.fract() == 0.0 => count(value as u64),
            _ => format!("{}", (value * 1e6).round() / 1e6),
        };
        values
            .into_iter()
            .map(|value| (value, label(value)))
            .collect()
    }
}

pub(crate) fn seconds(time: Micros) -> f64 {
    time.seconds_since(Micros(0))
}

pub(crate) struct Chart {
    pub(crate) x: Axis,
    pub(crate) y: Axis,
    size: (f64, f64),
    marks: Vec<Markup>,
}

const MARGIN_LEFT: f64 = 52.0;
const MARGIN_TOP: f64 = 20.0;
const MARGIN_RIGHT: f64 = 16.0;
const MARGIN_BOTTOM: f64 = 36.0;

/// One decimal is finer than any screen, and keeps the page small.
fn rounded(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}

impl Chart {
    pub(crate) fn small(x: Axis, y: Axis) -> Self {
        Self {
            x,
            y,
            size: (350.0, 215.0),
            marks: Vec::new(),
        }
    }

    pub(crate) fn wide(x: Axis, y: Axis) -> Self {
        Self {
            size: (1080.0, 160.0),
            ..Self::small(x, y)
        }
    }

    /// Values beyond an axis are drawn at its end.
    fn place(&self, (x, y): (f64, f64)) -> (f64, f64) {
        let (width, height) = self.size;
        let along = |axis: Axis, value| {
            let share = axis.share(value).clamp(0.0, 1.0);
            if share.is_finite() { share } else { 0.0 }
        };

        let from_left = along(self.x, x) * (width - MARGIN_LEFT - MARGIN_RIGHT);
        let from_foot = along(self.y, y) * (height - MARGIN_TOP - MARGIN_BOTTOM);
        (
            rounded(MARGIN_LEFT + from_left),
            rounded(height - MARGIN_BOTTOM - from_foot),
        )
    }

    fn path(&self, points: impl IntoIterator<Item = (f64, f64)>) -> String {
        points
            .into_iter()
            .map(|point| self.place(point))
            .map(|(x, y)| format!("{x},{y}"))
            .collect::<Vec<_>>()
            .join(" ")
    }

    pub(crate) fn line(&mut self, class: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        self.marks
            .push(html! { polyline class=(class) points=(self.path(points)) {} });
    }

    pub(crate) fn area(&mut self, class: &str, outline: impl IntoIterator<Item = (f64, f64)>) {
        self.marks
            .push(html! { polygon class=(class) points=(self.path(outline)) {} });
    }

    /// From the foot of the chart up to `top`.
    pub(crate) fn bar(&mut self, class: &str, (from, to): (f64, f64), top: f64, tip: &str) {
        let (left, y) = self.place((from, top));
        let (right, foot) = self.place((to, self.y.low));
        let width = rounded(right - left - 0.6).max(0.6);
        let height = rounded(foot - y);
        self.marks.push(html! { rect class=(class) x=(left) y=(y) width=(width) height=(height) { title { (tip) } } });
    }

    pub(crate) fn dot(&mut self, colour: &str, point: (f64, f64), radius: f64, tip: &str) {
        let (x, y) = self.place(point);
        self.marks.push(
            html! { circle class={ "dot " (colour) } cx=(x) cy=(y) r=(radius) { title { (tip) } } },
        );
    }

    /// A dashed vertical line with a label.
    pub(crate) fn rule(&mut self, colour: &str, at: f64, label: &str) {
        self.line(
            &format!("rule {colour}"),
            [(at, self.y.low), (at, self.y.high)],
        );
        let (x, y) = self.place((at, self.y.high));
        let anchor = if self.x.share(at) > 0.9 {
            "end"
        } else {
            "middle"
        };
        self.marks.push(html! { text class={ "mark " (colour) } x=(x) y=(y - 4.0) text-anchor=(anchor) { (label) } });
    }

    pub(crate) fn heading(&mut self, text: &str) {
        self.marks
            .push(html! { text.name x=(MARGIN_LEFT) y="13" { (text) } });
    }

    pub(crate) fn svg(self, description: &str) -> Markup {
        let (width, height) = self.size;
        let left = MARGIN_LEFT;
        let top = MARGIN_TOP;
        let foot = height - MARGIN_BOTTOM;
        let edge = width - MARGIN_RIGHT;

        html! {
            svg.wide[width > 500.0] viewBox={ "0 0 " (width) " " (height) } role="img" aria-label=(description) {
                @for (value, label) in self.y.ticks((foot - top) / 26.0) {
                    @let y = self.place((self.x.low, value)).1;
                    line.grid x1=(left) x2=(edge) y1=(y) y2=(y) {}
                    text x=(left - 5.0) y=(rounded(y + 4.0)) text-anchor="end" { (label) }
                }
                @for (value, label) in self.x.ticks((edge - left) / if self.x.scale == Scale::Time { 80.0 } else { 42.0 }) {
                    @let x = self.place((value, self.y.low)).0;
                    line.grid x1=(x) x2=(x) y1=(foot) y2=(foot + 4.0) {}
                    text x=(x) y=(foot + 16.0) text-anchor="middle" { (label) }
                }
                line.grid x1=(left) x2=(edge) y1=(foot) y2=(foot) {}
                text x=(left.midpoint(edge)) y=(height - 4.0) text-anchor="middle" { (self.x.label) }
                text transform={ "translate(10," (top.midpoint(foot)) ") rotate(-90)" } text-anchor="middle" { (self.y.label) }
                @for mark in &self.marks { (mark) }
            }
        }
    }

    pub(crate) fn figure(self, caption: &str) -> Markup {
        html! { figure { (self.svg(caption)) figcaption { (caption) } } }
    }
}

/// Names each colour, in order.
pub(crate) fn key<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> Markup {
    html! { p.quiet { @for (name, colour) in names.into_iter().zip(COLOURS) { span class={ "key " (colour) } { (name.as_ref()) } " " } } }
}
