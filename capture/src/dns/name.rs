//! Domain names: decompression, case folding and text.

use std::fmt;

use smallvec::SmallVec;

use super::{Damage, HEADER};
use crate::packet::be16;

const LONGEST: usize = 255;
const INLINE: usize = 64;
/// A name of 127 labels needs no more pointers than that.
const MAX_POINTERS: usize = 127;

/// A name in uncompressed wire form and lower case. Names of up to 64 bytes need no allocation.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Name(SmallVec<[u8; INLINE]>);

impl Name {
    /// The name at `at` in a message, and the offset after it.
    #[inline(always)]
    pub fn read(message: &[u8], at: usize) -> Result<(Self, usize), Damage> {
        match scan(message, at)? {
            // Folding a buffer of fixed size takes a few vector instructions and no branch.
            (end, None) if end - at <= INLINE => {
                let mut wire = [0; INLINE];
                wire[..end - at].copy_from_slice(&message[at..end]);
                wire.make_ascii_lowercase();
                Ok((Self(SmallVec::from_buf_and_len(wire, end - at)), end))
            }
            _ => Self::gather(message, at),
        }
    }

    fn gather(message: &[u8], at: usize) -> Result<(Self, usize), Damage> {
        let mut wire = SmallVec::new();
        let mut start = at;
        let mut after = None;
        for _ in 0..=MAX_POINTERS {
            let (end, pointer) = scan(message, start)?;
            let end_of_name = *after.get_or_insert(end);
            wire.extend_from_slice(&message[start..if pointer.is_some() { end - 2 } else { end }]);
            if wire.len() > LONGEST {
                break;
            }
            match pointer {
                Some(target) => start = target,
                None => {
                    // Length bytes are below 64, so folding leaves them alone.
                    wire.make_ascii_lowercase();
                    return Ok((Self(wire), end_of_name));
                }
            }
        }
        Err(Damage::Malformed)
    }

    /// Whether this is the name at `at` in a message. It stops at the first label that differs.
    #[inline]
    pub(super) fn is_at(&self, message: &[u8], mut at: usize) -> bool {
        let mut rest = self.wire();
        for _ in 0..2 * LONGEST {
            let (Some(&length), Some(&wanted)) = (message.get(at), rest.first()) else {
                break;
            };
            if length >= 0xc0 {
                at = usize::from(be16(message, at).unwrap_or(u16::MAX) & 0x3fff);
                continue;
            }
            let label = ..1 + usize::from(wanted);
            if length != wanted
                || !message[at..]
                    .get(label)
                    .is_some_and(|found| found.eq_ignore_ascii_case(&rest[label]))
            {
                break;
            }
            if length == 0 {
                return true;
            }
            at += label.end;
            rest = &rest[label.end..];
        }
        false
    }

    #[inline]
    pub fn wire(&self) -> &[u8] {
        &self.0
    }

    pub fn labels(&self) -> impl Iterator<Item = &[u8]> {
        labels(&self.0)
    }
}

/// Walks the labels at `start`. Returns the offset after them and the pointer that ends them, if any.
#[inline(always)]
pub(super) fn scan(message: &[u8], start: usize) -> Result<(usize, Option<usize>), Damage> {
    let mut at = start;
    loop {
        match *message.get(at).ok_or(Damage::Cut)? {
            0 => return Ok((at + 1, None)),
            length @ 1..64 => at += 1 + usize::from(length),
            high @ 0xc0.. => {
                let target = usize::from(high & 0x3f) << 8
                    | usize::from(*message.get(at + 1).ok_or(Damage::Cut)?);
                // Pointing only backwards rules out loops.
                return if (HEADER..start).contains(&target) {
                    Ok((at + 2, Some(target)))
                } else {
                    Err(Damage::Malformed)
                };
            }
            _ => return Err(Damage::Malformed),
        }
        if at - start >= LONGEST {
            return Err(Damage::Malformed);
        }
    }
}

fn labels(mut wire: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (&length, rest) = wire.split_first().filter(|(length, _)| **length != 0)?;
        let label;
        (label, wire) = rest.split_at_checked(usize::from(length))?;
        Some(label)
    })
}

/// Appends a wire name as printable ASCII: no final dot, `.` for the root, and the escapes of RFC 1035.
#[inline]
pub fn write_name(wire: &[u8], text: &mut Vec<u8>) {
    let is_plain = |byte: u8| byte.is_ascii_graphic() & (byte != b'.') & (byte != b'\\');
    let start = text.len();
    for label in labels(wire) {
        if label
            .iter()
            .fold(true, |plain, &byte| plain & is_plain(byte))
        {
            text.extend_from_slice(label);
        } else {
            for &byte in label {
                match byte {
                    b'.' | b'\\' => text.extend([b'\\', byte]),
                    _ if is_plain(byte) => text.push(byte),
                    _ => text.extend([
                        b'\\',
                        b'0' + byte / 100,
                        b'0' + byte / 10 % 10,
                        b'0' + byte % 10,
                    ]),
                }
            }
        }
        text.push(b'.');
    }
    if text.len() > start {
        text.pop();
    } else {
        text.push(b'.');
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::new();
        write_name(&self.0, &mut text);
        f.write_str(&String::from_utf8_lossy(&text))
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(body: &[u8], at: usize) -> Result<String, Damage> {
        Name::read(&[&[0; HEADER], body].concat(), HEADER + at).map(|(name, _)| name.to_string())
    }

    #[test]
    fn text_is_lower_case_and_escaped() {
        assert_eq!(read(b"\0", 0).unwrap(), ".");
        assert_eq!(
            read(b"\x03WwW\x04a.b\\\x04\x1b \xff<\0", 0).unwrap(),
            r"www.a\.b\\.\027\032\255<"
        );
    }

    #[test]
    fn pointers_lead_backwards_only() {
        assert_eq!(read(b"\x03org\0\x01a\xc0\x0c", 5).unwrap(), "a.org");
        assert_eq!(read(b"\x01a\xc0\x0c", 0), Err(Damage::Malformed));
        assert_eq!(read(b"\xc0\x0e\0", 0), Err(Damage::Malformed));
    }

    #[test]
    fn cut_and_malformed_differ() {
        assert_eq!(read(b"\x05ab", 0), Err(Damage::Cut));
        assert_eq!(read(b"\x45ab", 0), Err(Damage::Malformed));
        assert!(read(&[b"\x01a".repeat(127), vec![0]].concat(), 0).is_ok());
        assert_eq!(
            read(&[b"\x01a".repeat(128), vec![0]].concat(), 0),
            Err(Damage::Malformed)
        );
    }
}
