//! Writes the tables whose rows are plain structs. A block of rows at a time is split into columns.

use arrow_schema::{Field, Schema};
use dnsvane_analysis::Micros;

use crate::cell::Cell;
use crate::pages::{self, BLOCK_ROWS, Encoded};
use crate::partitions::{Buffer, DatePartitions};
use crate::{Chunk, Result, Table};

/// One column of a table, while a chunk is filled.
pub struct Column<R>(Box<dyn Fill<R>>);

trait Fill<R>: Send {
    fn field(&self) -> Field;
    fn extend(&mut self, rows: &[R]);
    fn encode(&mut self) -> Encoded;
}

struct Filled<C: Cell, G> {
    name: String,
    store: C::Store,
    get: G,
}

impl<R, C: Cell, G: Fn(&R) -> Option<&C> + Send> Fill<R> for Filled<C, G> {
    fn field(&self) -> Field {
        Field::new(&self.name, C::kind(), true)
    }

    fn extend(&mut self, rows: &[R]) {
        C::extend(&mut self.store, rows, &self.get);
    }

    fn encode(&mut self) -> Encoded {
        C::encode(&mut self.store)
    }
}

impl<R> Column<R> {
    pub(crate) fn new<C: Cell>(
        name: &str,
        get: impl Fn(&R) -> Option<&C> + Send + 'static,
    ) -> Self {
        Self(Box::new(Filled::<C, _> {
            name: name.into(),
            store: Default::default(),
            get,
        }))
    }
}

struct Rows<T> {
    block: Vec<T>,
    /// Empty until the chunk's first block is split.
    columns: Vec<Column<T>>,
    count: usize,
}

impl<T> Default for Rows<T> {
    fn default() -> Self {
        Self {
            block: Vec::new(),
            columns: Vec::new(),
            count: 0,
        }
    }
}

impl<T: Table> Rows<T> {
    fn split(&mut self, rows: &[T]) {
        if self.columns.is_empty() {
            self.columns = T::columns(rows.first(), |row| row);
        }
        for column in &mut self.columns {
            column.0.extend(rows);
        }
    }

    fn split_block(&mut self) {
        let mut block = std::mem::take(&mut self.block);
        self.split(&block);
        block.clear();
        self.block = block;
    }
}

impl<T: Table> Buffer for Rows<T> {
    const TABLE: &'static str = T::NAME;
    const FULL: usize = 32_768;

    fn rows(&self) -> usize {
        self.count
    }

    fn encode(&mut self) -> Result<bytes::Bytes> {
        self.split_block();
        let Self { columns, count, .. } = std::mem::take(self);
        let fields: Vec<_> = columns.iter().map(|column| column.0.field()).collect();
        let encoded = columns.into_iter().map(|mut column| column.0.encode());
        Ok(pages::file(&Schema::new(fields), count, encoded, None)?)
    }
}

/// Gathers rows of one table into chunks.
pub struct RowWriter<T>(DatePartitions<Rows<T>>);

impl<T> Default for RowWriter<T> {
    fn default() -> Self {
        Self(DatePartitions::default())
    }
}

impl<T: Table> RowWriter<T> {
    #[inline]
    pub fn push(&mut self, row: T, chunks: &mut Vec<Chunk>) -> Result<()> {
        let rows = self.0.buffer(row.time(), Rows::default, chunks)?;
        rows.block.push(row);
        rows.count += 1;
        if rows.block.len() == BLOCK_ROWS {
            rows.split_block();
        }
        Ok(())
    }

    /// Adds many rows without copying them. They may be stored before some that were pushed earlier.
    pub fn push_all(&mut self, rows: &[T], chunks: &mut Vec<Chunk>) -> Result<()> {
        let days = rows.chunk_by(|a, b| a.time().day() == b.time().day());
        for block in days.flat_map(|day| day.chunks(BLOCK_ROWS)) {
            let rows = self.0.buffer(block[0].time(), Rows::default, chunks)?;
            rows.split(block);
            rows.count += block.len();
        }
        Ok(())
    }

    pub fn flush(&mut self, chunks: &mut Vec<Chunk>) -> Result<()> {
        self.0.flush(chunks)
    }

    /// All of `rows` as chunks.
    pub fn encode(rows: impl IntoIterator<Item = T>) -> Result<Vec<Chunk>> {
        let (mut writer, mut chunks) = (Self::default(), Vec::new());
        rows.into_iter()
            .try_for_each(|row| writer.push(row, &mut chunks))?;
        writer.flush(&mut chunks)?;
        Ok(chunks)
    }

    /// A chunk with no rows, so that a table with nothing in it can still be queried.
    pub fn empty(time: Micros) -> Result<Chunk> {
        Ok(Chunk {
            table: T::NAME.into(),
            day: time.day(),
            rows: 0,
            bytes: Rows::<T>::default().encode()?,
        })
    }
}
