//! The pcapng format: sections in either byte order, each with interfaces of their own link type and time base.

use super::buffer::Buffer;
use super::{ByteOrder, Frame, MAX_RECORD_BYTES, SourceError};
use crate::packet::{LATEST, Nanos, SECOND};

pub(super) const MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const STATISTICS: u32 = 5;
const ENHANCED_PACKET: u32 = 6;
const OPTION_RESOLUTION: u16 = 9;
const OPTION_OFFSET: u16 = 14;
/// Of a packet: how many were lost just before it.
const OPTION_DROP_COUNT: u16 = 4;
/// Of statistics: the totals so far.
const OPTION_INTERFACE_DROPS: u16 = 5;
const OPTION_KERNEL_DROPS: u16 = 7;
const STATISTICS_OPTIONS_AT: usize = 12;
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
    /// By its latest statistics.
    drops: FileDrops,
    /// By the counts on its packets, which describe the same losses.
    drops_between_packets: u64,
}

/// Packets that a file says were lost before they could be stored.
#[derive(Clone, Copy, Debug, Default)]
pub struct FileDrops {
    pub interface: u64,
    pub kernel: u64,
}

/// The code and the value of each option in `body` from `start` on.
fn options(order: ByteOrder, body: &[u8], start: usize) -> impl Iterator<Item = (u16, &[u8])> {
    let mut rest = body.get(start..).unwrap_or_default();
    std::iter::from_fn(move || {
        let (header, after) = rest.split_at_checked(OPTION_HEADER_BYTES)?;
        let length = usize::from(order.u16(header, 2));
        rest = after.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some((order.u16(header, 0), after.get(..length)?))
    })
}

/// A count. All bits set means that it is unknown.
fn count(order: ByteOrder, value: &[u8]) -> u64 {
    order.i64(value, 0).max(0) as u64
}

impl Interface {
    fn parse(order: ByteOrder, body: &[u8]) -> Self {
        let mut ticks_per_second = 1_000_000;
        let mut offset_seconds = 0;
        for option in options(order, body, INTERFACE_OPTIONS_AT) {
            match option {
                (OPTION_RESOLUTION, &[power @ ..0x80]) => {
                    ticks_per_second = 10_u128.saturating_pow(power.into())
                }
                (OPTION_RESOLUTION, &[power]) => ticks_per_second = 1 << (power & 0x7f),
                (OPTION_OFFSET, value) => offset_seconds = order.i64(value, 0),
                _ => {}
            }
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
            drops: FileDrops::default(),
            drops_between_packets: 0,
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
    drops_of_earlier_sections: FileDrops,
}

impl Pcapng {
    pub(super) fn drops(&self) -> FileDrops {
        let mut all = self.drops_of_earlier_sections;
        for Interface {
            drops,
            drops_between_packets,
            ..
        } in &self.interfaces
        {
            let kernel = drops
                .kernel
                .max(drops_between_packets.saturating_sub(drops.interface));
            all.interface = all.interface.saturating_add(drops.interface);
            all.kernel = all.kernel.saturating_add(kernel);
        }
        all
    }

    fn read_statistics(&mut self, body: &[u8]) {
        let Some(interface) = self.interfaces.get_mut(self.order.u32(body, 0) as usize) else {
            return;
        };
        for (code, value) in options(self.order, body, STATISTICS_OPTIONS_AT) {
            match code {
                OPTION_INTERFACE_DROPS => interface.drops.interface = count(self.order, value),
                OPTION_KERNEL_DROPS => interface.drops.kernel = count(self.order, value),
                _ => {}
            }
        }
    }
    pub(super) fn new() -> Self {
        Self {
            order: ByteOrder { big: false },
            interfaces: Vec::new(),
            time: 0,
            drops_of_earlier_sections: FileDrops::default(),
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
                self.drops_of_earlier_sections = self.drops();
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
            STATISTICS => {
                self.read_statistics(body);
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
            .get_mut(interface as usize)
            .ok_or("a packet names an undeclared interface")?;
        let data = start..start + captured as usize;
        if data.end > body.len() {
            return Err("a packet is longer than its block");
        }
        if kind == ENHANCED_PACKET {
            let dropped = options(self.order, body, data.end.next_multiple_of(4))
                .find(|option| option.0 == OPTION_DROP_COUNT);
            let dropped = dropped.map_or(0, |(_, value)| count(self.order, value));
            interface.drops_between_packets =
                interface.drops_between_packets.saturating_add(dropped);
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
