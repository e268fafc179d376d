//! Column buffers. Each holds its values in the form that its encoding needs.

use std::fmt::Display;
use std::io::Write;

use parquet::basic::Encoding;

use super::dictionary::Dictionary;
use super::{Encoded, packing};

/// Drops the values whose flag is 0. Runs of rows that are all null, or all present, cost little.
fn keep_present<T: Copy>(values: &mut Vec<T>, flags: &[u8]) {
    const RUN: usize = 16;
    let mut kept = 0;
    for (run, flags) in flags.chunks(RUN).enumerate() {
        let start = run * RUN;
        if flags == [1; RUN] {
            if kept < start {
                values.copy_within(start..start + RUN, kept);
            }
            kept += RUN;
        } else if flags != [0; RUN] {
            for (at, &flag) in (start..).zip(flags) {
                values[kept] = values[at];
                kept += usize::from(flag);
            }
        }
    }
    values.truncate(kept);
}

/// Integers that seldom repeat, stored as differences.
#[derive(Default)]
pub(crate) struct Deltas {
    values: Vec<i64>,
    present: Vec<u8>,
    /// Whether to store the smallest and largest value, by which a reader can skip the chunk.
    pub(crate) ranged: bool,
}

impl Deltas {
    #[inline]
    pub(crate) fn extend(&mut self, values: impl Iterator<Item = Option<i64>> + Clone) {
        self.present
            .extend(values.clone().map(|value| u8::from(value.is_some())));
        self.values.extend(values.map(Option::unwrap_or_default));
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        keep_present(&mut self.values, &self.present);
        let mut page = Encoded::new(
            Encoding::DELTA_BINARY_PACKED,
            &self.present,
            self.values.len(),
        );
        packing::deltas(&self.values, &mut page.data);
        page.range = self
            .ranged
            .then(|| {
                self.values
                    .iter()
                    .copied()
                    .min()
                    .zip(self.values.iter().copied().max())
            })
            .flatten();
        self.values.clear();
        self.present.clear();
        page
    }
}

#[derive(Default)]
pub(crate) struct Booleans {
    /// 0 or 1, or 2 for null.
    values: Vec<u8>,
}

impl Booleans {
    #[inline]
    pub(crate) fn extend(&mut self, values: impl Iterator<Item = Option<bool>>) {
        self.values
            .extend(values.map(|value| value.map_or(2, u8::from)));
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        let present: Vec<u8> = self
            .values
            .iter()
            .map(|&value| u8::from(value < 2))
            .collect();
        keep_present(&mut self.values, &present);
        let mut page = Encoded::new(Encoding::PLAIN, &present, self.values.len());
        packing::bits(&self.values, &mut page.data);
        self.values.clear();
        page
    }
}

/// Values that repeat. Each is written once, and rows hold its number. Numbers start at 1; 0 is null.
#[derive(Default)]
pub(crate) struct DictionaryColumn {
    /// In Parquet's plain encoding.
    entries: Vec<u8>,
    count: u32,
    pub(crate) numbers: Vec<u32>,
}

impl DictionaryColumn {
    fn add(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> u32 {
        write(&mut self.entries);
        self.count += 1;
        self.count
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        let flags: Vec<u8> = self
            .numbers
            .iter()
            .map(|&number| u8::from(number != 0))
            .collect();
        keep_present(&mut self.numbers, &flags);
        let encoding = if self.numbers.is_empty() {
            Encoding::PLAIN
        } else {
            Encoding::RLE_DICTIONARY
        };
        let mut page = Encoded::new(encoding, &flags, self.numbers.len());
        if !self.numbers.is_empty() {
            self.numbers
                .iter_mut()
                .for_each(|number| *number = number.wrapping_sub(1));
            packing::indices(&self.numbers, self.count, &mut page.data);
            page.dictionary = Some((self.entries.clone(), self.count));
        }
        self.entries.clear();
        self.numbers.clear();
        self.count = 0;
        page
    }
}

/// Writes a value as a dictionary entry of text.
pub(crate) fn text(value: impl Display, out: &mut Vec<u8>) {
    // Writing to a vector cannot fail.
    prefixed(out, |out| drop(write!(out, "{value}")));
}

/// Writes the bytes that `write` appends as a dictionary entry, and returns them.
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
    dictionary: DictionaryColumn,
    numbers: Vec<u32>,
}

impl Codes {
    #[inline]
    pub(crate) fn extend(
        &mut self,
        codes: impl ExactSizeIterator<Item = Option<u16>>,
        write: impl Fn(u16, &mut Vec<u8>),
    ) {
        let mut rows = std::mem::take(&mut self.dictionary.numbers);
        let start = rows.len();
        rows.resize(start + codes.len(), 0);
        for (row, code) in rows[start..].iter_mut().zip(codes) {
            let Some(code) = code else { continue };
            *row = match self.numbers.get(usize::from(code)) {
                Some(&number @ 1..) => number,
                _ => self.add(code, &write),
            };
        }
        self.dictionary.numbers = rows;
    }

    #[cold]
    fn add(&mut self, code: u16, write: &dyn Fn(u16, &mut Vec<u8>)) -> u32 {
        self.numbers
            .resize(self.numbers.len().max(usize::from(code) + 1), 0);
        self.numbers[usize::from(code)] = self.dictionary.add(|out| write(code, out));
        self.numbers[usize::from(code)]
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        self.numbers.clear();
        self.dictionary.encode()
    }
}

/// A dictionary of any values, found by hashing.
#[derive(Default)]
pub(crate) struct Hashed {
    pub(crate) dictionary: DictionaryColumn,
    numbering: Dictionary,
    hashes: Vec<Option<u64>>,
}

impl Hashed {
    /// Adds a row for each of `rows`. `write` gets the first with each new hash.
    #[inline]
    pub(crate) fn extend<R>(
        &mut self,
        rows: &[R],
        hash: impl Fn(&Dictionary, &R) -> Option<u64>,
        mut write: impl FnMut(&R, &mut Vec<u8>),
    ) {
        let Self {
            dictionary:
                DictionaryColumn {
                    entries,
                    count,
                    numbers,
                },
            numbering,
            hashes,
        } = self;
        hashes.clear();
        hashes.extend(rows.iter().map(|row| hash(numbering, row)));
        numbering.fetch(hashes);
        let start = numbers.len();
        numbers.resize(start + rows.len(), 0);
        for ((number, hash), row) in numbers[start..].iter_mut().zip(&*hashes).zip(rows) {
            if let Some(hash) = *hash {
                *number = numbering.number(hash, || {
                    write(row, entries);
                    *count += 1;
                });
            }
        }
    }

    pub(crate) fn memory(&self) -> usize {
        self.dictionary.entries.len()
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        self.numbering.clear();
        self.dictionary.encode()
    }
}
