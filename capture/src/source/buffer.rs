//! A read buffer in which a record can be borrowed whole.

use std::io::{ErrorKind, Read};
use std::ops::Range;

use super::SourceError;

/// Small enough to stay in the processor's cache.
const USUAL_SIZE: usize = 128 << 10;

pub(super) struct Buffer {
    input: Box<dyn Read + Send>,
    bytes: Vec<u8>,
    start: usize,
    end: usize,
    /// How much of the input came before `bytes`.
    discarded: u64,
}

impl Buffer {
    pub(super) fn new(input: Box<dyn Read + Send>) -> Self {
        Self {
            input,
            bytes: vec![0; USUAL_SIZE],
            start: 0,
            end: 0,
            discarded: 0,
        }
    }

    pub(super) fn offset(&self) -> u64 {
        self.discarded + self.start as u64
    }

    #[inline]
    pub(super) fn unread(&self) -> &[u8] {
        &self.bytes[self.start..self.end]
    }

    /// Makes `count` bytes available. Returns `false` at the end of the input, if that falls between records.
    #[inline]
    pub(super) fn fill(&mut self, count: usize) -> Result<bool, SourceError> {
        if self.end - self.start >= count {
            Ok(true)
        } else {
            self.read_more(count)
        }
    }

    /// The unread bytes, of which there are at least `count` unless the input ends first.
    pub(super) fn look(&mut self, count: usize) -> Result<&[u8], SourceError> {
        match self.fill(count) {
            Ok(_) | Err(SourceError::Unfinished { .. }) => Ok(self.unread()),
            Err(error) => Err(error),
        }
    }

    /// Gives a range to bytes that were not in the input. It stays valid until the next `fill` or `lend`.
    pub(super) fn lend(&mut self, bytes: &[u8]) -> Range<usize> {
        let range = self.end..self.end + bytes.len();
        self.bytes.resize(self.bytes.len().max(range.end), 0);
        self.bytes[range.clone()].copy_from_slice(bytes);
        range
    }

    /// Consumes `count` available bytes. Their range stays valid until the next `fill`.
    #[inline]
    pub(super) fn take(&mut self, count: usize) -> Range<usize> {
        self.start += count;
        self.start - count..self.start
    }

    #[inline]
    pub(super) fn get(&self, range: Range<usize>) -> &[u8] {
        &self.bytes[range]
    }

    pub(super) fn damaged(&self, cause: String) -> SourceError {
        SourceError::Damaged {
            offset: self.offset(),
            cause,
        }
    }

    #[cold]
    fn read_more(&mut self, count: usize) -> Result<bool, SourceError> {
        self.bytes.copy_within(self.start..self.end, 0);
        self.discarded += self.start as u64;
        (self.start, self.end) = (0, self.end - self.start);
        if self.bytes.len() < count {
            self.bytes.resize(count, 0);
        }
        while self.end < count {
            let offset = self.offset();
            match self.input.read(&mut self.bytes[self.end..]) {
                Ok(0) if self.end == 0 => return Ok(false),
                Ok(0) => return Err(SourceError::Unfinished { offset }),
                Ok(read) => self.end += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    return Err(SourceError::Unfinished { offset });
                }
                Err(cause) => return Err(SourceError::Unreadable { offset, cause }),
            }
        }
        Ok(true)
    }
}
