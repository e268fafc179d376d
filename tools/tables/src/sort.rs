//! Sorts records of bytes in bounded memory, spilling sorted runs to a temporary file.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::error::At;
use crate::{Error, Result};

/// A group, and a time within it. Records with equal keys are ordered by their bytes.
pub type SortKey = (u64, i64);

#[derive(Clone, Copy)]
struct Entry {
    key: SortKey,
    start: u32,
    end: u32,
}

/// Less than this would only make more runs, each of which needs a buffer when they are merged.
const MIN_MEMORY: usize = 64 << 10;
const MAX_MEMORY: usize = 1 << 30;
/// So many runs of one level are merged into one of the next, which bounds the buffers that the last merge needs.
const FAN_IN: usize = 16;
/// A record's key and length on disk.
const HEADER_BYTES: usize = 20;

/// Sorted records in the spill file.
struct SortedRun {
    bytes: Range<u64>,
    /// How many merges its records have been through.
    level: u32,
}

pub struct Sorter {
    entries: Vec<Entry>,
    bytes: Vec<u8>,
    memory: usize,
    scratch: PathBuf,
    spill: Option<File>,
    runs: Vec<SortedRun>,
}

impl Sorter {
    /// Holds about `memory` bytes, and spills the rest to a nameless file in `scratch`.
    pub fn new(memory: usize, scratch: &Path) -> Self {
        let memory = memory.clamp(MIN_MEMORY, MAX_MEMORY);
        Self {
            entries: Vec::new(),
            bytes: Vec::new(),
            memory,
            scratch: scratch.into(),
            spill: None,
            runs: Vec::new(),
        }
    }

    /// Forgets every record.
    pub fn clear(&mut self) {
        self.entries.clear();
        self.bytes.clear();
        self.runs.clear();
        self.spill = None;
    }

    pub(crate) fn scratch(&self) -> &Path {
        &self.scratch
    }

    /// Adds the record that `write` appends.
    #[inline]
    pub fn push(&mut self, key: SortKey, write: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        let start = self.bytes.len() as u32;
        write(&mut self.bytes);
        self.entries.push(Entry {
            key,
            start,
            end: self.bytes.len() as u32,
        });
        if self.bytes.len() + self.entries.len() * size_of::<Entry>() > self.memory {
            self.spill()
                .at("write a temporary file in", &self.scratch)?;
        }
        Ok(())
    }

    fn spilled_bytes(&self) -> u64 {
        self.runs.last().map_or(0, |run| run.bytes.end)
    }

    fn record(&self, entry: &Entry) -> &[u8] {
        &self.bytes[entry.start as usize..entry.end as usize]
    }

    fn sort(&mut self) {
        let mut entries = std::mem::take(&mut self.entries);
        entries.sort_unstable_by_key(|entry| {
            u128::from(entry.key.0) << 64 | u128::from(entry.key.1 as u64 ^ 1 << 63)
        });
        for tied in entries
            .chunk_by_mut(|a, b| a.key == b.key)
            .filter(|tied| tied.len() > 1)
        {
            tied.sort_unstable_by(|a, b| self.record(a).cmp(self.record(b)));
        }
        self.entries = entries;
    }

    #[cold]
    fn spill(&mut self) -> io::Result<()> {
        self.sort();
        let file = self
            .spill
            .take()
            .map_or_else(|| tempfile::tempfile_in(&self.scratch), Ok)?;
        let mut out = BufWriter::with_capacity(self.buffer_bytes(), &file);
        for entry in &self.entries {
            write_record(&mut out, entry.key, self.record(entry))?;
        }
        out.flush()?;
        drop(out);

        let start = self.spilled_bytes();
        let length = self.bytes.len() + HEADER_BYTES * self.entries.len();
        self.runs.push(SortedRun {
            bytes: start..start + length as u64,
            level: 0,
        });
        self.entries.clear();
        self.bytes.clear();
        self.merge_runs(&file)?;
        self.spill = Some(file);
        Ok(())
    }

    fn merge_runs(&mut self, file: &File) -> io::Result<()> {
        // A large sorter can afford a buffer for each of many runs.
        let fan_in = FAN_IN.max(self.memory / self.buffer_bytes() / 4);
        while let Some(first) = self.runs.len().checked_sub(fan_in)
            && self.runs[first].level == self.runs[self.runs.len() - 1].level
        {
            let start = self.spilled_bytes();
            let runs = self.runs.split_off(first);
            let mut out = BufWriter::with_capacity(self.buffer_bytes(), file);
            let sources = runs.iter().map(|run| self.read_run(file, run));
            merge_sources(
                sources,
                |error| error,
                |key, record| write_record(&mut out, key, record),
            )?;
            out.flush()?;

            let length: u64 = runs.iter().map(|run| run.bytes.end - run.bytes.start).sum();
            self.runs.push(SortedRun {
                bytes: start..start + length,
                level: runs[0].level + 1,
            });
        }
        Ok(())
    }

    fn buffer_bytes(&self) -> usize {
        (self.memory / 64).clamp(2 << 10, 64 << 10)
    }

    fn read_run<'a>(&self, file: &'a File, run: &SortedRun) -> Source<'a> {
        let reader =
            BufReader::with_capacity(self.buffer_bytes(), Section(file, run.bytes.clone()));
        Source::Disk(Box::new(reader), Vec::new())
    }
}

fn write_record(out: &mut impl Write, key: SortKey, record: &[u8]) -> io::Result<()> {
    out.write_all(&key.0.to_le_bytes())?;
    out.write_all(&key.1.to_le_bytes())?;
    out.write_all(&(record.len() as u32).to_le_bytes())?;
    out.write_all(record)
}

/// One run in a spill file.
struct Section<'a>(&'a File, Range<u64>);

impl Read for Section<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let wanted = into.len().min((self.1.end - self.1.start) as usize);
        let count = self.0.read_at(&mut into[..wanted], self.1.start)?;
        self.1.start += count as u64;
        Ok(count)
    }
}

enum Source<'a> {
    Memory(&'a Sorter, std::slice::Iter<'a, Entry>, &'a [u8]),
    Disk(Box<BufReader<Section<'a>>>, Vec<u8>),
}

struct Cursor<'a> {
    key: SortKey,
    source: Source<'a>,
}

impl Cursor<'_> {
    fn record(&self) -> &[u8] {
        match &self.source {
            Source::Memory(_, _, record) => record,
            Source::Disk(_, record) => record,
        }
    }

    #[inline]
    fn advance(&mut self) -> io::Result<bool> {
        match &mut self.source {
            Source::Memory(sorter, entries, record) => {
                let Some(entry) = entries.next() else {
                    return Ok(false);
                };
                (self.key, *record) = (entry.key, sorter.record(entry));
            }
            Source::Disk(reader, record) => {
                if io::BufRead::fill_buf(reader)?.is_empty() {
                    return Ok(false);
                }
                let (mut group, mut time, mut length) = ([0; 8], [0; 8], [0; 4]);
                [&mut group[..], &mut time, &mut length]
                    .into_iter()
                    .try_for_each(|field| reader.read_exact(field))?;
                self.key = (u64::from_le_bytes(group), i64::from_le_bytes(time));
                record.resize(u32::from_le_bytes(length) as usize, 0);
                reader.read_exact(record)?;
            }
        }
        Ok(true)
    }
}

impl Ord for Cursor<'_> {
    /// Reversed, so that the heap yields the smallest.
    fn cmp(&self, other: &Self) -> Ordering {
        other
            .key
            .cmp(&self.key)
            .then_with(|| other.record().cmp(self.record()))
    }
}

impl PartialOrd for Cursor<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Cursor<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Cursor<'_> {}

/// Gives the records of all the sorters to `each`, in order. It can be repeated.
pub fn merge<E: From<Error>>(
    sorters: &mut [Sorter],
    mut each: impl FnMut(SortKey, &[u8]) -> std::result::Result<(), E>,
) -> std::result::Result<(), E> {
    sorters.iter_mut().for_each(Sorter::sort);
    if let [only @ Sorter { spill: None, .. }] = &*sorters {
        return only
            .entries
            .iter()
            .try_for_each(|entry| each(entry.key, only.record(entry)));
    }
    let scratch = sorters
        .first()
        .map(|sorter| sorter.scratch.clone())
        .unwrap_or_default();
    let mut sources = Vec::new();
    for sorter in &*sorters {
        if let Some(file) = &sorter.spill {
            sources.extend(sorter.runs.iter().map(|run| sorter.read_run(file, run)));
        }
        sources.push(Source::Memory(sorter, sorter.entries.iter(), &[]));
    }
    let unreadable = |cause| {
        Error::Io {
            action: "read a temporary file in",
            path: scratch.clone(),
            cause,
        }
        .into()
    };
    merge_sources(sources, unreadable, each)
}

fn merge_sources<'a, E>(
    sources: impl IntoIterator<Item = Source<'a>>,
    unreadable: impl Fn(io::Error) -> E,
    mut each: impl FnMut(SortKey, &[u8]) -> std::result::Result<(), E>,
) -> std::result::Result<(), E> {
    let advance = |cursor: &mut Cursor<'_>| cursor.advance().map_err(&unreadable);
    let mut heap = BinaryHeap::new();
    for source in sources {
        let mut cursor = Cursor {
            key: (0, 0),
            source,
        };
        if advance(&mut cursor)? {
            heap.push(cursor);
        }
    }
    while let Some(mut cursor) = heap.peek_mut() {
        each(cursor.key, cursor.record())?;
        if !advance(&mut cursor)? {
            PeekMut::pop(cursor);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spilling_changes_neither_the_records_nor_their_order() {
        let folder = tempfile::tempdir().unwrap();
        let records: Vec<(SortKey, Vec<u8>)> = (0..200_000_u64)
            .map(|n| {
                (
                    (n * 7919 % 13, (n * 31 % 17) as i64 - 8),
                    vec![n as u8; n as usize % 9],
                )
            })
            .collect();
        let mut sorters = [
            Sorter::new(0, folder.path()),
            Sorter::new(1 << 24, folder.path()),
        ];
        for (index, (key, bytes)) in records.iter().enumerate() {
            sorters[index % 2]
                .push(*key, |out| out.extend(bytes))
                .unwrap();
        }
        // The small sorter has spilled some 40 times, and has merged most of those runs.
        assert!(sorters[0].runs.len() < FAN_IN && sorters[0].runs[0].level == 1);
        assert!(sorters[1].runs.is_empty());
        let mut merged = Vec::new();
        merge(&mut sorters, |key, bytes| {
            merged.push((key, bytes.to_vec()));
            Ok::<_, Error>(())
        })
        .unwrap();
        let mut expected = records;
        expected.sort();
        assert_eq!(merged, expected);
    }
}
