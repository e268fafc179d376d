//! Frame Streams, the framing of dnstap in files and on sockets. Nothing here does I/O.

use crate::packet::be32;

/// The longest data frame. One that holds the largest query and the largest response takes half of it.
pub const MAX_FRAME_BYTES: usize = 256 << 10;
/// The longest control frame, as the format has it.
pub const MAX_CONTROL_BYTES: usize = 512;
pub const CONTENT_TYPE: &[u8] = b"protobuf:dnstap.Dnstap";

const WORD: usize = 4;
const CONTENT_TYPE_FIELD: u32 = 1;

/// A file runs from `Start` to `Stop`. On a socket the sender first says `Ready`, and the receiver answers that with
/// `Accept`, and `Stop` with `Finish`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    Accept = 1,
    Start = 2,
    Stop = 3,
    Ready = 4,
    Finish = 5,
}

impl Control {
    /// The whole frame, which names dnstap where a content type belongs.
    pub fn encode(self) -> Vec<u8> {
        let mut body = (self as u32).to_be_bytes().to_vec();
        if !matches!(self, Self::Stop | Self::Finish) {
            body.extend(CONTENT_TYPE_FIELD.to_be_bytes());
            body.extend((CONTENT_TYPE.len() as u32).to_be_bytes());
            body.extend(CONTENT_TYPE);
        }
        [&[0; WORD], &(body.len() as u32).to_be_bytes(), &body[..]].concat()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    Data(&'a [u8]),
    Control {
        kind: Control,
        /// `false` if it names content types, and dnstap is not among them.
        allows_dnstap: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parsed<'a> {
    /// The first frame, and how many bytes it takes.
    Whole(Frame<'a>, usize),
    /// Nothing can be said until there are this many bytes in all.
    Needs(usize),
}

/// After any of these, the place of the next frame is unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FrameError {
    #[error("a frame claims to be {0} bytes long")]
    TooLong(usize),
    #[error("a control frame is malformed")]
    BadControl,
}

/// Reads the frame at the start of `bytes`.
pub fn parse(bytes: &[u8]) -> Result<Parsed<'_>, FrameError> {
    let (start, most) = match be32(bytes, 0) {
        None => return Ok(Parsed::Needs(WORD)),
        Some(0) => (2 * WORD, MAX_CONTROL_BYTES),
        Some(_) => (WORD, MAX_FRAME_BYTES),
    };
    let Some(length) = be32(bytes, start - WORD).map(|length| length as usize) else {
        return Ok(Parsed::Needs(start));
    };
    if length > most {
        return Err(FrameError::TooLong(length));
    }

    let end = start + length;
    Ok(match bytes.get(start..end) {
        None => Parsed::Needs(end),
        Some(body) if start == WORD => Parsed::Whole(Frame::Data(body), end),
        Some(body) => Parsed::Whole(control(body).ok_or(FrameError::BadControl)?, end),
    })
}

fn control(body: &[u8]) -> Option<Frame<'static>> {
    let kind = match be32(body, 0)? {
        1 => Control::Accept,
        2 => Control::Start,
        3 => Control::Stop,
        4 => Control::Ready,
        5 => Control::Finish,
        _ => return None,
    };

    let (mut fields, mut names_dnstap) = (&body[WORD..], None);
    while !fields.is_empty() {
        let (field, length) = (be32(fields, 0)?, be32(fields, WORD)?);
        let value;
        (value, fields) = fields[2 * WORD..].split_at_checked(length as usize)?;
        if field == CONTENT_TYPE_FIELD {
            *names_dnstap.get_or_insert(false) |= value == CONTENT_TYPE;
        }
    }
    Some(Frame::Control {
        kind,
        allows_dnstap: names_dnstap.unwrap_or(true),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_frames_are_read_back_once_they_are_whole() {
        for kind in [
            Control::Accept,
            Control::Start,
            Control::Stop,
            Control::Ready,
            Control::Finish,
        ] {
            let bytes = kind.encode();
            let frame = Frame::Control {
                kind,
                allows_dnstap: true,
            };
            assert_eq!(parse(&bytes), Ok(Parsed::Whole(frame, bytes.len())));
            for cut in 0..bytes.len() {
                assert!(
                    matches!(parse(&bytes[..cut]), Ok(Parsed::Needs(more)) if more > cut && more <= bytes.len())
                );
            }
        }
    }

    #[test]
    fn lengths_are_refused_before_their_bytes_come() {
        assert_eq!(parse(&[0, 4, 0, 0]), Ok(Parsed::Needs(4 + MAX_FRAME_BYTES)));
        assert_eq!(
            parse(&[0, 4, 0, 1]),
            Err(FrameError::TooLong(MAX_FRAME_BYTES + 1))
        );
        assert_eq!(
            parse(&[0, 0, 0, 0, 0, 0, 2, 1]),
            Err(FrameError::TooLong(513))
        );
        assert_eq!(parse(&[0; 8]), Err(FrameError::BadControl));
    }
}
