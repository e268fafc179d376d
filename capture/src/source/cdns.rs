//! A C-DNS file, or several that were joined, read a block at a time.

use minicbor::Decoder;
use minicbor::decode::Error;

use super::buffer::Buffer;
use super::log::Skipped;
use super::{Frame, MAX_RECORD_BYTES, SourceError};
use crate::logs::CDNS_LINK;
use crate::logs::cdns::block::Block;
use crate::logs::cdns::item;
use crate::logs::cdns::preamble::{Preamble, is_cdns};
use crate::packet::Nanos;

const MAGIC_BYTES: usize = 7;
/// Ends an array whose length was not given.
const BREAK: u8 = 0xff;

pub(super) struct Cdns {
    preamble: Preamble,
    block: Block,
    block_offset: u64,
    /// The time of the item in hand, and those of its messages that have not been given out.
    time: Nanos,
    messages: std::vec::IntoIter<Vec<u8>>,
    serial: u16,
}

impl Cdns {
    pub(super) fn open(buffer: &mut Buffer) -> Result<Option<Self>, SourceError> {
        if !is_cdns(buffer.look(MAGIC_BYTES)?) {
            return Ok(None);
        }
        let preamble = read_preamble(buffer).map_err(|error| match error {
            SourceError::DamagedLog { cause, .. } => SourceError::UnknownCdns(cause),
            other => other,
        })?;
        Ok(Some(Self {
            preamble,
            block: Block::default(),
            block_offset: 0,
            time: 0,
            messages: Vec::new().into_iter(),
            serial: 0,
        }))
    }

    /// A damaged item or block is given as one empty frame, so that it is counted.
    pub(super) fn next_frame(
        &mut self,
        buffer: &mut Buffer,
        skipped: &mut Skipped,
    ) -> Result<Option<Frame>, SourceError> {
        loop {
            if let Some(message) = self.messages.next() {
                let data = buffer.lend(&message);
                return Ok(Some(Frame {
                    time: self.time,
                    link: CDNS_LINK,
                    data,
                    missing: 0,
                }));
            }

            let (offset, outcome) = if let Some((ticks, start)) = self.block.items.pop() {
                (
                    self.block_offset + u64::from(start),
                    self.read_item(ticks, start),
                )
            } else if self.has_block(buffer)? {
                self.block_offset = buffer.offset();
                let ((), length) = decode(buffer, |input| input.skip())?;
                let bytes = buffer.take(length);
                (self.block_offset, self.read_block(buffer.get(bytes)))
            } else {
                return Ok(None);
            };
            if let Err(cause) = outcome {
                skipped.add(offset, cause);
                self.messages = vec![Vec::new()].into_iter();
            }
        }
    }

    fn read_item(&mut self, ticks: i64, start: u32) -> Result<(), Error> {
        let parameters = &self.preamble.parameters[self.block.parameters];
        self.serial = self.serial.wrapping_add(1);
        self.time = self.block.time(ticks.into(), parameters);
        self.messages = item::messages(&self.block, parameters, start, self.serial)?.into_iter();
        self.block.unstored = 0;
        Ok(())
    }

    fn read_block(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let mut block = Block::read(bytes)?;
        if block.parameters >= self.preamble.parameters.len() {
            return Err(Error::message(
                "a block names parameters that the file lacks",
            ));
        }
        // A block without items had no message to carry its count.
        block.unstored = block.unstored.saturating_add(self.block.unstored);
        self.block = block;
        Ok(())
    }

    /// Moves to the start of the next block, if there is one.
    fn has_block(&mut self, buffer: &mut Buffer) -> Result<bool, SourceError> {
        loop {
            match (&mut self.preamble.blocks, buffer.look(1)?.first().copied()) {
                (Some(0), None) => return Ok(false),
                (None | Some(0), Some(BREAK)) => {
                    buffer.take(1);
                    self.preamble.blocks = Some(0);
                }
                (Some(0), Some(_)) => self.preamble = read_preamble(buffer)?,
                (Some(left), _) => {
                    *left -= 1;
                    return Ok(true);
                }
                (None, _) => return Ok(true),
            }
        }
    }
}

fn read_preamble(buffer: &mut Buffer) -> Result<Preamble, SourceError> {
    let (preamble, length) = decode(buffer, Preamble::read)?;
    buffer.take(length);
    Ok(preamble)
}

/// Reads on until `read` has all that it needs. Also returns how many bytes that is, which stay unread.
fn decode<T>(
    buffer: &mut Buffer,
    read: impl Fn(&mut Decoder<'_>) -> Result<T, Error>,
) -> Result<(T, usize), SourceError> {
    let (offset, mut stop) = (buffer.offset(), None);
    let damaged = |cause: String| SourceError::DamagedLog { offset, cause };
    loop {
        let (mut input, available) = (Decoder::new(buffer.unread()), buffer.unread().len());
        match read(&mut input) {
            Ok(value) => return Ok((value, input.position())),
            Err(error) if !error.is_end_of_input() => return Err(damaged(error.to_string())),
            Err(_) => {}
        }
        if let Some(error) = stop {
            return Err(error);
        }
        if available >= MAX_RECORD_BYTES {
            return Err(damaged("a block is longer than 16 MiB".into()));
        }

        stop = match buffer.fill((2 * available).clamp(1, MAX_RECORD_BYTES)) {
            Ok(true) => None,
            Ok(false) => Some(SourceError::Unfinished { offset }),
            Err(error) => Some(error),
        };
    }
}
