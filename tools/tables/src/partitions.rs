//! Row buffers by date, so that each chunk belongs in one date's folder.

use bytes::Bytes;
use dnsvane_analysis::Micros;

use crate::{Chunk, Result};

/// Enough for midnight and for the odd wild stamp.
const MAX_OPEN: usize = 4;
/// How often a buffer may be closed early for another date. Only stamps that are noise use this up.
const MAX_SWITCHES: u32 = 4096;

pub(crate) trait Buffer {
    const TABLE: &'static str;
    /// The rows in a chunk.
    const FULL: usize;

    fn rows(&self) -> usize;

    fn is_full(&self) -> bool {
        self.rows() >= Self::FULL
    }

    /// The rows as a Parquet file. Leaves the buffer empty.
    fn encode(&mut self) -> Result<Bytes>;
}

pub(crate) struct DatePartitions<B> {
    /// The one last used comes last.
    open: Vec<(i32, B)>,
    switches: u32,
    /// Rows that went into another date's folder, because there were too many dates.
    pub(crate) misfiled: u64,
}

impl<B> Default for DatePartitions<B> {
    fn default() -> Self {
        Self {
            open: Vec::new(),
            switches: 0,
            misfiled: 0,
        }
    }
}

impl<B: Buffer> DatePartitions<B> {
    /// A buffer with room for a row of this time.
    #[inline]
    pub(crate) fn buffer(
        &mut self,
        time: Micros,
        new: impl FnOnce() -> B,
        chunks: &mut Vec<Chunk>,
    ) -> Result<&mut B> {
        if self.open.last().is_none_or(|last| last.0 != time.day()) {
            self.switch(time.day(), new, chunks)?;
        }
        let last = self
            .open
            .last_mut()
            .expect("switching leaves a buffer open");
        if last.1.is_full() {
            close(last, chunks)?;
        }
        Ok(&mut last.1)
    }

    #[cold]
    fn switch(&mut self, day: i32, new: impl FnOnce() -> B, chunks: &mut Vec<Chunk>) -> Result<()> {
        if let Some(at) = self.open.iter().position(|open| open.0 == day) {
            self.open[at..].rotate_left(1);
        } else if self.open.len() < MAX_OPEN {
            self.open.push((day, new()));
        } else if self.switches < MAX_SWITCHES {
            self.switches += 1;
            close(&mut self.open.remove(0), chunks)?;
            self.open.push((day, new()));
        } else {
            self.misfiled += 1;
        }
        Ok(())
    }

    pub(crate) fn flush(&mut self, chunks: &mut Vec<Chunk>) -> Result<()> {
        self.open
            .iter_mut()
            .try_for_each(|open| close(open, chunks))?;
        self.open.drain(..self.open.len().saturating_sub(1));
        Ok(())
    }
}

fn close<B: Buffer>((day, buffer): &mut (i32, B), chunks: &mut Vec<Chunk>) -> Result<()> {
    if buffer.rows() > 0 {
        chunks.push(Chunk {
            table: B::TABLE.into(),
            day: *day,
            rows: buffer.rows(),
            bytes: buffer.encode()?,
        });
    }
    Ok(())
}
