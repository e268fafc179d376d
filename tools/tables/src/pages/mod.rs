//! A quick way to Parquet for optional columns.
//!
//! The general writer hashes or copies every value again. Here rows already hold dictionary numbers, so a column is
//! only bit-packed and compressed. The `parquet` crate still writes the page headers and the file around them.

pub(crate) mod columns;
mod compress;
pub(crate) mod dictionary;
pub(crate) mod lists;
mod packing;
mod presence;
pub(crate) mod summaries;

use std::sync::Arc;

use arrow_schema::Schema;
use bytes::Bytes;
use parquet::arrow::ArrowSchemaConverter;
use parquet::basic::Encoding;
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use crate::chunk;
use compress::Compressors;
pub(crate) use presence::BLOCK_ROWS;
use presence::Presence;

type Result<T> = std::result::Result<T, ParquetError>;

/// One column of one row group: a data page, and perhaps a dictionary page.
pub(crate) struct Encoded {
    encoding: Encoding,
    /// One for each row, or in a column of lists for each item.
    values: usize,
    nulls: Option<usize>,
    data: Vec<u8>,
    dictionary: Option<(Vec<u8>, u32)>,
    range: Option<(i64, i64)>,
}

impl Encoded {
    /// Starts the data page with its definition levels, and leaves `presence` empty.
    fn new(encoding: Encoding, presence: &mut Presence) -> Self {
        let values = presence.rows();
        let nulls = Some(values - presence.present);
        let mut data = Vec::new();
        presence.drain(&mut data);
        Self {
            encoding,
            values,
            nulls,
            data,
            dictionary: None,
            range: None,
        }
    }

    fn write(
        self,
        column: ColumnDescPtr,
        rows: usize,
        zstd: &mut Compressors,
    ) -> Result<(Bytes, ColumnCloseResult)> {
        let mut sink = TrackedWrite::new(Vec::new());
        let mut pages = SerializedPageWriter::new(&mut sink);
        let (mut encodings, mut size) = (vec![Encoding::RLE, self.encoding], 0);
        if let Some((entries, num_values)) = &self.dictionary {
            let buf = zstd.text.compress(entries)?.into();
            let page = Page::DictionaryPage {
                buf,
                num_values: *num_values,
                encoding: Encoding::PLAIN,
                is_sorted: false,
            };
            size += pages
                .write_page(CompressedPage::new(page, entries.len()))?
                .uncompressed_size;
            encodings.push(Encoding::PLAIN);
        }
        let zstd = match self.encoding {
            Encoding::PLAIN => &mut zstd.text,
            _ => &mut zstd.numbers,
        };
        let page = Page::DataPage {
            buf: zstd.compress(&self.data)?.into(),
            num_values: self.values as u32,
            encoding: self.encoding,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        let data = pages.write_page(CompressedPage::new(page, self.data.len()))?;
        let bytes = Bytes::from(sink.into_inner()?);

        let (statistics, bloom_filter) = (self.statistics(&column), self.bloom_filter(&column));
        let mut metadata = ColumnChunkMetaData::builder(column)
            .set_encodings(encodings)
            .set_compression(chunk::compression())
            .set_num_values(self.values as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size((size + data.uncompressed_size) as i64)
            .set_dictionary_page_offset(self.dictionary.map(|_| 0))
            .set_data_page_offset(data.offset as i64);
        if let Some(statistics) = statistics {
            metadata = metadata.set_statistics(statistics);
        }
        let written = ColumnCloseResult {
            bytes_written: bytes.len() as u64,
            rows_written: rows as u64,
            metadata: metadata.build()?,
            bloom_filter,
            column_index: None,
            offset_index: None,
        };
        Ok((bytes, written))
    }
}

/// A Parquet file of one row group: `columns`, and then those of `tail`, which is another such file.
pub(crate) fn file(
    schema: &Schema,
    rows: usize,
    columns: impl Iterator<Item = Encoded>,
    tail: Option<Bytes>,
) -> Result<Bytes> {
    let schema = ArrowSchemaConverter::new().convert(schema)?;
    let mut writer = SerializedFileWriter::new(
        Vec::with_capacity(56 * rows),
        schema.root_schema_ptr(),
        Arc::default(),
    )?;
    if rows > 0 {
        let mut zstd = Compressors::new()?;
        let mut group = writer.next_row_group()?;
        for (encoded, column) in columns.zip(schema.columns()) {
            let (bytes, written) = encoded.write(column.clone(), rows, &mut zstd)?;
            group.append_column(&bytes, written)?;
        }
        if let Some(tail) = tail {
            chunk::splice(&mut group, &tail, &chunk::metadata(&tail)?, 0)?;
        }
        group.close()?;
    }
    Ok(writer.into_inner()?.into())
}

#[cfg(test)]
mod tests {
    use arrow_array::cast::AsArray;
    use arrow_array::types::{Int32Type, Int64Type};
    use arrow_schema::{DataType, Field};
    use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::columns::{Booleans, Codes, Deltas, Hashed, text};
    use super::lists::Lists;
    use super::*;

    /// Writes each value in every encoding, and reads it back with the general reader.
    fn round_trip(values: &[Option<i64>], block_rows: usize) {
        let values = || values.iter().copied();
        let (mut deltas, mut flags, mut codes) =
            (Deltas::default(), Booleans::default(), Codes::default());
        let (mut keyed, mut texts, mut lists) =
            (Hashed::default(), Hashed::default(), Lists::default());
        let as_list =
            |value: Option<i64>| value.map(|value| vec![value; value.rem_euclid(3) as usize]);
        for rows in values().collect::<Vec<_>>().chunks(block_rows) {
            let values = || rows.iter().copied();
            deltas.extend(values());
            flags.extend(values().map(|value| Some(value? & 1 == 1)));
            codes.extend(values().map(|value| Some(value? as u16)), |code, out| {
                out.extend(i32::from(code).to_le_bytes())
            });
            keyed.extend(
                rows,
                |by, row| Some(by.hash_integer((*row)? as u64)),
                |row, out| out.extend(row.unwrap().to_le_bytes()),
            );
            texts.extend(
                rows,
                |by, row| Some(by.hash_bytes(&(*row)?.to_le_bytes())),
                |row, out| text(row.unwrap(), out),
            );
            for list in values().map(as_list) {
                lists.push(list.as_deref(), |item, out| out.extend(item.to_le_bytes()));
            }
        }
        let types = [
            DataType::Int64,
            DataType::Boolean,
            DataType::Int32,
            DataType::Int64,
            DataType::Utf8,
            DataType::new_list(DataType::Int64, true),
        ];
        let schema = Schema::new(
            types
                .into_iter()
                .zip('a'..)
                .map(|(kind, name)| Field::new(name, kind, true))
                .collect::<Vec<_>>(),
        );
        let columns = [
            deltas.encode(),
            flags.encode(),
            codes.encode(),
            keyed.encode(),
            texts.encode(),
            lists.encode(),
        ];
        let bytes = file(&schema, values().len(), columns.into_iter(), None).unwrap();

        let batch = ParquetRecordBatchReader::try_new(bytes, usize::MAX)
            .unwrap()
            .next()
            .unwrap()
            .unwrap();
        assert!(batch["a"].as_primitive::<Int64Type>().iter().eq(values()));
        assert!(
            batch["b"]
                .as_boolean()
                .iter()
                .eq(values().map(|value| Some(value? & 1 == 1)))
        );
        assert!(
            batch["c"]
                .as_primitive::<Int32Type>()
                .iter()
                .eq(values().map(|value| Some(i32::from(value? as u16))))
        );
        assert!(batch["d"].as_primitive::<Int64Type>().iter().eq(values()));
        let read_lists = batch["f"].as_list::<i32>().iter();
        let read_lists =
            read_lists.map(|list| Some(list?.as_primitive::<Int64Type>().values().to_vec()));
        assert!(read_lists.eq(values().map(as_list)));
        assert!(
            batch["e"]
                .as_string::<i32>()
                .iter()
                .map(|text| text?.parse().ok())
                .eq(values())
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn every_encoding_reads_back(
            raw in prop::collection::vec((any::<i64>(), 0..4), 1..700),
            shift in 0..64,
            nulls in 0..=4,
            block_rows in 1..=BLOCK_ROWS,
        ) {
            round_trip(&raw.iter().map(|&(value, dice)| (dice >= nulls).then_some(value >> shift)).collect::<Vec<_>>(), block_rows);
        }
    }

    #[test]
    fn constant_columns_and_large_dictionaries_read_back() {
        round_trip(&[Some(7); 129], BLOCK_ROWS);
        round_trip(&[Some(7), None, Some(7)], BLOCK_ROWS);
        round_trip(&(0..70_000).map(Some).collect::<Vec<_>>(), BLOCK_ROWS);
    }
}
