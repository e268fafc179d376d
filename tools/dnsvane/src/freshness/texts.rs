//! Turns the parts of packed sightings into text, and shares the texts that come again and again.

use std::hash::BuildHasher;

use dnsvane_analysis::Text;
use foldhash::fast::RandomState;

use crate::sightings::Part;

/// Forgetting a text only costs time.
const PLACES: usize = 2048;

/// The texts of one kind of part.
pub(super) struct Texts {
    /// A part's bytes and its text, at a place that a hash of the bytes gives.
    recent: Vec<(Vec<u8>, Text)>,
    hasher: RandomState,
    buffer: Vec<u8>,
}

impl Default for Texts {
    fn default() -> Self {
        Self {
            recent: vec![(Vec::new(), "".into()); PLACES],
            hasher: RandomState::default(),
            buffer: Vec::new(),
        }
    }
}

impl Texts {
    #[inline]
    pub(super) fn of(&mut self, part: Part<'_>) -> &Text {
        let (bytes, text) = &mut self.recent[self.hasher.hash_one(part.bytes) as usize % PLACES];
        if bytes != part.bytes {
            part.bytes.clone_into(bytes);
            *text = part.text(&mut self.buffer).into();
        }
        text
    }
}
