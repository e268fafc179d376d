//! Many captures as one time line. A file is opened when time reaches it, and files that overlap are merged by stamp.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{CaptureFile, FileDrops, Fingerprint, SourceError};
use crate::packet::{Nanos, Packet, SECOND};

const MAX_OPEN: usize = 256;
/// A stamp this far past the one before it does not hold its file back, since it may be wild.
const WILD: Nanos = 24 * 3600 * SECOND;

/// One file of the time line.
pub struct Part {
    /// The earliest of its first stamps.
    pub start: Nanos,
    /// How many of its packets to pass over.
    pub skip: u64,
    /// What to add to its stamps, to correct its host's clock. `start` includes it.
    pub offset: Nanos,
    pub open: Box<dyn FnOnce() -> Result<CaptureFile, SourceError> + Send>,
}

/// How one file ended.
#[derive(Debug, Default)]
pub struct Ended {
    /// Covers skipped packets too. Only `packets` is set unless fingerprints were asked for.
    pub fingerprint: Fingerprint,
    pub error: Option<SourceError>,
    pub drops: FileDrops,
    /// Whether it had to wait because too many overlapping files were open.
    pub delayed: bool,
}

pub struct Timeline {
    /// Latest first, each with its place in `ended`.
    waiting: Vec<(usize, Part)>,
    open: Vec<Option<CaptureFile>>,
    /// Open files by the stamp of the packet that each is at, then by order of opening.
    heads: BinaryHeap<Reverse<(Nanos, usize, usize)>>,
    ended: Vec<Ended>,
    offsets: Vec<Nanos>,
    fingerprints: bool,
}

impl Timeline {
    pub fn new(parts: Vec<Part>, fingerprints: bool) -> Self {
        let ended = parts.iter().map(|_| Ended::default()).collect();
        let offsets = parts.iter().map(|part| part.offset).collect();
        let mut waiting: Vec<_> = parts.into_iter().enumerate().collect();
        waiting.sort_by_key(|(index, part)| Reverse((part.start, *index)));
        Self {
            waiting,
            open: Vec::new(),
            heads: BinaryHeap::new(),
            ended,
            offsets,
            fingerprints,
        }
    }

    /// Gives every packet to `each` until it returns `false`. Returns how each part ended, in the order given.
    pub fn run(mut self, mut each: impl FnMut(&Packet<'_>) -> bool) -> Vec<Ended> {
        loop {
            self.open_due();
            let Some(Reverse((mut key, place, index))) = self.heads.pop() else {
                return self.ended;
            };
            let Some(mut file) = self.open[place].take() else {
                continue;
            };
            // This file may run on until another's turn comes.
            let next_open = self
                .heads
                .peek()
                .map_or((Nanos::MAX, 0), |head| (head.0.0, head.0.1));
            let next_waiting = match self.waiting.last() {
                Some((_, part)) if self.heads.len() + 1 < MAX_OPEN => (part.start, usize::MAX),
                _ => (Nanos::MAX, 0),
            };
            let limit = next_open.min(next_waiting);
            loop {
                if !each(&file.packet()) {
                    return self.ended;
                }
                let previous = file.packet().time;
                if !self.advance(&mut file, index) {
                    break;
                }
                let time = file.packet().time;
                if time - previous <= WILD {
                    key = time;
                }
                if (key, place) > limit {
                    self.heads.push(Reverse((key, place, index)));
                    self.open[place] = Some(file);
                    break;
                }
            }
        }
    }

    fn open_due(&mut self) {
        while let Some((index, part)) = self.waiting.last()
            && self.heads.peek().is_none_or(|head| part.start < head.0.0)
        {
            if self.heads.len() >= MAX_OPEN {
                self.ended[*index].delayed = true;
                return;
            }
            let Some((index, part)) = self.waiting.pop() else {
                return;
            };
            match (part.open)() {
                Ok(mut file) => {
                    if (0..=part.skip).all(|_| self.advance(&mut file, index)) {
                        let time = file.packet().time;
                        let key = if time - part.start <= WILD {
                            time
                        } else {
                            part.start
                        };
                        self.heads.push(Reverse((key, self.open.len(), index)));
                        self.open.push(Some(file));
                    }
                }
                Err(error) => self.ended[index].error = Some(error),
            }
        }
    }

    #[inline(always)]
    fn advance(&mut self, file: &mut CaptureFile, index: usize) -> bool {
        let ended = &mut self.ended[index];
        let more = file.advance().unwrap_or_else(|error| {
            ended.error = Some(error);
            false
        });
        if more && self.fingerprints {
            ended.fingerprint.add(&file.packet());
        } else {
            ended.fingerprint.packets += u64::from(more);
        }
        if more {
            file.shift(self.offsets[index]);
        } else {
            ended.drops = file.drops();
        }
        more
    }
}
