//! Which rows of a column are not null.

use super::packing;

/// Columns take at most so many rows at a time, which is one for each bit of a word.
pub(crate) const BLOCK_ROWS: usize = 64;

#[derive(Default)]
pub(super) struct Bits {
    words: Vec<u64>,
    length: usize,
}

impl Bits {
    /// Appends the lowest `count` bits of `word`, whose other bits are zero.
    #[inline]
    pub(super) fn push(&mut self, word: u64, count: usize) {
        let used = self.length % 64;
        self.length += count;
        if used > 0
            && let Some(last) = self.words.last_mut()
        {
            *last |= word << used;
        }
        if 64 * self.words.len() < self.length {
            self.words.push(word >> ((64 - used) % 64));
        }
    }

    /// Moves the bits to `out`.
    pub(super) fn drain(&mut self, out: &mut Vec<u8>) {
        let end = out.len() + std::mem::take(&mut self.length).div_ceil(8);
        for word in self.words.drain(..) {
            out.extend_from_slice(&word.to_le_bytes());
        }
        out.truncate(end);
    }
}

#[derive(Default)]
pub(super) struct Presence {
    bits: Bits,
    pub(super) present: usize,
}

impl Presence {
    pub(super) fn rows(&self) -> usize {
        self.bits.length
    }

    /// Notes a block of rows, and returns the values that are not null. It does not branch on them.
    #[inline(always)]
    pub(super) fn gather<'a, T: Copy + Default>(
        &mut self,
        values: impl ExactSizeIterator<Item = Option<T>>,
        into: &'a mut [T; BLOCK_ROWS],
    ) -> &'a [T] {
        let rows = values.len();
        assert!(rows <= BLOCK_ROWS);
        let (mut word, mut count) = (0, 0);
        for (row, value) in values.enumerate() {
            into[count % BLOCK_ROWS] = value.unwrap_or_default();
            word |= u64::from(value.is_some()) << (row % BLOCK_ROWS);
            count += usize::from(value.is_some());
        }
        self.bits.push(word, rows);
        self.present += count;
        &into[..count]
    }

    /// Moves the definition levels to `out`, after their length.
    pub(super) fn drain(&mut self, out: &mut Vec<u8>) {
        let (rows, present) = (self.rows(), std::mem::take(&mut self.present));
        super::columns::prefixed(out, |out| {
            if present == rows || present == 0 {
                packing::run(rows, u8::from(present > 0), out);
                self.bits = Bits::default();
            } else {
                packing::packed_header(rows, out);
                self.bits.drain(out);
            }
        });
    }
}
