//! Rows of text in aligned columns.

/// A longer cell loses its start: the end of a name says the most.
const WIDEST: usize = 64;

pub(crate) struct Grid {
    /// For each column, `<` or `>`.
    alignment: String,
    rows: Vec<Vec<String>>,
}

impl Grid {
    pub(crate) fn new(alignment: &str) -> Self {
        Self {
            alignment: alignment.into(),
            rows: Vec::new(),
        }
    }

    pub(crate) fn row<T: Into<String>>(&mut self, cells: impl IntoIterator<Item = T>) {
        let shorten = |cell: String| match cell.chars().count().checked_sub(WIDEST) {
            Some(excess @ 1..) => {
                format!("...{}", cell.chars().skip(excess + 3).collect::<String>())
            }
            _ => cell,
        };
        self.rows
            .push(cells.into_iter().map(Into::into).map(shorten).collect());
    }

    pub(crate) fn lines(&self) -> impl Iterator<Item = String> {
        let width = |column| {
            self.rows
                .iter()
                .filter_map(|row| row.get(column))
                .map(|cell: &String| cell.chars().count())
                .max()
        };
        let widths: Vec<usize> = (0..self.alignment.len())
            .map(|column| width(column).unwrap_or(0))
            .collect();
        self.rows.iter().map(move |row| {
            let cells = row.iter().zip(&widths).zip(self.alignment.chars());
            let pad = |((cell, &width), side)| {
                if side == '<' {
                    format!("{cell:<width$}")
                } else {
                    format!("{cell:>width$}")
                }
            };
            cells.map(pad).collect::<Vec<String>>().join("  ")
        })
    }
}
