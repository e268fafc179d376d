//! Sortable tables, and other pieces that several sections use.

use dnsvane_analysis::words::{count, milliseconds, percent};
use maud::{Markup, html};

pub(crate) enum Cell {
    Text(String),
    /// What it sorts by, and what it shows.
    Number(Option<f64>, String),
}

impl Cell {
    pub(crate) fn text(text: impl ToString) -> Self {
        // Wire names are stored with their control bytes escaped, but a dataset may come from elsewhere.
        Self::Text(dnsvane_analysis::words::inert(&text.to_string()))
    }

    pub(crate) fn shown(value: impl Into<Option<f64>>, show: impl FnOnce(f64) -> String) -> Self {
        let value = value.into();
        Self::Number(value, value.map_or("–".into(), show))
    }

    pub(crate) fn count(value: impl Into<Option<u64>>) -> Self {
        Self::shown(value.into().map(|value| value as f64), |value| {
            count(value as u64)
        })
    }

    pub(crate) fn share(value: impl Into<Option<f64>>) -> Self {
        Self::shown(value, percent)
    }

    pub(crate) fn ms(value: impl Into<Option<f64>>) -> Self {
        Self::shown(value, milliseconds)
    }

    pub(crate) fn fixed(value: impl Into<Option<f64>>, digits: usize) -> Self {
        Self::shown(value, |value| format!("{value:.digits$}"))
    }
}

pub(crate) fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [Cell; N]>,
) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    let is_number = |column: usize| {
        rows.first()
            .is_some_and(|row| matches!(row[column], Cell::Number(..)))
    };
    html! {
        div.scroll.tall[rows.len() > 15] { table {
            thead { tr { @for (column, heading) in headings.iter().enumerate() { th.number[is_number(column)] { button { (heading) } } } } }
            tbody { @for row in &rows { tr { @for cell in row {
                @match cell {
                    Cell::Text(text) => td title=[(text.len() > 40).then_some(text)] { (text) },
                    Cell::Number(value, text) => td.number data-value=[value] { (text) },
                }
            } } } }
        } }
    }
}

/// Counts that are not zero, each with its share of `total`.
pub(crate) fn shares<T: ToString>(
    title: &str,
    [what, unit]: [&str; 2],
    total: u64,
    counts: impl IntoIterator<Item = (T, u64)>,
) -> Markup {
    let row = |(name, number): (T, u64)| {
        [
            Cell::text(name),
            Cell::count(number),
            Cell::share(number as f64 / total.max(1) as f64),
        ]
    };
    let rows: Vec<_> = counts
        .into_iter()
        .filter(|(_, number)| *number > 0)
        .map(row)
        .collect();
    html! { @if !rows.is_empty() { div { h3 { (title) } (table([what, unit, "share"], rows)) } } }
}

/// Large figures, each above its label.
pub(crate) fn tiles<'a>(figures: impl IntoIterator<Item = (String, &'a str)>) -> Markup {
    html! { div.tiles { @for (value, label) in figures { div { b { (value) } span.quiet { (label) } } } } }
}

/// Says what the page had no room for.
pub(crate) fn left_out(shown: usize, total: u64, which: &str, rest: &str) -> Markup {
    html! { @if total > shown as u64 { p.quiet { "Shown: the " (count(shown as u64)) " " (which) ", of " (count(total)) ". " (rest) } } }
}
