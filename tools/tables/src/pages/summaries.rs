//! What lets a reader skip a column of a row group: its statistics and its Bloom filter.

use parquet::basic::Type;
use parquet::bloom_filter::Sbbf;
use parquet::data_type::ByteArray;
use parquet::file::statistics::Statistics;
use parquet::schema::types::ColumnDescriptor;

use super::Encoded;
use crate::chunk::SEARCHED_COLUMNS;

/// The least bits for each value in a Bloom filter, whose size is then rounded up to a power of two. Addresses get more,
/// since row groups often hold the same ones, and a false alarm in one is then a false alarm in all.
const BITS_PER_NAME: usize = 6;
const BITS_PER_ADDRESS: usize = 12;

/// Among more texts than this, the smallest and the largest say next to nothing.
const MAX_RANGED_TEXTS: u32 = 256;
/// Longer texts would swell the file's footer.
const MAX_TEXT_BYTES: usize = 64;

/// The texts in a dictionary page.
pub(crate) fn texts(mut entries: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    std::iter::from_fn(move || {
        let (length, rest) = entries.split_first_chunk()?;
        let text;
        (text, entries) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        Some(text)
    })
}

impl Encoded {
    pub(super) fn statistics(&self, column: &ColumnDescriptor) -> Option<Statistics> {
        let nulls = Some(self.nulls? as u64);
        match column.physical_type() {
            Type::INT64 => {
                let (min, max) = self.range?;
                Some(Statistics::int64(Some(min), Some(max), None, nulls, false))
            }
            Type::BYTE_ARRAY => {
                let (min, max) = self.text_range().unzip();
                Some(Statistics::byte_array(min, max, None, nulls, false))
            }
            _ => None,
        }
    }

    fn text_range(&self) -> Option<(ByteArray, ByteArray)> {
        let (entries, _) = self
            .dictionary
            .as_ref()
            .filter(|(_, count)| *count <= MAX_RANGED_TEXTS)?;
        let (min, max) = (texts(entries).min()?, texts(entries).max()?);
        (min.len().max(max.len()) <= MAX_TEXT_BYTES)
            .then(|| (min.to_vec().into(), max.to_vec().into()))
    }

    pub(super) fn bloom_filter(&self, column: &ColumnDescriptor) -> Option<Sbbf> {
        let (entries, count) = self
            .dictionary
            .as_ref()
            .filter(|_| SEARCHED_COLUMNS.contains(&column.name()))?;
        let bits = match column.name() {
            "client" | "server" => BITS_PER_ADDRESS,
            _ => BITS_PER_NAME,
        };
        let mut filter = Sbbf::new_with_num_of_bytes(*count as usize * bits / 8);
        texts(entries).for_each(|text| filter.insert(text));
        Some(filter)
    }
}
