//! Gives each distinct value of a column its number in the dictionary.
//!
//! A value is known by a seeded hash: 45 bits in its slot, and others that choose the slot. In a chunk, the chance that
//! two values of a column are taken for one is under 10⁻⁸. These tables outgrow the processor's caches, so a block of
//! hashes is looked up in one short loop, which lets the misses overlap.

use std::hash::{BuildHasher, RandomState};

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::presence::BLOCK_ROWS;

/// A slot holds the low bits of a hash, and below them the number plus one. An empty slot is zero.
const NUMBER_BITS: u32 = 19;
const NUMBER_MASK: u64 = (1 << NUMBER_BITS) - 1;
/// No chunk may have more rows.
pub(crate) const MAX_VALUES: usize = 1 << (NUMBER_BITS - 1);
const MIN_SLOTS: usize = 256;

pub(crate) struct Dictionary {
    /// A power of two in length, and at most half full.
    slots: Vec<u64>,
    /// By number.
    hashes: Vec<u64>,
    seed: u64,
}

impl Default for Dictionary {
    fn default() -> Self {
        Self {
            slots: vec![0; MIN_SLOTS],
            hashes: Vec::new(),
            seed: RandomState::new().hash_one(0),
        }
    }
}

impl Dictionary {
    #[inline]
    pub(crate) fn hash_bytes(&self, bytes: &[u8]) -> u64 {
        xxh3_64_with_seed(bytes, self.seed)
    }

    #[inline]
    pub(crate) fn hash_integer(&self, value: u64) -> u64 {
        let mixed = (value ^ self.seed).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
    }

    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (hash >> (64 - self.slots.len().trailing_zeros())) as usize
    }

    /// Appends the number of each hash to `numbers`. Returns the tags of those that were new, which got the next numbers.
    pub(crate) fn number_all<'a>(
        &mut self,
        hashes: &[(u64, usize)],
        numbers: &mut Vec<u32>,
        new: &'a mut [usize; BLOCK_ROWS],
    ) -> &'a [usize] {
        // Most hashes are in their home slot. Which ones cannot be predicted, so this loop does not branch on it.
        let (start, mut missed) = (numbers.len(), 0_u64);
        numbers.resize(start + hashes.len(), 0);
        for (at, (number, &(hash, _))) in numbers[start..].iter_mut().zip(hashes).enumerate() {
            let found = (self.slots[self.home(hash)] ^ hash << NUMBER_BITS).wrapping_sub(1);
            missed |= u64::from(found >= NUMBER_MASK) << (at % BLOCK_ROWS);
            *number = found as u32;
        }

        let mut count = 0;
        while missed != 0 {
            let at = missed.trailing_zeros() as usize;
            missed &= missed - 1;
            let ((hash, tag), known) = (hashes[at], self.hashes.len());
            numbers[start + at] = self.number(hash);
            new[count] = tag;
            count += self.hashes.len() - known;
        }
        if 2 * (self.hashes.len() + BLOCK_ROWS) > self.slots.len() {
            self.grow();
        }
        &new[..count]
    }

    #[inline(always)]
    fn number(&mut self, hash: u64) -> u32 {
        let mut at = self.home(hash);
        while self.slots[at] != 0 {
            if let found @ ..=NUMBER_MASK = self.slots[at] ^ hash << NUMBER_BITS {
                return found as u32 - 1;
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
        self.hashes.push(hash);
        self.slots[at] = hash << NUMBER_BITS | self.hashes.len() as u64;
        self.hashes.len() as u32 - 1
    }

    #[cold]
    fn grow(&mut self) {
        // Fresh zeroed memory would be read before it is written, which costs a second page fault.
        let length = 2 * self.slots.len();
        self.slots.clear();
        self.slots.resize(length, 0);
        for (number, &hash) in (1..).zip(&self.hashes) {
            let mut at = self.home(hash);
            while self.slots[at] != 0 {
                at = (at + 1) & (self.slots.len() - 1);
            }
            self.slots[at] = hash << NUMBER_BITS | number;
        }
    }

    pub(crate) fn clear(&mut self) {
        self.slots.truncate(
            (3 * (self.hashes.len() + BLOCK_ROWS))
                .next_power_of_two()
                .max(MIN_SLOTS),
        );
        self.slots.fill(0);
        self.hashes.clear();
    }
}
