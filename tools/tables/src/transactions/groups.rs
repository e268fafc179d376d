//! Reads `transactions` a row group at a time, so that threads can share the work and a search can skip most of it.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{BooleanArray, RecordBatch};
use arrow_buffer::BooleanBuffer;
use dnsvane_analysis::{Micros, Row};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReaderBuilder, RowSelection,
};
use parquet::file::statistics::Statistics;

use super::scan::scan_batch;
use super::search::TextSearch;
use crate::dataset::open_parquet;
use crate::error::{At, unreadable};

use crate::{Result, Selection};

/// The footers of so many row groups are kept, at about 25 kB each. Others are read again when their turn comes.
const MAX_KEPT_FOOTERS: usize = 2048;

/// If no more than one row in so many can pass, those are read whole at once.
const FEW: usize = 16;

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

impl RowGroup {
    fn open(&self) -> Result<(File, ArrowReaderMetadata)> {
        let footer = self
            .footer
            .clone()
            .map_or_else(|| footer_of(&self.path), Ok)?;
        Ok((File::open(&self.path).at("open", &self.path)?, footer))
    }

    /// The rows that pass the tests of text.
    fn candidates(&self, test: &impl RowTest) -> Result<BooleanBuffer> {
        let (file, footer) = self.open()?;
        let mut candidates = BooleanBuffer::new_set(self.rows as usize);
        for (column, passes) in test.text_tests().iter().filter(|(_, passes)| !passes("")) {
            let search = TextSearch {
                file: &file,
                footer: &footer,
                group: self.index,
                column,
                passes,
            };
            if let Some(passed) = search
                .run()
                .map_err(|cause| unreadable(&self.path, cause))?
            {
                candidates = &candidates & &passed;
            }
            if candidates.count_set_bits() == 0 {
                break;
            }
        }
        Ok(candidates)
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

        let candidates = self.candidates(test)?;
        let count = candidates.count_set_bits();
        if count == 0 {
            return Ok(());
        }
        if count <= self.rows as usize / FEW {
            let rows = RowSelection::from_filters(&[BooleanArray::from(candidates)]);
            let mut each = |row: &Row<'_>| if test.accepts(row) { each(row) } else { Ok(()) };
            return self.scan_rows(
                &[columns, &tested].concat(),
                selection,
                Some(rows),
                &mut each,
            );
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
