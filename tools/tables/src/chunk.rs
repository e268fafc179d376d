//! Chunks: small, whole Parquet files in memory, whose columns can be copied into a larger file without decoding.

use std::borrow::Cow;
use std::io::Write;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, SchemaRef};
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;
use parquet::file::metadata::{
    ColumnChunkMetaData, ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData,
};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::ChunkReader;
use parquet::file::writer::SerializedRowGroupWriter;

use crate::Result;

#[derive(Clone, Debug)]
pub struct Chunk {
    pub table: Cow<'static, str>,
    /// Days since the epoch.
    pub day: i32,
    pub rows: usize,
    pub bytes: Bytes,
}

pub(crate) fn compression() -> Compression {
    Compression::ZSTD(ZstdLevel::try_new(1).unwrap_or_default())
}

/// Integers that seldom repeat, for which a dictionary would only add to the size.
const UNIQUE_INTEGERS: [&str; 4] = ["client_port", "id", "rtt_ns", "rtt_last_ns"];

pub(crate) fn encode(batch: &RecordBatch) -> Result<Bytes> {
    let mut writer = writer(batch.schema())?;
    writer.write(batch)?;
    Ok(writer.into_inner()?.into())
}

/// The general writer. Only times get statistics, since nothing else lets a query skip rows.
pub(crate) fn writer(schema: SchemaRef) -> Result<ArrowWriter<Vec<u8>>> {
    let mut properties = WriterProperties::builder()
        .set_compression(compression())
        .set_statistics_enabled(EnabledStatistics::None)
        .set_offset_index_disabled(true);
    for field in schema.fields() {
        let (column, is_time) = (
            || field.name().as_str().into(),
            matches!(field.data_type(), DataType::Timestamp(..)),
        );
        if is_time {
            properties =
                properties.set_column_statistics_enabled(column(), EnabledStatistics::Chunk);
        }
        if is_time || UNIQUE_INTEGERS.contains(&field.name().as_str()) {
            properties = properties
                .set_column_dictionary_enabled(column(), false)
                .set_column_encoding(column(), Encoding::DELTA_BINARY_PACKED);
        } else if matches!(field.data_type(), DataType::Float64 | DataType::Binary) {
            properties = properties.set_column_dictionary_enabled(column(), false);
        }
    }
    let options = ArrowWriterOptions::new()
        .with_properties(properties.build())
        .with_skip_arrow_metadata(true);
    Ok(ArrowWriter::try_new_with_options(
        Vec::new(),
        schema,
        options,
    )?)
}

pub(crate) fn metadata(
    source: &impl ChunkReader,
) -> std::result::Result<ParquetMetaData, ParquetError> {
    ParquetMetaDataReader::new().parse_and_finish(source)
}

/// Copies one encoded column from `source` to the end of a row group.
pub(crate) fn splice_column<W: Write + Send>(
    into: &mut SerializedRowGroupWriter<'_, W>,
    source: &impl ChunkReader,
    metadata: ColumnChunkMetaData,
    rows: u64,
) -> std::result::Result<(), ParquetError> {
    let bytes_written = metadata.compressed_size() as u64;
    let (bloom_filter, column_index, offset_index) = (None, None, None);
    into.append_column(
        source,
        ColumnCloseResult {
            bytes_written,
            rows_written: rows,
            metadata,
            bloom_filter,
            column_index,
            offset_index,
        },
    )
}

/// Copies every column of a row group.
pub(crate) fn splice<W: Write + Send>(
    into: &mut SerializedRowGroupWriter<'_, W>,
    source: &impl ChunkReader,
    group: &RowGroupMetaData,
) -> std::result::Result<(), ParquetError> {
    group
        .columns()
        .iter()
        .try_for_each(|column| splice_column(into, source, column.clone(), group.num_rows() as u64))
}
