//! What a capture holds, found by reading it without decoding it.

use anyhow::{Context, Result, bail};
use dnsvane_capture::source::{FileDrops, Fingerprint, SourceError};
use dnsvane_capture::{Clock, Moment, Nanos, Packet, SECOND};

use super::Input;

/// A stamp that lies further behind the clock than this is wild, and the packet counts at the clock's time.
const STRAGGLING: Nanos = 60 * SECOND;

#[derive(Default)]
pub(crate) struct Extent {
    pub(crate) fingerprint: Fingerprint,
    /// The earliest and the latest credible stamp.
    pub(crate) first: Nanos,
    pub(crate) last: Nanos,
    /// The most that a stamp lies behind an earlier one.
    pub(crate) disorder: Nanos,
    /// The earliest stamp after the packets that were known.
    pub(crate) first_new: Nanos,
    /// It has as many packets as were known, but others.
    pub(crate) differs: bool,
    /// It ends as a capture should. If not, `problem` says how it ends.
    pub(crate) is_whole: bool,
    pub(crate) problem: Option<String>,
    /// The problem is worse than an unfinished last record.
    pub(crate) is_damaged: bool,
    pub(crate) drops: FileDrops,
}

impl Input {
    /// Its earliest stamp and the hash of its first packet, if it has any.
    pub(crate) fn beginning(&self) -> Option<(Nanos, u64)> {
        Some((self.start, self.head?))
    }

    /// Passes over its first packets.
    pub(crate) fn skipping(self, skip: u64) -> Self {
        Self { skip, ..self }
    }

    /// `known` covers what an earlier version of the file held.
    pub(crate) fn extent(&self, known: Option<Fingerprint>) -> Result<Extent> {
        let known = known.unwrap_or_default();
        let mut extent = Extent {
            first: Nanos::MAX,
            first_new: Nanos::MAX,
            ..Extent::default()
        };
        let mut packets = 0;
        let mut add = |now: Moment, packet: &Packet<'_>| {
            let is_credible = (0..=STRAGGLING).contains(&(now.time - packet.time));
            let time = if is_credible { packet.time } else { now.time };
            (extent.first, extent.last) = (extent.first.min(time), extent.last.max(time));
            extent.disorder = extent.disorder.max(extent.last - time);
            packets += 1;
            if packets > known.packets {
                extent.first_new = extent.first_new.min(time);
            }
        };

        let (mut clock, mut start) = (Clock::new(4 * SECOND), Fingerprint::default());
        let ended = self.read_ahead(|packet| {
            if start.packets < known.packets {
                start.add(packet);
            }
            clock.handle_packet(packet, &mut add);
            true
        });
        clock.flush(&mut add);

        let ended = ended.with_context(|| format!("{} is not a file", self.name))?;
        if ended.fingerprint.packets == 0 {
            bail!(
                "{} {}",
                self.name,
                ended.error.unwrap_or(SourceError::Empty)
            );
        }
        Ok(Extent {
            fingerprint: ended.fingerprint,
            differs: start.packets == known.packets && start != known,
            is_whole: ended.error.is_none(),
            is_damaged: !matches!(ended.error, None | Some(SourceError::Unfinished { .. })),
            problem: ended.error.map(|error| error.to_string()),
            drops: ended.drops,
            ..extent
        })
    }
}
