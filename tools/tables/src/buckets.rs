//! Deals records into buckets by their keys, in bounded memory, so that each bucket can be sorted on its own.
//!
//! A bucket usually fits the processor's cache, which makes this far quicker than one large sort.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::At;
use crate::{Result, SortKey, Sorter};

/// The highest bits of a key choose its bucket.
pub const BUCKET_BITS: u32 = 8;
const BUCKETS: usize = 1 << BUCKET_BITS;
/// Small enough that the blocks which are being filled stay in the processor's cache.
const MEMORY_BLOCK_BYTES: usize = 1 << 10;
const DISK_BLOCK_BYTES: usize = 16 << 10;
/// A block is closed once a record of this size may not fit.
const SLACK: usize = 128;
/// A record's key and length.
const HEADER_BYTES: usize = 20;

enum Block {
    Memory(Vec<u8>),
    Disk {
        file: Arc<File>,
        start: u64,
        length: usize,
    },
}

#[derive(Default)]
pub struct Bucket {
    blocks: Vec<Block>,
    pub bytes: usize,
}

pub struct Buckets {
    filling: Vec<Vec<u8>>,
    closed: Vec<Bucket>,
    block_bytes: usize,
    disk_block_bytes: usize,
    /// How many more bytes may stay in memory.
    room: usize,
    scratch: PathBuf,
    spill: Option<(Arc<File>, u64)>,
}

impl Buckets {
    /// Holds about `memory` bytes, and spills the rest to a nameless file in `scratch`.
    pub fn new(memory: usize, scratch: &Path) -> Self {
        let disk_block_bytes = (memory / BUCKETS / 2).clamp(MEMORY_BLOCK_BYTES, DISK_BLOCK_BYTES);
        Self {
            filling: vec![Vec::new(); BUCKETS],
            closed: std::iter::repeat_with(Bucket::default)
                .take(BUCKETS)
                .collect(),
            block_bytes: MEMORY_BLOCK_BYTES,
            disk_block_bytes,
            room: memory.saturating_sub(BUCKETS * disk_block_bytes),
            scratch: scratch.into(),
            spill: None,
        }
    }

    /// Adds the record that `write` appends.
    #[inline(always)]
    pub fn push(&mut self, key: SortKey, write: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        let bucket = (key.0 >> (64 - BUCKET_BITS)) as usize;
        let block = &mut self.filling[bucket];
        let start = block.len();
        block.extend_from_slice([key.0, key.1 as u64].map(u64::to_le_bytes).as_flattened());
        block.extend([0; 4]);
        write(block);
        let length = (block.len() - start - HEADER_BYTES) as u32;
        block[start + 16..start + HEADER_BYTES].copy_from_slice(&length.to_le_bytes());

        if block.len() + SLACK > self.block_bytes {
            self.close_block(bucket)
                .at("write a temporary file in", &self.scratch)?;
        }
        Ok(())
    }

    #[cold]
    fn close_block(&mut self, bucket: usize) -> io::Result<()> {
        let (bytes, bucket) = (&mut self.filling[bucket], &mut self.closed[bucket]);
        bucket.bytes += bytes.len();
        if let Some(room) = self.room.checked_sub(bytes.len()) {
            self.room = room;

            bucket.blocks.push(Block::Memory(bytes.clone()));
        } else {
            let (file, end) = match &mut self.spill {
                Some(spill) => spill,
                none => none.insert((tempfile::tempfile_in(&self.scratch)?.into(), 0)),
            };
            file.write_all(bytes)?;
            self.block_bytes = self.disk_block_bytes;
            bucket.blocks.push(Block::Disk {
                file: file.clone(),
                start: *end,
                length: bytes.len(),
            });
            *end += bytes.len() as u64;
        }
        bytes.clear();
        Ok(())
    }

    /// Joins the buckets that several threads have filled.
    pub fn join(all: impl IntoIterator<Item = Self>) -> Vec<Bucket> {
        let mut joined: Vec<_> = std::iter::repeat_with(Bucket::default)
            .take(BUCKETS)
            .collect();
        for one in all {
            for (into, (closed, last)) in joined
                .iter_mut()
                .zip(one.closed.into_iter().zip(one.filling))
            {
                into.bytes += closed.bytes + last.len();
                into.blocks.extend(closed.blocks);
                into.blocks.push(Block::Memory(last));
            }
        }
        joined
    }
}

impl Bucket {
    pub fn move_to(self, sorter: &mut Sorter) -> Result<()> {
        for block in self.blocks {
            let bytes = match block {
                Block::Memory(bytes) => bytes,
                Block::Disk {
                    file,
                    start,
                    length,
                } => {
                    let mut bytes = vec![0; length];
                    file.read_exact_at(&mut bytes, start)
                        .at("read a temporary file in", sorter.scratch())?;
                    bytes
                }
            };
            let mut rest = &bytes[..];
            while let Some((key, record)) = next_record(&mut rest) {
                sorter.push(key, |out| out.extend_from_slice(record))?;
            }
        }
        Ok(())
    }
}

#[inline]
fn next_record<'a>(bytes: &mut &'a [u8]) -> Option<(SortKey, &'a [u8])> {
    let (group, rest) = bytes.split_first_chunk()?;
    let (time, rest) = rest.split_first_chunk()?;
    let (length, rest) = rest.split_first_chunk()?;
    let record;
    (record, *bytes) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    Some((
        (u64::from_le_bytes(*group), i64::from_le_bytes(*time)),
        record,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Error, merge};

    #[test]
    fn records_come_back_in_order_from_memory_and_from_disk() {
        let scratch = tempfile::tempdir().unwrap();
        let record = |number: u64| {
            let key = (
                (number % 1000).wrapping_mul(0x9e37_79b9_7f4a_7c15),
                -(number as i64),
            );
            (key, vec![number as u8; number as usize % 300])
        };
        let mut wanted: Vec<_> = (0..20_000).map(record).collect();
        let mut all = [0, 1 << 20, 1 << 30].map(|memory| Buckets::new(memory, scratch.path()));
        for (at, (key, bytes)) in wanted.iter().enumerate() {
            all[at % 3].push(*key, |out| out.extend(bytes)).unwrap();
        }
        assert!(all[0].spill.is_some() && all[2].spill.is_none());

        let (mut sorter, mut got) = ([Sorter::new(0, scratch.path())], Vec::new());
        for bucket in Buckets::join(all) {
            sorter[0].clear();
            bucket.move_to(&mut sorter[0]).unwrap();
            let keep = |key, bytes: &[u8]| {
                got.push((key, bytes.to_vec()));
                Ok::<_, Error>(())
            };
            merge(&mut sorter, keep).unwrap();
        }
        wanted.sort();
        assert_eq!(got, wanted);
    }
}
