//! Column buffers. Each takes a block of rows at a time, and holds their values as nearly encoded as it can.

use std::fmt::Display;
use std::io::Write;

use parquet::basic::Encoding;
use smallvec::SmallVec;

use super::Encoded;
use super::dictionary::Dictionary;
use super::packing::{self, DELTA_BLOCK};
use super::presence::{BLOCK_ROWS, Bits, Presence};

/// Integers that seldom repeat, stored as differences.
#[derive(Default)]
pub(crate) struct Deltas {
    presence: Presence,
    first: Option<i64>,
    /// The last value of the latest block, and those that have come since.
    waiting: Vec<i64>,
    blocks: Vec<u8>,
    range: Option<(i64, i64)>,
    /// Whether to store the smallest and largest value, by which a reader can skip the chunk.
    pub(crate) ranged: bool,
}

impl Deltas {
    #[inline]
    pub(crate) fn extend(&mut self, values: impl ExactSizeIterator<Item = Option<i64>>) {
        let mut block = [0; BLOCK_ROWS];
        let present = self.presence.gather(values, &mut block);
        self.add(present);
    }

    fn add(&mut self, values: &[i64]) {
        let Some(&first) = values.first() else { return };
        self.first.get_or_insert(first);
        if self.ranged {
            let widen = |(min, max): (i64, i64), &value: &i64| (min.min(value), max.max(value));
            self.range = Some(
                values
                    .iter()
                    .fold(self.range.unwrap_or((first, first)), widen),
            );
        }

        self.waiting.extend_from_slice(values);
        if self.waiting.len() > DELTA_BLOCK {
            packing::delta_block(&self.waiting[..=DELTA_BLOCK], &mut self.blocks);
            self.waiting.drain(..DELTA_BLOCK);
        }
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        if self.waiting.len() > 1 {
            packing::delta_block(&self.waiting, &mut self.blocks);
        }
        self.waiting.clear();

        let count = self.presence.present;
        let mut page = Encoded::new(Encoding::DELTA_BINARY_PACKED, &mut self.presence);
        packing::delta_header(count, self.first.take().unwrap_or(0), &mut page.data);
        page.data.append(&mut self.blocks);
        page.range = self.range.take();
        page
    }
}

#[derive(Default)]
pub(crate) struct Booleans {
    presence: Presence,
    values: Bits,
}

impl Booleans {
    #[inline]
    pub(crate) fn extend(&mut self, values: impl ExactSizeIterator<Item = Option<bool>>) {
        let mut block = [0; BLOCK_ROWS];
        let count = self
            .presence
            .gather(values.map(|value| value.map(u8::from)), &mut block)
            .len();
        // The product gathers the low bit of each byte into the top byte.
        let byte =
            |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        let eights = block.as_chunks::<8>().0.iter().rev();
        self.values
            .push(eights.fold(0, |word, eight| word << 8 | byte(eight)), count);
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        let mut page = Encoded::new(Encoding::PLAIN, &mut self.presence);
        self.values.drain(&mut page.data);
        page
    }
}

/// Values that are stored one after another as they are.
#[derive(Default)]
pub(crate) struct Plain {
    presence: Presence,
    bytes: Vec<u8>,
}

impl Plain {
    #[inline]
    pub(crate) fn extend<T: Copy + Default>(
        &mut self,
        values: impl ExactSizeIterator<Item = Option<T>>,
        write: impl Fn(T, &mut Vec<u8>),
    ) {
        for &value in self
            .presence
            .gather(values, &mut [T::default(); BLOCK_ROWS])
        {
            write(value, &mut self.bytes);
        }
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        let mut page = Encoded::new(Encoding::PLAIN, &mut self.presence);
        page.data.append(&mut self.bytes);
        page
    }
}

/// Values that repeat. Each is written once, and rows hold its number.
#[derive(Default)]
struct DictionaryColumn<N> {
    presence: Presence,
    /// In Parquet's plain encoding.
    entries: Vec<u8>,
    count: u32,
    /// Those of the rows that are not null.
    numbers: Vec<N>,
}

impl<N: Copy + Default + Into<u32>> DictionaryColumn<N> {
    /// Returns the new entry's number.
    #[inline]
    fn add_entry(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> u32 {
        write(&mut self.entries);
        self.count += 1;
        self.count - 1
    }

    fn encode(&mut self) -> Encoded {
        if self.numbers.is_empty() {
            return Encoded::new(Encoding::PLAIN, &mut self.presence);
        }
        let count = std::mem::take(&mut self.count);
        let mut page = Encoded::new(Encoding::RLE_DICTIONARY, &mut self.presence);
        page.data.push(packing::width_for(count) as u8);
        packing::numbers(&self.numbers, count, &mut page.data);
        page.dictionary = Some((self.entries.clone(), count));
        self.entries.clear();
        self.numbers.clear();
        page
    }
}

/// Writes a value as a dictionary entry of text.
pub(crate) fn text(value: impl Display, out: &mut Vec<u8>) {
    // Writing to a vector cannot fail.
    prefixed(out, |out| drop(write!(out, "{value}")));
}

#[inline]
pub(crate) fn bytes(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend((bytes.len() as u32).to_le_bytes());
    out.extend_from_slice(bytes);
}

/// Writes the bytes that `write` appends after their length, and returns them.
#[inline]
pub(crate) fn prefixed(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) -> &[u8] {
    let start = out.len() + 4;
    out.extend([0; 4]);
    write(out);
    let length = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&length.to_le_bytes());
    &out[start..]
}

/// A dictionary of 16-bit codes, found by indexing.
#[derive(Default)]
pub(crate) struct Codes {
    column: DictionaryColumn<u16>,
    /// For each code its number plus one, or zero.
    known: Vec<u32>,
}

impl Codes {
    #[inline]
    pub(crate) fn extend(
        &mut self,
        codes: impl ExactSizeIterator<Item = Option<u16>>,
        write: impl Fn(u16, &mut Vec<u8>),
    ) {
        let mut block = [0; BLOCK_ROWS];
        let count = self.column.presence.gather(codes, &mut block).len();
        self.add(&mut block[..count], &write);
    }

    fn add(&mut self, codes: &mut [u16], write: &dyn Fn(u16, &mut Vec<u8>)) {
        let Some(&first) = codes.first() else { return };
        if codes
            .iter()
            .fold(0, |changes, code| changes | (code ^ first))
            == 0
        {
            codes.fill(self.number(first, write));
        } else {
            codes
                .iter_mut()
                .for_each(|code| *code = self.number(*code, write));
        }
        self.column.numbers.extend_from_slice(codes);
    }

    #[inline(always)]
    fn number(&mut self, code: u16, write: &dyn Fn(u16, &mut Vec<u8>)) -> u16 {
        match self.known.get(usize::from(code)) {
            Some(&known @ 1..) => (known - 1) as u16,
            _ => self.add_entry(code, write),
        }
    }

    #[cold]
    fn add_entry(&mut self, code: u16, write: &dyn Fn(u16, &mut Vec<u8>)) -> u16 {
        let number = self.column.add_entry(|out| write(code, out));
        self.known
            .resize(self.known.len().max(usize::from(code) + 1), 0);
        self.known[usize::from(code)] = number + 1;
        number as u16
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        self.known.clear();
        self.column.encode()
    }
}

/// A dictionary of any values, found by hashing.
#[derive(Default)]
pub(crate) struct Hashed {
    column: DictionaryColumn<u32>,
    numbering: Dictionary,
}

impl Hashed {
    /// Adds a row for each of `rows`, and returns the numbers of those that are not null. `write` gets the first
    /// with each new hash.
    #[inline]
    pub(crate) fn extend<R>(
        &mut self,
        rows: &[R],
        hash: impl Fn(&Dictionary, &R) -> Option<u64>,
        mut write: impl FnMut(&R, &mut Vec<u8>),
    ) -> &[u32] {
        let Self { column, numbering } = self;
        let mut block = [(0, 0); BLOCK_ROWS];
        let hashes = rows
            .iter()
            .enumerate()
            .map(|(at, row)| Some((hash(numbering, row)?, at)));
        let hashes = column.presence.gather(hashes, &mut block);

        let mut new = [0; BLOCK_ROWS];
        let start = column.numbers.len();
        for &at in numbering.number_all(hashes, &mut column.numbers, &mut new) {
            column.add_entry(|out| write(&rows[at], out));
        }
        &column.numbers[start..]
    }

    /// Appends the number of each of a block of texts to `numbers`, but adds no row.
    pub(crate) fn intern(&mut self, texts: &[&[u8]], numbers: &mut Vec<u32>) {
        let hash = |(at, text): (usize, &&[u8])| (self.numbering.hash_bytes(text), at);
        let hashes: SmallVec<[_; BLOCK_ROWS]> = texts.iter().enumerate().map(hash).collect();
        for &at in self
            .numbering
            .number_all(&hashes, numbers, &mut [0; BLOCK_ROWS])
        {
            self.column.add_entry(|out| bytes(texts[at], out));
        }
    }

    /// Adds a block of rows whose values have been interned.
    #[inline]
    pub(crate) fn extend_interned(&mut self, numbers: impl ExactSizeIterator<Item = Option<u32>>) {
        let mut block = [0; BLOCK_ROWS];
        let present = self.column.presence.gather(numbers, &mut block);
        self.column.numbers.extend_from_slice(present);
    }

    /// A second column with the same rows, which has these entries in place of this column's.
    pub(crate) fn encode_with_twin(&mut self, entries: Vec<u8>) -> [Encoded; 2] {
        let first = self.encode();
        let twin = Encoded {
            data: first.data.clone(),
            dictionary: first
                .dictionary
                .as_ref()
                .map(|(_, count)| (entries, *count)),
            ..first
        };
        [first, twin]
    }

    pub(crate) fn memory(&self) -> usize {
        self.column.entries.len()
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        self.numbering.clear();
        self.column.encode()
    }
}
