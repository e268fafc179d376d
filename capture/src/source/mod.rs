//! Where packets come from: capture files and logs, plain or compressed, alone or merged into one time line, and live interfaces.

mod buffer;
mod cdns;
mod compression;
mod dnstap;
mod error;
mod file;
#[cfg(feature = "live")]
mod filter;
mod fingerprint;
#[cfg(feature = "live")]
mod libpcap;
mod log;
mod pcap;
mod pcapng;
#[cfg(feature = "live")]
mod tap;
mod timeline;

pub use error::SourceError;
pub use file::CaptureFile;
pub use fingerprint::Fingerprint;
pub use pcapng::FileDrops;
pub use timeline::{Ended, Part, Timeline};
#[cfg(feature = "live")]
pub use {
    filter::Filter,
    tap::{Drops, LinkEvent, Tap, TapConfig, TapError, interfaces},
};

/// The largest record that a file may hold. Frames are at most 256 KiB; pcapng has bigger blocks of other kinds.
const MAX_RECORD_BYTES: usize = 16 << 20;

/// Where a packet lies in the read buffer.
#[derive(Clone, Debug)]
struct Frame {
    time: crate::Nanos,
    link: u16,
    data: std::ops::Range<usize>,
    missing: u32,
}

/// Reads the integers of a file in its byte order. Callers have checked the length.
#[derive(Clone, Copy)]
struct ByteOrder {
    big: bool,
}

impl ByteOrder {
    #[inline]
    fn array<const N: usize>(self, bytes: &[u8], at: usize) -> [u8; N] {
        let mut array = bytes
            .get(at..)
            .and_then(<[u8]>::first_chunk)
            .copied()
            .unwrap_or([0; N]);
        if self.big {
            array.reverse();
        }
        array
    }

    fn u16(self, bytes: &[u8], at: usize) -> u16 {
        u16::from_le_bytes(self.array(bytes, at))
    }

    #[inline]
    fn u32(self, bytes: &[u8], at: usize) -> u32 {
        u32::from_le_bytes(self.array(bytes, at))
    }

    fn i64(self, bytes: &[u8], at: usize) -> i64 {
        i64::from_le_bytes(self.array(bytes, at))
    }
}
