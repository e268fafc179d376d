//! Column buffers. Each holds its values in the form that its encoding needs.

use std::fmt::Display;
use std::hash::{BuildHasher, Hash};
use std::io::Write;

use foldhash::fast::RandomState;
use hashbrown::{HashMap, HashTable};
use parquet::basic::Encoding;

use super::{Encoded, packing};

/// Integers that seldom repeat, stored as differences.
#[derive(Default)]
pub(crate) struct Deltas {
    values: Vec<i64>,
    present: Vec<u8>,
}

impl Deltas {
    #[inline]
    pub(crate) fn extend(&mut self, values: impl Iterator<Item = Option<i64>> + Clone) {
        self.present.extend(values.clone().map(|value| u8::from(value.is_some())));
        self.values.extend(values.flatten());
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        let mut page =
            Encoded::new(Encoding::DELTA_BINARY_PACKED, self.present.len(), self.values.len(), || self.present.clone());
        packing::deltas(&self.values, &mut page.data);
        page.range = self.values.iter().copied().min().zip(self.values.iter().copied().max());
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
        self.values.extend(values.map(|value| value.map_or(2, u8::from)));
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        let present: Vec<u8> = self.values.iter().map(|&value| u8::from(value < 2)).collect();
        self.values.retain(|&value| value < 2);
        let mut page = Encoded::new(Encoding::PLAIN, present.len(), self.values.len(), || present);
        packing::bits(&self.values, &mut page.data);
        self.values.clear();
        page
    }
}

/// Values that repeat. Each is written once, and rows hold its number. Numbers start at 1; 0 is null.
#[derive(Default)]
pub(crate) struct Dictionary {
    /// In Parquet's plain encoding.
    entries: Vec<u8>,
    count: u32,
    pub(crate) numbers: Vec<u32>,
}

impl Dictionary {
    #[inline]
    pub(crate) fn add(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> u32 {
        write(&mut self.entries);
        self.count += 1;
        self.count
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        let present = self.numbers.iter().filter(|&&number| number != 0).count();
        let encoding = if present == 0 { Encoding::PLAIN } else { Encoding::RLE_DICTIONARY };
        let flags = || self.numbers.iter().map(|&number| u8::from(number != 0)).collect();
        let mut page = Encoded::new(encoding, self.numbers.len(), present, flags);
        if present > 0 {
            if present < self.numbers.len() && self.count > 1 {
                // Written without a branch, since nulls fall at random.
                let mut kept = 0;
                for at in 0..self.numbers.len() {
                    let number = self.numbers[at];
                    self.numbers[kept] = number;
                    kept += usize::from(number != 0);
                }
            }
            self.numbers.truncate(present);
            self.numbers.iter_mut().for_each(|number| *number = number.wrapping_sub(1));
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
    let start = out.len();
    out.extend([0; 4]);
    // Writing to a vector cannot fail.
    let _ = write!(out, "{value}");
    let length = (out.len() - start - 4) as u32;
    out[start..start + 4].copy_from_slice(&length.to_le_bytes());
}

/// A dictionary of 16-bit codes, found by indexing.
#[derive(Default)]
pub(crate) struct Codes {
    dictionary: Dictionary,
    numbers: Vec<u32>,
}

impl Codes {
    #[inline]
    pub(crate) fn extend(&mut self, codes: impl Iterator<Item = Option<u16>>, write: impl Fn(u16, &mut Vec<u8>)) {
        let mut rows = std::mem::take(&mut self.dictionary.numbers);
        rows.extend(codes.map(|code| match code.map(|code| (code, self.numbers.get(usize::from(code)))) {
            None => 0,
            Some((_, Some(&number @ 1..))) => number,
            Some((code, _)) => self.add(code, &write),
        }));
        self.dictionary.numbers = rows;
    }

    #[cold]
    fn add(&mut self, code: u16, write: &dyn Fn(u16, &mut Vec<u8>)) -> u32 {
        self.numbers.resize(self.numbers.len().max(usize::from(code) + 1), 0);
        self.numbers[usize::from(code)] = self.dictionary.add(|out| write(code, out));
        self.numbers[usize::from(code)]
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        self.numbers.clear();
        self.dictionary.encode()
    }
}

/// A dictionary of any small values, found by hashing.
pub(crate) struct Keyed<K> {
    dictionary: Dictionary,
    numbers: HashMap<K, u32, RandomState>,
}

impl<K> Default for Keyed<K> {
    fn default() -> Self {
        Self { dictionary: Dictionary::default(), numbers: HashMap::default() }
    }
}

impl<K: Copy + Hash + Eq> Keyed<K> {
    #[inline]
    pub(crate) fn extend(&mut self, keys: impl Iterator<Item = Option<K>>, write: impl Fn(K, &mut Vec<u8>)) {
        let mut rows = std::mem::take(&mut self.dictionary.numbers);
        let mut number =
            |key: K| *self.numbers.entry(key).or_insert_with(|| self.dictionary.add(|out| write(key, out)));
        rows.extend(keys.map(|key| key.map_or(0, &mut number)));
        self.dictionary.numbers = rows;
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        self.numbers.clear();
        self.dictionary.encode()
    }
}

/// A dictionary of texts.
#[derive(Default)]
pub(crate) struct Texts {
    pub(crate) dictionary: Dictionary,
    /// Half of the hash, the number, and where the entry starts.
    index: HashTable<(u32, u32, u32)>,
    hasher: RandomState,
}

impl Texts {
    /// The text's number. A new text gets the next one.
    #[inline]
    pub(crate) fn number(&mut self, text: &[u8]) -> u32 {
        let short = self.hasher.hash_one(text) as u32;
        let widen = |short: u32| u64::from(short) << 32 | u64::from(short);
        let length = (text.len() as u32).to_le_bytes();
        let is_it = |&(hash, _, at): &(u32, u32, u32)| {
            let entry = || self.dictionary.entries[at as usize..].strip_prefix(&length);
            hash == short && entry().is_some_and(|entry| entry.starts_with(text))
        };
        if let Some(found) = self.index.find(widen(short), is_it) {
            return found.1;
        }
        let at = self.dictionary.entries.len() as u32;
        let number = self.dictionary.add(|out| {
            out.extend_from_slice(&length);
            out.extend_from_slice(text);
        });
        self.index.insert_unique(widen(short), (short, number, at), |entry| widen(entry.0));
        number
    }

    pub(crate) fn memory(&self) -> usize {
        self.dictionary.entries.len()
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        self.index.clear();
        self.dictionary.encode()
    }
}
