//! The classic pcap format: both byte orders, microseconds or nanoseconds, and Kuznetzov's modified form.

use super::buffer::Buffer;
use super::{ByteOrder, Frame, SourceError};
use crate::packet::{Nanos, SECOND};

const MAGIC_MICROSECONDS: u32 = 0xa1b2_c3d4;
const MAGIC_NANOSECONDS: u32 = 0xa1b2_3c4d;
const MAGIC_MODIFIED: u32 = 0xa1b2_cd34;
/// The first byte of each, in a big-endian file.
const MAGIC_HIGH_BYTE: u8 = 0xa1;

const LINK_TYPE_AT: usize = 20;
const RECORD_HEADER_BYTES: usize = 16;
const MODIFIED_RECORD_HEADER_BYTES: usize = 24;
const FILE_HEADER_BYTES: usize = 24;
/// No tool captures more than this of a frame. A larger length means that the reader has lost its place.
const MAX_FRAME_BYTES: usize = 1 << 20;

pub(super) struct Pcap {
    order: ByteOrder,
    tick: Nanos,
    record_header: usize,
    link: u16,
}

impl Pcap {
    /// Consumes the file header, if the buffer starts with one.
    pub(super) fn open(buffer: &mut Buffer) -> Result<Option<Self>, SourceError> {
        let order = ByteOrder {
            big: buffer.unread().first() == Some(&MAGIC_HIGH_BYTE),
        };
        let (tick, record_header) = match order.u32(buffer.unread(), 0) {
            MAGIC_MICROSECONDS => (1000, RECORD_HEADER_BYTES),
            MAGIC_NANOSECONDS => (1, RECORD_HEADER_BYTES),
            MAGIC_MODIFIED => (1000, MODIFIED_RECORD_HEADER_BYTES),
            _ => return Ok(None),
        };
        buffer.fill(FILE_HEADER_BYTES)?;
        // The upper half of the word describes frame checksums.
        let link = order.u32(buffer.unread(), LINK_TYPE_AT) as u16;
        buffer.take(FILE_HEADER_BYTES);
        Ok(Some(Self {
            order,
            tick,
            record_header,
            link,
        }))
    }

    #[inline(always)]
    pub(super) fn next_frame(&mut self, buffer: &mut Buffer) -> Result<Option<Frame>, SourceError> {
        loop {
            if !buffer.fill(self.record_header)? {
                return Ok(None);
            }
            let word = |at| self.order.u32(buffer.unread(), at);
            let seconds = word(0);
            let ticks = word(4);
            let captured = word(8);
            let original = word(12);

            let length = captured as usize;
            if length == 0 || length > MAX_FRAME_BYTES {
                // Files joined with `cat` have a file header here, whose time zone field reads as a length of zero.
                if let Some(next) = Self::open(buffer)? {
                    *self = next;
                    continue;
                }
                if length > MAX_FRAME_BYTES {
                    return Err(
                        buffer.damaged(format!("a packet claims to be {length} bytes long"))
                    );
                }
                if (seconds, ticks, original) == (0, 0, 0) {
                    return Err(buffer.damaged("zero bytes stand where a packet should".into()));
                }
            }
            buffer.fill(self.record_header + length)?;
            buffer.take(self.record_header);
            return Ok(Some(Frame {
                time: Nanos::from(seconds) * SECOND + Nanos::from(ticks) * self.tick,
                link: self.link,
                data: buffer.take(length),
                missing: original.saturating_sub(captured),
            }));
        }
    }
}
