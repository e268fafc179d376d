//! One capture or log, in any format and compression.

use std::io::Read;

use super::buffer::Buffer;
use super::log::Log;
use super::pcap::Pcap;
use super::pcapng::{self, FileDrops, Pcapng};
use super::{Frame, SourceError, compression};
use crate::packet::Packet;

enum Format {
    Pcap(Pcap),
    Pcapng(Pcapng),
    Log(Box<Log>),
}

/// A cursor over the packets of a capture.
pub struct CaptureFile {
    buffer: Buffer,
    format: Format,
    frame: Frame,
}

impl CaptureFile {
    /// Recognises the capture by its content. With `ahead`, decompression gets a thread of its own.
    pub fn open(input: Box<dyn Read + Send>, ahead: bool) -> Result<Self, SourceError> {
        let input = compression::unpack(input, ahead)
            .map_err(|cause| SourceError::Unreadable { offset: 0, cause })?;
        let mut buffer = Buffer::new(input);
        match buffer.fill(4) {
            Ok(false) => return Err(SourceError::Empty),
            Ok(true) | Err(SourceError::Unfinished { .. }) => {}
            Err(error) => return Err(error),
        }
        let format = if buffer.unread().starts_with(&pcapng::MAGIC) {
            Format::Pcapng(Pcapng::new())
        } else if let Some(pcap) = Pcap::open(&mut buffer)? {
            Format::Pcap(pcap)
        } else if let Some(log) = Log::open(&mut buffer)? {
            Format::Log(log)
        } else {
            // More bytes only make the description better.
            let _ = buffer.fill(512);
            return Err(SourceError::not_a_capture(
                &buffer.unread()[..buffer.unread().len().min(512)],
            ));
        };
        Ok(Self {
            buffer,
            format,
            frame: Frame {
                time: 0,
                link: 0,
                data: 0..0,
                missing: 0,
            },
        })
    }

    /// Moves to the next packet, and returns whether there is one.
    #[inline(always)]
    pub fn advance(&mut self) -> Result<bool, SourceError> {
        let frame = match &mut self.format {
            Format::Pcap(pcap) => pcap.next_frame(&mut self.buffer)?,
            Format::Pcapng(pcapng) => pcapng.next_frame(&mut self.buffer)?,
            Format::Log(log) => log.next_frame(&mut self.buffer)?,
        };
        let Some(frame) = frame else {
            return Ok(false);
        };
        self.frame = frame;
        Ok(true)
    }

    /// What the file has said so far of packets that it lacks.
    pub fn drops(&self) -> FileDrops {
        match &self.format {
            Format::Pcap(_) | Format::Log(_) => FileDrops::default(),
            Format::Pcapng(pcapng) => pcapng.drops(),
        }
    }

    /// Adds `offset` to the stamp that [`packet`](Self::packet) gives, until the next advance.
    #[inline]
    pub(super) fn shift(&mut self, offset: crate::Nanos) {
        self.frame.time = self.frame.time.saturating_add(offset);
    }

    /// The packet that [`advance`](Self::advance) moved to.
    #[inline]
    pub fn packet(&self) -> Packet<'_> {
        let Frame {
            time,
            link,
            ref data,
            missing,
        } = self.frame;
        Packet {
            time,
            link,
            data: self.buffer.get(data.clone()),
            missing,
        }
    }
}
