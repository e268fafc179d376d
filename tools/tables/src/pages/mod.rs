//! A quick way to Parquet for flat, optional columns.
//!
//! The general writer hashes or copies every value again. Here rows already hold dictionary numbers, so a column is
//! only bit-packed and compressed. The `parquet` crate still writes the page headers and the file around them.

pub(crate) mod columns;
pub(crate) mod dictionary;
mod packing;

use std::sync::Arc;

use arrow_schema::Schema;
use bytes::Bytes;
use parquet::arrow::ArrowSchemaConverter;
use parquet::basic::Encoding;
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use crate::chunk;

type Result<T> = std::result::Result<T, ParquetError>;

/// One column of one row group: a data page, and perhaps a dictionary page.
pub(crate) struct Encoded {
    encoding: Encoding,
    rows: usize,
    nulls: usize,
    data: Vec<u8>,
    dictionary: Option<(Vec<u8>, u32)>,
    range: Option<(i64, i64)>,
}

impl Encoded {
    /// Starts the data page with its definition levels. `flags` has a 1 for each row that is not null.
    fn new(encoding: Encoding, flags: &[u8], present: usize) -> Self {
        let rows = flags.len();
        let mut data = Vec::new();
        packing::levels(flags, present, &mut data);
        Self {
            encoding,
            rows,
            nulls: rows - present,
            data,
            dictionary: None,
            range: None,
        }
    }

    fn write(
        self,
        column: ColumnDescPtr,
        zstd: &mut zstd::bulk::Compressor<'_>,
    ) -> Result<(Bytes, ColumnChunkMetaData)> {
        let mut sink = TrackedWrite::new(Vec::new());
        let mut pages = SerializedPageWriter::new(&mut sink);
        let (mut encodings, mut size) = (vec![Encoding::RLE, self.encoding], 0);
        if let Some((entries, num_values)) = &self.dictionary {
            let buf = zstd.compress(entries)?.into();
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
        let page = Page::DataPage {
            buf: zstd.compress(&self.data)?.into(),
            num_values: self.rows as u32,
            encoding: self.encoding,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        let data = pages.write_page(CompressedPage::new(page, self.data.len()))?;
        let bytes = Bytes::from(sink.into_inner()?);

        let mut metadata = ColumnChunkMetaData::builder(column)
            .set_encodings(encodings)
            .set_compression(chunk::compression())
            .set_num_values(self.rows as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size((size + data.uncompressed_size) as i64)
            .set_dictionary_page_offset(self.dictionary.map(|_| 0))
            .set_data_page_offset(data.offset as i64);
        if let Some((min, max)) = self.range {
            metadata = metadata.set_statistics(Statistics::int64(
                Some(min),
                Some(max),
                None,
                Some(self.nulls as u64),
                false,
            ));
        }
        Ok((bytes, metadata.build()?))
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
        Vec::with_capacity(48 * rows),
        schema.root_schema_ptr(),
        Arc::default(),
    )?;
    if rows > 0 {
        let mut zstd = zstd::bulk::Compressor::new(1)?;
        let mut group = writer.next_row_group()?;
        for (encoded, column) in columns.zip(schema.columns()) {
            let (bytes, metadata) = encoded.write(column.clone(), &mut zstd)?;
            chunk::splice_column(&mut group, &bytes, metadata, rows as u64)?;
        }
        if let Some(tail) = tail {
            chunk::metadata(&tail)?
                .row_groups()
                .iter()
                .try_for_each(|source| chunk::splice(&mut group, &tail, source))?;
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
    use super::*;

    /// Writes each value in every encoding, and reads it back with the general reader.
    fn round_trip(values: &[Option<i64>]) {
        let values = || values.iter().copied();
        let (mut deltas, mut flags, mut codes) =
            (Deltas::default(), Booleans::default(), Codes::default());
        let (mut keyed, mut texts, rows) = (
            Hashed::default(),
            Hashed::default(),
            &values().collect::<Vec<_>>(),
        );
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
        let types = [
            DataType::Int64,
            DataType::Boolean,
            DataType::Int32,
            DataType::Int64,
            DataType::Utf8,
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
        ) {
            round_trip(&raw.iter().map(|&(value, dice)| (dice >= nulls).then_some(value >> shift)).collect::<Vec<_>>());
        }
    }

    #[test]
    fn constant_columns_and_large_dictionaries_read_back() {
        round_trip(&[Some(7); 129]);
        round_trip(&[Some(7), None, Some(7)]);
        round_trip(&(0..70_000).map(Some).collect::<Vec<_>>());
    }
}
