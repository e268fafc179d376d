//! Chunks: small, whole Parquet files in memory, whose columns can be copied into a larger file without decoding.

use std::borrow::Cow;
use std::io::Write;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, SchemaRef};
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::bloom_filter::Sbbf;
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;
use parquet::file::metadata::{PageIndexPolicy, ParquetMetaData, ParquetMetaDataReader};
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

/// The columns in which a question looks for one value among many. They get Bloom filters.
pub const SEARCHED_COLUMNS: [&str; 4] = ["client", "server", "qname", "domain"];
/// The share of false alarms in a Bloom filter from the general writer.
const FALSE_ALARMS: f64 = 0.02;

/// In a column by which rows are sorted, a reader can skip pages of this many.
const SORTED_PAGE_ROWS: usize = 4096;
/// Beyond this a column goes on without its dictionary, and a search has to read all of it.
const MAX_DICTIONARY_BYTES: usize = 32 << 20;

pub(crate) fn encode(batch: &RecordBatch) -> Result<Bytes> {
    let mut writer = writer(batch.schema(), None)?;
    writer.write(batch)?;
    Ok(writer.into_inner()?.into())
}

/// The general writer. A page index pays only in rows that are sorted by some column.
pub(crate) fn writer(schema: SchemaRef, sorted_by: Option<&str>) -> Result<ArrowWriter<Vec<u8>>> {
    let mut properties = WriterProperties::builder()
        .set_compression(compression())
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_dictionary_page_size_limit(MAX_DICTIONARY_BYTES)
        .set_data_page_row_count_limit(usize::MAX)
        .set_offset_index_disabled(sorted_by.is_none());
    if let Some(column) = sorted_by {
        properties = properties
            .set_column_statistics_enabled(column.into(), EnabledStatistics::Page)
            .set_column_data_page_row_count_limit(column.into(), SORTED_PAGE_ROWS);
    }
    for field in schema.fields() {
        let column = || field.name().as_str().into();
        let is_time = matches!(field.data_type(), DataType::Timestamp(..));
        if SEARCHED_COLUMNS.contains(&field.name().as_str()) {
            properties = properties.set_column_bloom_filter_fpp(column(), FALSE_ALARMS);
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
    ParquetMetaDataReader::new()
        .with_page_index_policy(PageIndexPolicy::Optional)
        .parse_and_finish(source)
}

/// Copies every column of one row group of `source`, with its filter and indexes.
pub(crate) fn splice<W: Write + Send>(
    into: &mut SerializedRowGroupWriter<'_, W>,
    source: &impl ChunkReader,
    metadata: &ParquetMetaData,
    group: usize,
) -> std::result::Result<(), ParquetError> {
    let (indexes, group) = (
        metadata.page_index_for_row_group(group),
        metadata.row_group(group),
    );
    for (at, column) in group.columns().iter().enumerate() {
        let written = ColumnCloseResult {
            bytes_written: column.compressed_size() as u64,
            rows_written: group.num_rows() as u64,
            metadata: column.clone(),
            bloom_filter: Sbbf::read_from_column_chunk(column, source)?,
            column_index: indexes.column_index(at).cloned(),
            offset_index: indexes.offset_index(at).cloned(),
        };
        into.append_column(source, written)?;
    }
    Ok(())
}
