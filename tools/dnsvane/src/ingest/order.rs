//! Puts the packets of a file in order of time, in a temporary copy.
//!
//! Files that were joined in the wrong order, or written from several buffers, jump back in time. A query and its
//! response can then lie too far apart to be matched.

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use dnsvane_capture::{Clock, Decoder, DecoderConfig, Moment, Nanos, Packet};
use dnsvane_tables::{Sorter, merge};
use serde::{Deserialize, Serialize};

use super::Input;
use super::bytes::ByteSource;

/// A packet in the sorter.
#[derive(Serialize, Deserialize)]
struct Packed<'a> {
    time: Nanos,
    link: u16,
    missing: u32,
    data: &'a [u8],
}

/// Sorts each input whose stamps jump back. Returns a warning for each.
pub(crate) fn repair(
    inputs: &mut [Input],
    config: &DecoderConfig,
    scratch: &Path,
    memory: usize,
) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    for input in inputs.iter_mut().filter(|input| jumps_back(input, config)) {
        sort(input, config.timeout, scratch, memory).with_context(|| {
            format!(
                "{} is out of order, and cannot be sorted in {}; make room there",
                input.name,
                scratch.display()
            )
        })?;
        warnings.push(format!(
            "{} jumps back in time, as it was stored out of order or its clock was set; its packets were sorted by their stamps",
            input.name
        ));
    }
    Ok(warnings)
}

fn jumps_back(input: &Input, config: &DecoderConfig) -> bool {
    let mut decoder = Decoder::new(config.clone());
    input.read_ahead(|packet| {
        decoder.handle_packet(packet, &mut |_| {});
        !decoder.has_jumped_back()
    });
    decoder.finish(&mut |_| {});
    decoder.has_jumped_back()
}

fn sort(input: &mut Input, timeout: Nanos, scratch: &Path, memory: usize) -> Result<()> {
    let mut sorter = Sorter::new(memory, scratch);
    let (mut position, mut outcome) = (0, Ok(()));
    // A wild stamp sorts by the last credible one, so that it stays among the packets that expose it.
    let mut add = |now: Moment, packet: &Packet<'_>| {
        let Packet {
            time,
            link,
            missing,
            data,
        } = *packet;
        position += 1;
        if outcome.is_ok() {
            outcome = sorter.push((now.time as u64, position), |out| {
                _ = postcard::to_io(
                    &Packed {
                        time,
                        link,
                        missing,
                        data,
                    },
                    out,
                )
            });
        }
    };
    let mut clock = Clock::new(timeout);
    let original = input.read_ahead(|packet| {
        clock.handle_packet(packet, &mut add);
        true
    });
    clock.flush(&mut add);
    outcome?;

    let mut file = tempfile::NamedTempFile::new_in(scratch)?;
    let mut writer = PcapngWriter::new(BufWriter::new(file.as_file_mut()))?;
    let mut start = None;
    merge(&mut [sorter], |(time, _), bytes| {
        start = start.or(Some(time as Nanos).filter(|&time| time > 0));
        let Packed {
            time,
            link,
            missing,
            data,
        } = postcard::from_bytes(bytes)?;
        anyhow::Ok(writer.write(&Packet {
            time,
            link,
            missing,
            data,
        })?)
    })?;
    writer.out.flush()?;
    drop(writer);

    input.source = ByteSource::Spooled(file.into_temp_path().into());
    input.original = original.map(Arc::new);
    input.start = start.unwrap_or(input.start);
    input.skip = 0;
    Ok(())
}

/// The least of pcapng that keeps every packet's link type, stamp and length.
pub(super) struct PcapngWriter<W> {
    pub(super) out: W,
    /// The link type of each interface that has been declared.
    links: Vec<u16>,
}

impl<W: Write> PcapngWriter<W> {
    pub(super) fn new(out: W) -> io::Result<Self> {
        const SECTION: u32 = 0x0a0d_0d0a;
        const BYTE_ORDER_MARK: u32 = 0x1a2b_3c4d;
        const VERSION: u32 = 1;
        const UNKNOWN_LENGTH: u32 = u32::MAX;

        let mut writer = Self {
            out,
            links: Vec::new(),
        };
        writer.block(
            SECTION,
            &[BYTE_ORDER_MARK, VERSION, UNKNOWN_LENGTH, UNKNOWN_LENGTH],
            &[],
        )?;
        Ok(writer)
    }

    pub(super) fn write(&mut self, packet: &Packet<'_>) -> io::Result<()> {
        const INTERFACE: u32 = 1;
        const ENHANCED_PACKET: u32 = 6;
        /// Option 9, of one byte: stamps count units of 10⁻⁹ s.
        const NANOSECONDS: [u8; 5] = [9, 0, 1, 0, 9];

        let interface = self
            .links
            .iter()
            .position(|&link| link == packet.link)
            .unwrap_or(self.links.len());
        if interface == self.links.len() {
            self.links.push(packet.link);
            self.block(INTERFACE, &[packet.link.into(), 0], &NANOSECONDS)?;
        }
        let captured = packet.data.len() as u32;
        let (high, low) = ((packet.time >> 32) as u32, packet.time as u32);
        let words = [
            interface as u32,
            high,
            low,
            captured,
            captured.saturating_add(packet.missing),
        ];
        self.block(ENHANCED_PACKET, &words, packet.data)
    }

    fn block(&mut self, kind: u32, words: &[u32], tail: &[u8]) -> io::Result<()> {
        let padded = tail.len().next_multiple_of(4);
        let length = (4 * (words.len() + 3) + padded) as u32;
        for word in [kind, length].iter().chain(words) {
            self.out.write_all(&word.to_le_bytes())?;
        }
        self.out.write_all(tail)?;
        self.out.write_all(&[0; 3][..padded - tail.len()])?;
        self.out.write_all(&length.to_le_bytes())
    }
}
