//! Finds the rows of a row group whose text passes a test. Each entry of the column's dictionary is tested only once.

use std::fs::File;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int32Type;
use arrow_array::{Array, BooleanArray};
use arrow_buffer::BooleanBuffer;
use arrow_schema::{DataType, Field, Schema};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use crate::pages::summaries::texts;

type Result<T> = std::result::Result<T, ParquetError>;

pub(super) struct TextSearch<'a> {
    pub(super) file: &'a File,
    pub(super) footer: &'a ArrowReaderMetadata,
    pub(super) group: usize,
    pub(super) column: &'a str,
    /// It does not pass a null.
    pub(super) passes: &'a dyn Fn(&str) -> bool,
}

impl TextSearch<'_> {
    /// A bit for each row. `None` if the file has no such column of text.
    pub(super) fn run(&self) -> Result<Option<BooleanBuffer>> {
        let field = self.footer.schema().column_with_name(self.column);
        let columns = self.footer.metadata().row_group(self.group).columns();
        let chunk = columns
            .iter()
            .find(|chunk| chunk.column_path().parts() == [self.column]);
        let Some(((root, _), chunk)) = field
            .filter(|field| field.1.data_type() == &DataType::Utf8)
            .zip(chunk)
        else {
            return Ok(None);
        };

        let rows = self.footer.metadata().row_group(self.group).num_rows() as usize;
        if self.may_hold(chunk, rows)? {
            self.test_rows(root, rows)
        } else {
            Ok(Some(BooleanBuffer::new_unset(rows)))
        }
    }

    /// The dictionary tells, unless some page does without it.
    fn may_hold(&self, chunk: &ColumnChunkMetaData, rows: usize) -> Result<bool> {
        let mut pages =
            SerializedPageReader::new(Arc::new(self.file.try_clone()?), chunk, rows, None)?;
        while let Some(page) = pages.get_next_page()? {
            let may_pass = match &page {
                Page::DictionaryPage { buf, .. } => self.has_entry(buf),
                _ => page.encoding() != Encoding::RLE_DICTIONARY,
            };
            if may_pass {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn has_entry(&self, page: &[u8]) -> bool {
        // The lengths of short texts are ASCII too, so most pages can be checked for UTF-8 as a whole.
        let Ok(whole) = str::from_utf8(page) else {
            return texts(page).any(|text| str::from_utf8(text).is_ok_and(self.passes));
        };
        let mut end = 0;
        texts(page).any(|text| {
            end += size_of::<u32>() + text.len();
            whole.get(end - text.len()..end).is_some_and(self.passes)
        })
    }

    fn test_rows(&self, root: usize, rows: usize) -> Result<Option<BooleanBuffer>> {
        let mut fields = self.footer.schema().fields().to_vec();
        fields[root] = Field::new_dictionary(
            self.column,
            DataType::Int32,
            DataType::Utf8,
            fields[root].is_nullable(),
        )
        .into();
        let options = ArrowReaderOptions::new().with_schema(Schema::new(fields).into());
        let footer = ArrowReaderMetadata::try_new(self.footer.metadata().clone(), options)?;

        let mask = ProjectionMask::roots(footer.parquet_schema(), [root]);
        let mut reader =
            ParquetRecordBatchReaderBuilder::new_with_metadata(self.file.try_clone()?, footer)
                .with_projection(mask)
                .with_row_groups(vec![self.group])
                .with_batch_size(rows.max(1))
                .build()?;
        let Some(batch) = reader
            .next()
            .transpose()?
            .filter(|batch| batch.num_rows() == rows)
        else {
            return Ok(None);
        };

        let column = batch.column(0).as_dictionary::<Int32Type>();
        let entries = BooleanArray::from_unary(column.values().as_string::<i32>(), self.passes);
        let (keys, entries) = (column.keys().values(), entries.values());
        let is_passed =
            |row: usize| (keys[row] as usize) < entries.len() && entries.value(keys[row] as usize);
        let passed = BooleanBuffer::collect_bool(rows, is_passed);
        Ok(Some(column.nulls().map_or_else(
            || passed.clone(),
            |present| &passed & present.inner(),
        )))
    }
}
