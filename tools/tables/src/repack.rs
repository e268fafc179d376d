//! Merges small Parquet files into large ones. Big row groups are copied as they are; small ones are encoded again.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use parquet::errors::ParquetError;
use parquet::file::reader::ChunkReader;

use crate::chunk::{self, Chunk};
use crate::{Result, Stage};

const BIG_GROUP: i64 = 32_768;
const FULL_ROWS: usize = 131_072;
const FULL_BYTES: usize = 32 << 20;
const MAX_OPEN: usize = 8;

struct OpenChunk {
    table: String,
    day: i32,
    schema: SchemaRef,
    writer: ArrowWriter<Vec<u8>>,
}

pub(crate) struct Repacker<'a> {
    stage: &'a mut Stage,
    open: Vec<OpenChunk>,
}

impl<'a> Repacker<'a> {
    pub(crate) fn new(stage: &'a mut Stage) -> Self {
        Self {
            stage,
            open: Vec::new(),
        }
    }

    /// `source` gives a handle on the file each time it is called.
    pub(crate) fn add<R: ChunkReader + 'static>(
        &mut self,
        table: &str,
        day: i32,
        source: impl Fn() -> Result<R>,
    ) -> Result<()> {
        let metadata = ArrowReaderMetadata::load(&source()?, Default::default())?;
        let groups = metadata.metadata().row_groups();
        let (big, small): (Vec<_>, Vec<_>) =
            (0..groups.len()).partition(|&index| groups[index].num_rows() >= BIG_GROUP);
        let schema = metadata.parquet_schema().root_schema_ptr();
        if !big.is_empty() || groups.is_empty() {
            self.stage.splice(
                (table, day, schema),
                &source()?,
                big.iter().map(|&index| &groups[index]),
            )?;
        }
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(source()?, metadata)
            .with_row_groups(small);
        let reader = reader.with_batch_size(4096).build()?;
        for batch in reader {
            self.add_batch(table, day, &batch.map_err(ParquetError::from)?)?;
        }
        Ok(())
    }

    pub(crate) fn add_batch(&mut self, table: &str, day: i32, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let at = self.select(table, day, batch.schema_ref())?;
        let writer = &mut self.open[at].writer;
        writer.write(batch)?;
        if writer.in_progress_rows() >= FULL_ROWS || writer.memory_size() >= FULL_BYTES {
            self.close(at)?;
        }
        Ok(())
    }

    fn select(&mut self, table: &str, day: i32, schema: &SchemaRef) -> Result<usize> {
        let fits = |open: &OpenChunk| {
            (&*open.table, open.day, open.schema.fields()) == (table, day, schema.fields())
        };
        if let Some(at) = self.open.iter().position(fits) {
            return Ok(at);
        }
        if self.open.len() == MAX_OPEN {
            self.close(0)?;
        }
        self.open.push(OpenChunk {
            table: table.into(),
            day,
            schema: schema.clone(),
            writer: chunk::writer(schema.clone())?,
        });
        Ok(self.open.len() - 1)
    }

    fn close(&mut self, at: usize) -> Result<()> {
        let OpenChunk {
            table, day, writer, ..
        } = self.open.remove(at);
        self.stage.add(&Chunk {
            table: table.into(),
            day,
            rows: writer.in_progress_rows(),
            bytes: writer.into_inner()?.into(),
        })
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        (0..self.open.len()).rev().try_for_each(|at| self.close(at))
    }
}
