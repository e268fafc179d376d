//! What the readers of dnstap and C-DNS share: both pass over damage, and report it when the file ends.

use super::buffer::Buffer;
use super::cdns::Cdns;
use super::dnstap::Dnstap;
use super::{Frame, SourceError};

/// The damage that a reader has passed over.
#[derive(Default)]
pub(super) struct Skipped {
    places: u64,
    first: Option<(u64, String)>,
}

impl Skipped {
    pub(super) fn add(&mut self, offset: u64, cause: impl ToString) {
        self.places += 1;
        self.first
            .get_or_insert_with(|| (offset, cause.to_string()));
    }
}

enum Format {
    Dnstap(Dnstap),
    Cdns(Cdns),
}

pub(super) struct Log {
    format: Format,
    skipped: Skipped,
}

impl Log {
    /// `None` if the buffer does not start as a log does.
    pub(super) fn open(buffer: &mut Buffer) -> Result<Option<Box<Self>>, SourceError> {
        let format = match Dnstap::open(buffer)? {
            Some(dnstap) => Some(Format::Dnstap(dnstap)),
            None => Cdns::open(buffer)?.map(Format::Cdns),
        };
        Ok(format.map(|format| {
            Box::new(Self {
                format,
                skipped: Skipped::default(),
            })
        }))
    }

    #[inline(never)]
    pub(super) fn next_frame(&mut self, buffer: &mut Buffer) -> Result<Option<Frame>, SourceError> {
        let next = match &mut self.format {
            Format::Dnstap(dnstap) => dnstap.next_frame(buffer, &mut self.skipped),
            Format::Cdns(cdns) => cdns.next_frame(buffer, &mut self.skipped),
        };
        if matches!(next, Ok(None) | Err(SourceError::Unfinished { .. }))
            && let Some((offset, cause)) = self.skipped.first.take()
        {
            return Err(SourceError::Skipped {
                places: self.skipped.places,
                offset,
                cause,
            });
        }
        next
    }
}
