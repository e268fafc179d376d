//! Gives each distinct value of a column its number in the dictionary.
//!
//! A value is known by a seeded 64-bit hash, which for an integer is one-to-one. Among the 262,144 names of a chunk,
//! the chance that any two share one is under 10⁻⁸. These tables outgrow the processor's caches, so a block of hashes
//! is fetched ahead in one loop, which lets the misses overlap.

use std::hash::{BuildHasher, RandomState};
use std::hint::select_unpredictable;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::presence::BLOCK_ROWS;

/// The two halves of a hash, and its number plus one. That is zero in an empty slot.
type Slot = [u32; 3];

pub(crate) struct Dictionary {
    /// A power of two in length, and at most half full.
    slots: Vec<Slot>,
    count: u32,
    seed: u64,
}

impl Default for Dictionary {
    fn default() -> Self {
        Self {
            slots: vec![[0; 3]; 16],
            count: 0,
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

    #[inline]
    fn home(&self, hash: u64) -> usize {
        (hash >> 32) as usize & (self.slots.len() - 1)
    }

    /// Appends the number of each hash to `numbers`. Returns the tags of those that were new, which got the next numbers.
    pub(crate) fn number_all<'a>(
        &mut self,
        hashes: &[(u64, usize)],
        numbers: &mut Vec<u32>,
        new: &'a mut [usize; BLOCK_ROWS],
    ) -> &'a [usize] {
        while 2 * (self.count as usize + hashes.len()) > self.slots.len() {
            self.grow();
        }
        if self.slots.len() > 2048 {
            let fetch = |all, &(hash, _): &(u64, usize)| all ^ self.slots[self.home(hash)][2];
            std::hint::black_box(hashes.iter().fold(0, fetch));
        }

        let before = self.count;
        numbers.extend(hashes.iter().map(|&(hash, tag)| {
            // Whether a hash is new cannot be predicted, so nothing here branches on it.
            let at = self.find(hash);
            let is_new = self.slots[at][2] == 0;
            new[(self.count - before) as usize % BLOCK_ROWS] = tag;
            self.count += u32::from(is_new);
            let number = select_unpredictable(is_new, self.count, self.slots[at][2]);
            self.slots[at] = [hash as u32, (hash >> 32) as u32, number];
            number - 1
        }));
        &new[..(self.count - before) as usize]
    }

    /// The slot that holds the hash, or the empty one in which it belongs.
    #[inline(always)]
    fn find(&self, hash: u64) -> usize {
        let mut at = self.home(hash);
        while u64::from(self.slots[at][2]).min(hash_of(&self.slots[at]) ^ hash) != 0 {
            at = (at + 1) & (self.slots.len() - 1);
        }
        at
    }

    #[cold]
    fn grow(&mut self) {
        let larger = vec![[0; 3]; 2 * self.slots.len()];
        for slot in std::mem::replace(&mut self.slots, larger)
            .into_iter()
            .filter(|slot| slot[2] != 0)
        {
            let at = self.find(hash_of(&slot));
            self.slots[at] = slot;
        }
    }

    pub(crate) fn clear(&mut self) {
        self.slots
            .truncate((4 * self.count as usize).next_power_of_two().max(16));
        self.slots.fill([0; 3]);
        self.count = 0;
    }
}

#[inline(always)]
fn hash_of(slot: &Slot) -> u64 {
    u64::from(slot[0]) | u64::from(slot[1]) << 32
}
