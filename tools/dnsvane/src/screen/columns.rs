//! Fits columns of text to the width of the terminal.

use console::{Alignment, measure_text_width, pad_str};

const GAP: usize = 2;
/// Columns are left out before any is cut to less than this.
const ROOMY: usize = 24;
const NARROWEST: usize = 6;

/// What becomes of a column when the terminal is too narrow.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fit {
    Whole,
    /// Its cells lose their start, since the end of a name says the most.
    KeepsEnd,
    /// It is left out, those of lower numbers first.
    Optional(u8),
    /// It is the last, and runs off the edge. It is left out after all that are optional.
    Rest,
}

pub(super) struct Column {
    /// The heading is the first.
    cells: Vec<String>,
    alignment: Alignment,
    fit: Fit,
}

impl Column {
    pub(super) fn left(heading: &str, fit: Fit, cells: impl Iterator<Item = String>) -> Self {
        Self {
            cells: [heading.into()].into_iter().chain(cells).collect(),
            alignment: Alignment::Left,
            fit,
        }
    }

    pub(super) fn right(heading: &str, fit: Fit, cells: impl Iterator<Item = String>) -> Self {
        Self {
            alignment: Alignment::Right,
            ..Self::left(heading, fit, cells)
        }
    }

    fn widest(&self) -> usize {
        let widths = self.cells.iter().map(|cell| measure_text_width(cell));
        let measured = if self.fit == Fit::Rest { 1 } else { usize::MAX };
        widths.take(measured).max().unwrap_or(0)
    }

    fn cell(&self, row: usize, width: usize) -> String {
        let cell = self.cells.get(row).map_or("", String::as_str);
        if self.fit == Fit::KeepsEnd && measure_text_width(cell) > width {
            let mut ends = cell.char_indices().map(|(start, _)| &cell[start..]);
            let end = ends
                .find(|end| measure_text_width(end) < width)
                .unwrap_or_default();
            return pad_str(&format!("…{end}"), width, self.alignment, None).into();
        }
        pad_str(cell, width, self.alignment, None).into()
    }
}

pub(super) struct Fitted<'a>(Vec<(&'a Column, usize)>);

impl<'a> Fitted<'a> {
    pub(super) fn new(columns: &'a [Column], width: usize) -> Self {
        let mut fitted = Self(
            columns
                .iter()
                .map(|column| (column, column.widest()))
                .collect(),
        );
        fitted.cut(width, ROOMY);
        while fitted.width() > width && fitted.leave_one_out() {}

        // What was left out may have made room.
        fitted
            .0
            .iter_mut()
            .for_each(|(column, width)| *width = column.widest());
        fitted.cut(width, NARROWEST);
        fitted
    }

    fn width(&self) -> usize {
        self.0
            .iter()
            .map(|(_, width)| width + GAP)
            .sum::<usize>()
            .saturating_sub(GAP)
    }

    /// Takes from the widest columns that can be cut.
    fn cut(&mut self, width: usize, narrowest: usize) {
        for _ in width..self.width() {
            let can_be_cut = self
                .0
                .iter_mut()
                .filter(|(column, width)| column.fit == Fit::KeepsEnd && *width > narrowest);
            match can_be_cut.max_by_key(|(_, width)| *width) {
                Some((_, widest)) => *widest -= 1,
                None => return,
            }
        }
    }

    fn leave_one_out(&mut self) -> bool {
        let optional = self
            .0
            .iter()
            .enumerate()
            .filter_map(|(place, (column, _))| match column.fit {
                Fit::Optional(rank) => Some((rank, place)),
                Fit::Rest => Some((u8::MAX, place)),
                _ => None,
            });
        let first = optional.min();
        first.map(|(_, place)| self.0.remove(place)).is_some()
    }

    pub(super) fn heading(&self) -> String {
        self.line(0)
    }

    pub(super) fn row(&self, row: usize) -> String {
        self.line(row + 1)
    }

    fn line(&self, line: usize) -> String {
        let cells: Vec<_> = self
            .0
            .iter()
            .map(|(column, width)| column.cell(line, *width))
            .collect();
        cells.join(&" ".repeat(GAP))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_name_is_cut_before_a_column_goes_and_no_width_is_too_small() {
        let one = |text: &str| [text.to_owned()].into_iter();
        let name = format!("{}.example", "名".repeat(40));
        let columns = [
            Column::left("name", Fit::KeepsEnd, one(&name)),
            Column::right("count", Fit::Whole, one("7")),
            Column::left("trend", Fit::Optional(1), one("__##")),
        ];
        let row = |width| Fitted::new(&columns, width).row(0);
        assert_eq!(row(200), format!("{name}      7  __## "));
        assert!(row(50).starts_with("…名") && row(50).contains("__##"));
        assert_eq!(row(20), "…名名.example      7");
        assert!((13..200).all(|width| measure_text_width(&row(width)) <= width));
        assert_eq!(row(0), row(13));
    }
}
