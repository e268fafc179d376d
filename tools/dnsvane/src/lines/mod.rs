//! A transaction as a line of text, of JSON or of CSV.

mod records;
mod stamp;
mod text;

pub(crate) use records::{Csv, Json, write_csv_text};
pub(crate) use text::{Cells, Layout, Line, write_inert};
