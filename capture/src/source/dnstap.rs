//! A file of dnstap frames, or several that were joined.

use super::buffer::Buffer;
use super::log::Skipped;
use super::{Frame, SourceError};
use crate::logs::DNSTAP_LINK;
use crate::logs::dnstap::Stamper;
use crate::logs::frames::{self, Control, Parsed};

/// After damage, reading resumes at a frame no longer than this. That bounds the work for each byte passed over.
const MAX_RESUMING_BYTES: usize = 4096;

pub(super) struct Dnstap {
    stamper: Stamper,
    /// Whether the place of the next frame is unknown.
    is_lost: bool,
}

impl Dnstap {
    pub(super) fn open(buffer: &mut Buffer) -> Result<Option<Self>, SourceError> {
        const START: u8 = Control::Start as u8;
        const READY: u8 = Control::Ready as u8;

        if !matches!(
            buffer.look(12)?,
            [0, 0, 0, 0, 0, 0, 0..=2, _, 0, 0, 0, START | READY, ..]
        ) {
            return Ok(None);
        }
        if let Ok(Parsed::Needs(length)) = frames::parse(buffer.unread()) {
            buffer.fill(length)?;
        }
        if let Ok(Parsed::Whole(
            frames::Frame::Control {
                allows_dnstap: false,
                ..
            },
            _,
        )) = frames::parse(buffer.unread())
        {
            return Err(SourceError::NotACapture(
                "it is a Frame Streams file of something other than dnstap".into(),
            ));
        }
        Ok(Some(Self {
            stamper: Stamper::default(),
            is_lost: false,
        }))
    }

    /// A damaged stretch is given as one empty frame, so that it is counted.
    pub(super) fn next_frame(
        &mut self,
        buffer: &mut Buffer,
        skipped: &mut Skipped,
    ) -> Result<Option<Frame>, SourceError> {
        loop {
            let cause = match frames::parse(buffer.unread()) {
                Ok(Parsed::Needs(length) | Parsed::Whole(_, length))
                    if self.is_lost && length > MAX_RESUMING_BYTES =>
                {
                    None
                }
                Ok(Parsed::Needs(length)) => match buffer.fill(length) {
                    Ok(true) => continue,
                    Ok(false) => return Ok(None),
                    Err(SourceError::Unfinished { .. }) if self.is_lost => None,
                    // A damaged length can reach past the end too, and then whole frames lie inside it.
                    Err(SourceError::Unfinished { .. }) if holds_frame(&buffer.unread()[1..]) => {
                        Some("a frame is longer than the rest of the file".into())
                    }
                    Err(error) => return Err(error),
                },
                Ok(Parsed::Whole(frames::Frame::Control { .. }, length)) => {
                    buffer.take(length);
                    self.is_lost = false;
                    continue;
                }
                Ok(Parsed::Whole(frames::Frame::Data(body), length)) if self.stamper.read(body) => {
                    let body_length = body.len();
                    let end = buffer.take(length).end;
                    self.is_lost = false;
                    return Ok(Some(self.frame(end - body_length..end)));
                }
                _ if self.is_lost => None,
                Ok(Parsed::Whole(..)) => Some("a frame is not dnstap".into()),
                Err(error) => Some(error.to_string()),
            };

            let offset = buffer.offset();
            buffer.take(1);
            if let Some(cause) = cause {
                skipped.add(offset, cause);
                self.is_lost = true;
                return Ok(Some(self.frame(0..0)));
            }
        }
    }

    fn frame(&self, data: std::ops::Range<usize>) -> Frame {
        Frame {
            time: self.stamper.time(),
            link: DNSTAP_LINK,
            data,
            missing: 0,
        }
    }
}

fn holds_frame(bytes: &[u8]) -> bool {
    let mut stamper = Stamper::default();
    (0..bytes.len()).any(|at| {
        let candidate = &bytes[at..bytes.len().min(at + MAX_RESUMING_BYTES)];
        matches!(frames::parse(candidate), Ok(Parsed::Whole(frames::Frame::Data(body), _)) if stamper.read(body))
    })
}
