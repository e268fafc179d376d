//! Reads `transactions` a row group at a time, so that threads can share the work and a search can skip most of it.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{BooleanArray, RecordBatch};
use dnsvane_analysis::{Micros, Row};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReaderBuilder, RowSelection,
};
use parquet::basic::{Encoding, Type};
use parquet::column::page::{Page, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::file::statistics::Statistics;

use super::scan::scan_batch;
use crate::dataset::open_parquet;
use crate::error::{At, unreadable};
use crate::pages::summaries::texts;
use crate::{Result, Selection};

/// The footers of so many row groups are kept, at about 25 kB each. Others are read again when their turn comes.
const MAX_KEPT_FOOTERS: usize = 2048;

#[derive(Clone, Debug)]
pub struct RowGroup {
    path: Arc<Path>,
    footer: Option<ArrowReaderMetadata>,
    index: usize,
    pub rows: u64,
    /// No row has an earlier time.
    pub first: Micros,
}

/// Chooses rows by a few of their columns.
pub trait RowTest {
    /// The columns that `accepts` reads. With none, every row is taken.
    fn columns(&self) -> Vec<&'static str>;

    fn accepts(&self, row: &Row<'_>) -> bool;

    /// Tests that every accepted row passes. A row group is skipped if none of its texts passes one of them.
    fn text_tests(&self) -> Vec<TextTest<'_>>;
}

/// A column, and a test of its text. A null is empty text.
pub type TextTest<'a> = (&'static str, Box<dyn Fn(&str) -> bool + 'a>);

/// The row groups of `files` that may hold selected rows.
pub fn row_groups(files: &[PathBuf], selection: &Selection) -> Result<Vec<RowGroup>> {
    let mut groups = Vec::new();
    for file in files {
        let path = Arc::<Path>::from(&**file);
        let footer = footer_of(file)?;
        let is_kept = groups.len() < MAX_KEPT_FOOTERS;
        for (index, group) in footer.metadata().row_groups().iter().enumerate() {
            let time = group
                .columns()
                .iter()
                .find(|column| column.column_descr().name() == "time");
            let (first, last) = match time.and_then(|time| time.statistics()) {
                Some(Statistics::Int64(times)) => (times.min_opt(), times.max_opt()),
                _ => (None, None),
            };
            let first = first.copied().map_or(Micros::MIN, Micros);
            let last = last.copied().map_or(Micros::MAX, Micros);
            if first < selection.to && last >= selection.from {
                groups.push(RowGroup {
                    path: path.clone(),
                    footer: is_kept.then(|| footer.clone()),
                    index,
                    rows: group.num_rows() as u64,
                    first,
                });
            }
        }
    }
    Ok(groups)
}

fn footer_of(path: &Path) -> Result<ArrowReaderMetadata> {
    let metadata = open_parquet(path)?.metadata().clone();
    ArrowReaderMetadata::try_new(metadata, Default::default())
        .map_err(|cause| unreadable(path, cause))
}

/// Whether a column may hold a text that passes. Its dictionary tells, unless some page does without.
fn may_hold(
    file: File,
    column: &ColumnChunkMetaData,
    passes: &dyn Fn(&str) -> bool,
) -> std::result::Result<bool, ParquetError> {
    if passes("") || column.column_type() != Type::BYTE_ARRAY {
        return Ok(true);
    }
    let mut pages =
        SerializedPageReader::new(Arc::new(file), column, column.num_values() as usize, None)?;
    while let Some(page) = pages.get_next_page()? {
        let may_pass = match &page {
            Page::DictionaryPage { buf, .. } => {
                texts(buf).any(|text| str::from_utf8(text).is_ok_and(passes))
            }
            _ => page.encoding() != Encoding::RLE_DICTIONARY,
        };
        if may_pass {
            return Ok(true);
        }
    }
    Ok(false)
}

impl RowGroup {
    fn open(&self) -> Result<(File, ArrowReaderMetadata)> {
        let footer = self
            .footer
            .clone()
            .map_or_else(|| footer_of(&self.path), Ok)?;
        Ok((File::open(&self.path).at("open", &self.path)?, footer))
    }

    fn may_pass(&self, test: &impl RowTest) -> Result<bool> {
        for (name, passes) in test.text_tests() {
            let (file, footer) = self.open()?;
            let mut columns = footer.metadata().row_group(self.index).columns().iter();
            if let Some(column) = columns.find(|column| column.column_path().parts() == [name])
                && !may_hold(file, column, &passes)
                    .map_err(|cause| unreadable(&self.path, cause))?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }
    /// Gives each selected row to `each`, with only `columns` filled in.
    pub fn scan(
        &self,
        columns: &[&str],
        selection: &Selection,
        mut each: impl FnMut(&Row<'_>) -> Result<()>,
    ) -> Result<()> {
        self.scan_rows(columns, selection, None, &mut each)
    }

    /// The same for the rows that pass `test`. Its columns are read first, and the others only where it passes.
    pub fn scan_passing(
        &self,
        columns: &[&str],
        selection: &Selection,
        test: &impl RowTest,
        mut each: impl FnMut(&Row<'_>) -> Result<()>,
    ) -> Result<()> {
        let tested = test.columns();
        if tested.is_empty() {
            return self.scan_rows(columns, selection, None, &mut each);
        }

        if !self.may_pass(test)? {
            return Ok(());
        }

        let mut passes = Vec::new();
        self.read(
            |name| tested.contains(&name),
            None,
            |batch| {
                scan_batch(batch, &Selection::default(), &mut |row| {
                    passes.push(test.accepts(row));
                    Ok(())
                })
            },
        )?;
        if !passes.contains(&true) {
            return Ok(());
        }
        let rows = RowSelection::from_filters(&[BooleanArray::from(passes)]);
        self.scan_rows(columns, selection, Some(rows), &mut each)
    }

    fn scan_rows(
        &self,
        columns: &[&str],
        selection: &Selection,
        rows: Option<RowSelection>,
        each: &mut impl FnMut(&Row<'_>) -> Result<()>,
    ) -> Result<()> {
        let is_wanted = |name: &str| {
            columns.contains(&name)
                || name == "time"
                || (name == "sensor" && selection.sensor.is_some())
        };
        self.read(is_wanted, rows, |batch| scan_batch(batch, selection, each))
    }

    fn read(
        &self,
        is_wanted: impl Fn(&str) -> bool,
        rows: Option<RowSelection>,
        mut each: impl FnMut(&RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let (file, footer) = self.open()?;
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file, footer);
        let fields = reader.schema().fields().iter().enumerate();
        let mask = ProjectionMask::roots(
            reader.parquet_schema(),
            fields
                .filter(|field| is_wanted(field.1.name()))
                .map(|field| field.0),
        );
        let mut reader = reader
            .with_projection(mask)
            .with_row_groups(vec![self.index])
            .with_batch_size(2048);
        if let Some(rows) = rows {
            reader = reader.with_row_selection(rows);
        }
        for batch in reader
            .build()
            .map_err(|cause| unreadable(&self.path, cause))?
        {
            each(&batch.map_err(|cause| unreadable(&self.path, cause))?)?;
        }
        Ok(())
    }
}
