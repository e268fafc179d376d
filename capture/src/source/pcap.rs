//! The classic pcap format: both byte orders, microseconds or nanoseconds, and Kuznetzov's modified form.

use super::buffer::Buffer;
use super::{ByteOrder, Frame, SourceError};
use crate::packet::{Nanos, SECOND};

const FILE_HEADER: usize = 24;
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
            big: buffer.unread().first() == Some(&0xa1),
        };
        let (tick, record_header) = match order.u32(buffer.unread(), 0) {
            0xa1b2_c3d4 => (1000, 16),
            0xa1b2_3c4d => (1, 16),
            0xa1b2_cd34 => (1000, 24),
            _ => return Ok(None),
        };
        buffer.fill(FILE_HEADER)?;
        // The upper half of the word describes frame checksums.
        let link = order.u32(buffer.unread(), 20) as u16;
        buffer.take(FILE_HEADER);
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
            let (seconds, ticks, captured, original) = (word(0), word(4), word(8), word(12));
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
