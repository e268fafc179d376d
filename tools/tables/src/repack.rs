//! Merges small Parquet files into large ones. Big row groups are copied as they are; small ones are encoded again.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use parquet::errors::ParquetError;
use parquet::file::reader::ChunkReader;

use crate::chunk::{self, Chunk};
use crate::{Result, Stage, cluster};

const BIG_GROUP: i64 = 32_768;
const FULL_ROWS: usize = 262_144;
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
    sorted_by: Option<&'a str>,
}

impl<'a> Repacker<'a> {
    pub(crate) fn new(stage: &'a mut Stage) -> Self {
        Self {
            stage,
            open: Vec::new(),
            sorted_by: None,
        }
    }

    /// Encodes all the rows of these files again, sorted by a column within each stretch.
    pub(crate) fn add_clustered<R: ChunkReader + 'static>(
        &mut self,
        (table, day): (&str, i32),
        sources: impl Iterator<Item = Result<R>>,
        column: &'a str,
    ) -> Result<()> {
        self.sorted_by = Some(column);
        let mut add_stretch = |stretch: &[RecordBatch]| {
            cluster::sort(stretch, column, |batch| self.add_batch(table, day, batch))?;
            self.close_all()
        };

        let (mut stretch, mut rows, mut bytes) = (Vec::<RecordBatch>::new(), 0, 0);
        let mut empty = None;
        for source in sources {
            let reader = ParquetRecordBatchReaderBuilder::try_new(source?)?;
            // A table without rows keeps a file, so that it can still be queried.
            if reader.metadata().num_row_groups() == 0 {
                let bytes = chunk::encode(&RecordBatch::new_empty(reader.schema().clone()))?;
                empty = Some(Chunk {
                    table: table.to_owned().into(),
                    day,
                    rows: 0,
                    bytes,
                });
            }
            for batch in reader.with_batch_size(8192).build()? {
                let batch = batch.map_err(ParquetError::from)?;
                let is_full = rows + batch.num_rows() > cluster::STRETCH_ROWS
                    || bytes >= cluster::STRETCH_BYTES;
                if is_full
                    || stretch.last().is_some_and(|last| {
                        last.schema_ref().fields() != batch.schema_ref().fields()
                    })
                {
                    add_stretch(&std::mem::take(&mut stretch))?;
                    (rows, bytes) = (0, 0);
                }
                rows += batch.num_rows();
                bytes += batch.get_array_memory_size();
                stretch.push(batch);
            }
        }
        add_stretch(&stretch)?;
        empty.map_or(Ok(()), |empty| self.stage.add_if_missing(&empty))
    }

    /// `source` gives a handle on the file each time it is called.
    pub(crate) fn add<R: ChunkReader + 'static>(
        &mut self,
        table: &str,
        day: i32,
        source: impl Fn() -> Result<R>,
    ) -> Result<()> {
        let metadata =
            ArrowReaderMetadata::try_new(chunk::metadata(&source()?)?.into(), Default::default())?;
        let groups = metadata.metadata().row_groups();
        let (big, small): (Vec<_>, Vec<_>) =
            (0..groups.len()).partition(|&index| groups[index].num_rows() >= BIG_GROUP);

        if !big.is_empty() || groups.is_empty() {
            self.stage.splice(
                (table, day),
                (&source()?, metadata.metadata()),
                big.into_iter(),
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
            writer: chunk::writer(schema.clone(), self.sorted_by)?,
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
        self.close_all()
    }

    fn close_all(&mut self) -> Result<()> {
        (0..self.open.len()).rev().try_for_each(|at| self.close(at))
    }
}
