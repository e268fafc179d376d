//! Sorts a stretch of rows by one column, so that a search for one value can skip most of them.

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch, StringArray};
use arrow_select::interleave::interleave_record_batch;
use parquet::errors::ParquetError;

use crate::Result;

/// Rows are sorted in stretches of this size, so that memory is bounded and each file still runs roughly by time.
pub(crate) const STRETCH_ROWS: usize = 1 << 20;
pub(crate) const STRETCH_BYTES: usize = 512 << 20;
const BATCH_ROWS: usize = 4096;

/// Gives the rows of `batches` to `each`, sorted by a column of text. Equal rows keep their order.
pub(crate) fn sort(
    batches: &[RecordBatch],
    column: &str,
    mut each: impl FnMut(&RecordBatch) -> Result<()>,
) -> Result<()> {
    let mut rows = Vec::new();
    for (number, batch) in batches.iter().enumerate() {
        let texts = batch
            .column_by_name(column)
            .and_then(|texts| texts.as_string_opt());
        rows.extend((0..batch.num_rows()).map(|row| (text_at(texts, row), (number, row))));
    }
    rows.sort_unstable();

    let batches: Vec<_> = batches.iter().collect();
    for rows in rows.chunks(BATCH_ROWS) {
        let places: Vec<_> = rows.iter().map(|row| row.1).collect();
        each(&interleave_record_batch(&batches, &places).map_err(ParquetError::from)?)?;
    }
    Ok(())
}

fn text_at(texts: Option<&StringArray>, row: usize) -> Option<&str> {
    texts
        .filter(|texts| texts.is_valid(row))
        .map(|texts| texts.value(row))
}
