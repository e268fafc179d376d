//! The pcapng format: sections in either byte order, each with interfaces of their own link type and time base.

use super::buffer::Buffer;
use super::{ByteOrder, Frame, MAX_RECORD_BYTES, SourceError};
use crate::packet::{LATEST, Nanos, SECOND};

pub(super) const MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const OPTION_RESOLUTION: u16 = 9;
const OPTION_OFFSET: u16 = 14;
const MAX_INTERFACES: usize = 65_536;

const BYTE_ORDER_MARK: u32 = 0x1a2b_3c4d;
/// A block starts with its type and length, and ends with its length again.
const BLOCK_HEADER_BYTES: usize = 8;
const BLOCK_TRAILER_BYTES: usize = 4;
const MIN_BLOCK_BYTES: usize = BLOCK_HEADER_BYTES + BLOCK_TRAILER_BYTES;
const OPTION_HEADER_BYTES: usize = 4;

// Places in the body of a block.
const INTERFACE_OPTIONS_AT: usize = 8;
const TIME_HIGH_AT: usize = 4;
const TIME_LOW_AT: usize = 8;
const CAPTURED_AT: usize = 12;
const ORIGINAL_AT: usize = 16;
const DATA_AT: usize = 20;
const SIMPLE_DATA_AT: usize = 4;

struct Interface {
    link: u16,
    ticks_per_second: u128,
    /// Nanoseconds in a tick, or zero if that is no whole number.
    tick: u64,
    offset_seconds: i64,
}

impl Interface {
    fn parse(order: ByteOrder, body: &[u8]) -> Self {
        let mut ticks_per_second = 1_000_000;
        let mut offset_seconds = 0;
        let mut options = body.get(INTERFACE_OPTIONS_AT..).unwrap_or_default();
        while options.len() > OPTION_HEADER_BYTES {
            match (order.u16(options, 0), options[OPTION_HEADER_BYTES]) {
                (OPTION_RESOLUTION, power @ ..0x80) => {
                    ticks_per_second = 10_u128.saturating_pow(power.into())
                }
                (OPTION_RESOLUTION, power) => ticks_per_second = 1 << (power & 0x7f),
                (OPTION_OFFSET, _) => offset_seconds = order.i64(options, OPTION_HEADER_BYTES),
                _ => {}
            }
            let value_bytes = usize::from(order.u16(options, 2)).next_multiple_of(4);
            options = options
                .get(OPTION_HEADER_BYTES + value_bytes..)
                .unwrap_or_default();
        }
        let second = SECOND as u128;
        let tick = if second.is_multiple_of(ticks_per_second) {
            (second / ticks_per_second) as u64
        } else {
            0
        };
        Self {
            link: order.u16(body, 0),
            ticks_per_second,
            tick,
            offset_seconds,
        }
    }

    fn time(&self, ticks: u64) -> Nanos {
        let nanos = match self.tick {
            0 => u128::from(ticks) * SECOND as u128 / self.ticks_per_second,
            tick => u128::from(ticks) * u128::from(tick),
        };
        (nanos as i128 + i128::from(self.offset_seconds) * i128::from(SECOND))
            .clamp(0, LATEST.into()) as Nanos
    }
}

pub(super) struct Pcapng {
    order: ByteOrder,
    interfaces: Vec<Interface>,
    /// A simple packet block has no stamp, and takes that of the packet before it.
    time: Nanos,
}

impl Pcapng {
    pub(super) fn new() -> Self {
        Self {
            order: ByteOrder { big: false },
            interfaces: Vec::new(),
            time: 0,
        }
    }

    pub(super) fn next_frame(&mut self, buffer: &mut Buffer) -> Result<Option<Frame>, SourceError> {
        while buffer.fill(MIN_BLOCK_BYTES)? {
            if buffer.unread().starts_with(&MAGIC) {
                self.order.big =
                    buffer.unread()[BLOCK_HEADER_BYTES] == BYTE_ORDER_MARK.to_be_bytes()[0];
                if self.order.u32(buffer.unread(), BLOCK_HEADER_BYTES) != BYTE_ORDER_MARK {
                    return Err(buffer.damaged("a section header has no byte-order mark".into()));
                }
                self.interfaces.clear();
            }

            let kind = self.order.u32(buffer.unread(), 0);
            let length = self.order.u32(buffer.unread(), 4) as usize;
            if !(MIN_BLOCK_BYTES..=MAX_RECORD_BYTES).contains(&length) || !length.is_multiple_of(4)
            {
                return Err(buffer.damaged(format!("a block claims to be {length} bytes long")));
            }
            buffer.fill(length)?;
            if self
                .order
                .u32(buffer.unread(), length - BLOCK_TRAILER_BYTES) as usize
                != length
            {
                return Err(buffer.damaged("the lengths at the two ends of a block differ".into()));
            }
            let frame = self
                .read_block(
                    kind,
                    &buffer.unread()[BLOCK_HEADER_BYTES..length - BLOCK_TRAILER_BYTES],
                )
                .map_err(|why| buffer.damaged(why.into()))?;
            let body = buffer.take(length).start + BLOCK_HEADER_BYTES;
            if let Some(frame) = frame {
                return Ok(Some(Frame {
                    data: body + frame.data.start..body + frame.data.end,
                    ..frame
                }));
            }
        }
        Ok(None)
    }

    /// The packet in a block, if any, placed relative to the block's body.
    fn read_block(&mut self, kind: u32, body: &[u8]) -> Result<Option<Frame>, &'static str> {
        let word = |at| self.order.u32(body, at);
        let (interface, start, captured, original) = match kind {
            INTERFACE if self.interfaces.len() == MAX_INTERFACES => {
                return Err("a section has too many interfaces");
            }
            INTERFACE => {
                self.interfaces.push(Interface::parse(self.order, body));
                return Ok(None);
            }
            ENHANCED_PACKET => (word(0), DATA_AT, word(CAPTURED_AT), word(ORIGINAL_AT)),
            OBSOLETE_PACKET => (
                self.order.u16(body, 0).into(),
                DATA_AT,
                word(CAPTURED_AT),
                word(ORIGINAL_AT),
            ),
            SIMPLE_PACKET => (
                0,
                SIMPLE_DATA_AT,
                word(0).min(body.len().saturating_sub(SIMPLE_DATA_AT) as u32),
                word(0),
            ),
            _ => return Ok(None),
        };
        let interface = self
            .interfaces
            .get(interface as usize)
            .ok_or("a packet names an undeclared interface")?;
        let data = start..start + captured as usize;
        if data.end > body.len() {
            return Err("a packet is longer than its block");
        }
        if kind != SIMPLE_PACKET {
            let ticks = u64::from(word(TIME_HIGH_AT)) << 32 | u64::from(word(TIME_LOW_AT));
            self.time = interface.time(ticks);
        }
        Ok(Some(Frame {
            time: self.time,
            link: interface.link,
            data,
            missing: original.saturating_sub(captured),
        }))
    }
}
