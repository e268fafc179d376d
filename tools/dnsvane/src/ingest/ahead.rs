//! Reads a time line on a thread of its own, ahead of the thread that decodes its packets.

use std::ops::Range;
use std::thread::Builder;

use anyhow::{Context, Result};
use crossbeam_channel::{Receiver, Sender, bounded};
use dnsvane_capture::source::{Ended, Timeline};
use dnsvane_capture::{Nanos, Packet};

use crate::system::{NO_THREAD, joined};

const BLOCK_BYTES: usize = 256 << 10;
const BLOCK_PACKETS: usize = 4096;
const BLOCKS_AHEAD: usize = 8;

/// Like [`Timeline::run`]. If `each` stops early, the result may cover more packets than it was given.
#[inline(always)]
pub(crate) fn run(
    timeline: Timeline,
    mut each: impl FnMut(&Packet<'_>) -> bool,
) -> Result<Vec<Ended>> {
    std::thread::scope(|scope| {
        let (send_full, full) = bounded(BLOCKS_AHEAD);
        let (give_back, empty) = bounded(BLOCKS_AHEAD + 2);
        let reader = Builder::new()
            .name("read".into())
            .spawn_scoped(scope, move || read(timeline, &send_full, &empty))
            .context(NO_THREAD)?;
        for block in full {
            if !block.packets().all(|packet| each(&packet)) {
                break;
            }
            // After the last block nobody wants it.
            let _ = give_back.try_send(block);
        }
        Ok(joined(reader.join()))
    })
}

fn read(timeline: Timeline, full: &Sender<Block>, empty: &Receiver<Block>) -> Vec<Ended> {
    let mut block = Block::default();
    let ended = timeline.run(|packet| {
        block.push(packet);
        if !block.is_full() {
            return true;
        }
        let next = empty.try_recv().unwrap_or_default().cleared();
        full.send(std::mem::replace(&mut block, next)).is_ok()
    });
    // The decoder may have stopped.
    let _ = full.send(block);
    ended
}

/// A packet without its bytes.
struct Frame {
    time: Nanos,
    link: u16,
    missing: u32,
    data: Range<u32>,
}

#[derive(Default)]
struct Block {
    frames: Vec<Frame>,
    bytes: Vec<u8>,
}

impl Block {
    #[inline(always)]
    fn push(&mut self, packet: &Packet<'_>) {
        let start = self.bytes.len() as u32;
        self.frames.push(Frame {
            time: packet.time,
            link: packet.link,
            missing: packet.missing,
            data: start..start + packet.data.len() as u32,
        });
        self.bytes.extend_from_slice(packet.data);
    }

    #[inline(always)]
    fn is_full(&self) -> bool {
        self.bytes.len() >= BLOCK_BYTES || self.frames.len() >= BLOCK_PACKETS
    }

    #[inline(always)]
    fn packets(&self) -> impl Iterator<Item = Packet<'_>> {
        self.frames.iter().map(|frame| Packet {
            time: frame.time,
            link: frame.link,
            missing: frame.missing,
            data: &self.bytes[frame.data.start as usize..frame.data.end as usize],
        })
    }

    fn cleared(mut self) -> Self {
        self.frames.clear();
        self.bytes.clear();
        self
    }
}
