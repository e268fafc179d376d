//! The `transactions` table, which has a row for every query and so gets a path of its own.

mod answers;
mod columns;
mod delegation;
mod flat;
mod groups;
mod members;
mod names;
mod places;
mod scan;
mod search;
mod sets;
mod sighted;
mod svcb;
mod texts;
mod view;

use arrow_schema::Schema;
use bytes::Bytes;
use dnsvane_analysis::{Micros, Text};
use dnsvane_capture::Lacks;
use dnsvane_matcher::{Status, Transaction};
pub use flat::Disguised;
pub use groups::{RowGroup, RowTest, TextTest, row_groups};
use parquet::errors::ParquetError;
pub use places::{Locate, Place};
pub use scan::scan_chunk;
pub use sighted::{StoredRow, WireSighted};
pub use view::Viewer;

use crate::chunk::{self, Chunk};
use crate::partitions::{Buffer, DatePartitions};
use crate::{Result, pages};
use answers::Answers;
use columns::Column;
use flat::Block;

pub const TRANSACTIONS: &str = "transactions";
/// The most rows in a chunk, and so in a row group.
pub const CHUNK_ROWS: usize = pages::dictionary::MAX_VALUES;

/// Long names and answers close a chunk early.
const MAX_TEXT_BYTES: usize = 16 << 20;

/// The columns that are written only on request.
#[derive(Clone, Default)]
pub struct Extras {
    pub answers: bool,
    pub locate: Option<Locate>,
}

struct Rows {
    /// An unanswered query closes seconds after its time. In a block of their own, these keep the others' times close.
    blocks: [Block; 2],
    columns: Vec<Box<dyn Column>>,
    answers: Option<Answers>,
    count: usize,
    text_bytes: usize,
}

impl Rows {
    fn new(sensor: &Text, extras: &Extras) -> Self {
        let (mut columns, answers) = (
            columns::columns(sensor.clone()),
            extras.answers.then(Answers::default),
        );
        columns.extend(extras.locate.iter().flat_map(places::GeoColumns::both_ends));
        Self {
            blocks: Default::default(),
            columns,
            answers,
            count: 0,
            text_bytes: 0,
        }
    }

    fn split_block(&mut self, block: usize) {
        self.columns
            .iter_mut()
            .for_each(|column| column.extend(&self.blocks[block]));
        self.blocks[block].clear();
        self.text_bytes = self.columns.iter().map(|column| column.memory()).sum();
    }
}

impl Buffer for Rows {
    const TABLE: &'static str = TRANSACTIONS;
    const FULL: usize = CHUNK_ROWS;

    fn rows(&self) -> usize {
        self.count
    }

    fn is_full(&self) -> bool {
        self.count >= Self::FULL
            || self.text_bytes + self.answers.as_ref().map_or(0, Answers::memory) >= MAX_TEXT_BYTES
    }

    fn encode(&mut self) -> Result<Bytes> {
        (0..self.blocks.len()).for_each(|block| self.split_block(block));
        let mut columns = Vec::new();
        for column in &mut self.columns {
            columns.extend(column.fields().into_iter().zip(column.encode()));
        }
        // It is filled together with an older column, but stands after all of those.
        columns.sort_by_key(|(field, _)| field.name() == sets::ANSWER_DATA);
        let (mut fields, columns): (Vec<_>, Vec<_>) = columns.into_iter().unzip();

        let answers = self
            .answers
            .as_mut()
            .map(Answers::finish)
            .transpose()
            .map_err(ParquetError::from)?;
        fields.extend(
            answers
                .as_ref()
                .map(|answers| answers.schema_ref().field(0).clone()),
        );
        let tail = answers.as_ref().map(chunk::encode).transpose()?;
        self.text_bytes = 0;

        Ok(pages::file(
            &Schema::new(fields),
            std::mem::take(&mut self.count),
            columns.into_iter(),
            tail,
        )?)
    }
}

/// Gathers transactions into chunks.
pub struct TransactionWriter {
    sensor: Text,
    extras: Extras,
    partitions: DatePartitions<Rows>,
}

impl TransactionWriter {
    pub fn new(sensor: Text, extras: Extras) -> Self {
        Self {
            sensor,
            extras,
            partitions: DatePartitions::default(),
        }
    }

    #[inline]
    pub fn push(
        &mut self,
        transaction: &Transaction<'_>,
        disguised: &Disguised,
        chunks: &mut Vec<Chunk>,
    ) -> Result<StoredRow<'_>> {
        let time = Micros::from_nanos(transaction.time());
        let rows =
            self.partitions
                .buffer(time, || Rows::new(&self.sensor, &self.extras), chunks)?;
        // The column `answers` takes its rows at once, so they must then keep their order.
        let block = usize::from(transaction.status == Status::Unanswered && rows.answers.is_none());
        if rows.blocks[block].rows.len() == pages::BLOCK_ROWS {
            rows.split_block(block);
        }
        rows.blocks[block].push(transaction, disguised);
        rows.count += 1;
        if let Some(answers) = &mut rows.answers {
            let response = transaction.response;
            answers.push(
                response
                    .and_then(|response| response.lacks.unless(Lacks::ANSWERS, response.message)),
            );
        }
        let block = &rows.blocks[block];
        Ok(StoredRow {
            block,
            row: &block.rows[block.rows.len() - 1],
        })
    }

    pub fn flush(&mut self, chunks: &mut Vec<Chunk>) -> Result<()> {
        self.partitions.flush(chunks)
    }

    /// Rows that went into another date's folder, because the stamps spanned too many dates.
    pub fn misfiled(&self) -> u64 {
        self.partitions.misfiled
    }

    /// A chunk with no rows, so that a table with nothing in it can still be queried.
    pub fn empty(&self, time: Micros) -> Result<Chunk> {
        let bytes = Rows::new(&self.sensor, &self.extras).encode()?;
        Ok(Chunk {
            table: TRANSACTIONS.into(),
            day: time.day(),
            rows: 0,
            bytes,
        })
    }
}
