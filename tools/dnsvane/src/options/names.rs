//! Domain names as people type them.

use anyhow::Result;
use dnsvane_capture::dns::write_name;

use crate::options::Usage;

/// A name in wire form. Case, a final dot, the escapes of RFC 1035 and letters beyond ASCII are all understood.
pub(crate) fn to_wire(typed: &str) -> Result<Vec<u8>, &'static str> {
    parse(typed, b":@,;\"")
}

/// The same for a name that came from the wire, in which any punctuation is meant.
pub(crate) fn to_wire_as_stored(stored: &str) -> Result<Vec<u8>, &'static str> {
    parse(stored, b"")
}

fn parse(typed: &str, slips: &[u8]) -> Result<Vec<u8>, &'static str> {
    let ascii = match typed.trim() {
        "" => return Err("it is empty"),
        "." => return Ok(vec![0]),
        typed if typed.is_ascii() => typed.into(),
        typed => {
            idna::domain_to_ascii(typed).map_err(|_| "it is not a valid international name")?
        }
    };
    let (mut labels, mut rest) = (vec![Vec::new()], ascii.as_bytes());
    while !matches!(rest, [] | [b'.']) {
        let (byte, length) = match rest {
            [b'.', ..] => (None, 1),
            [b'\\', digits @ ..] if digits.first().is_some_and(u8::is_ascii_digit) => {
                let number = digits
                    .get(..3)
                    .and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
                (
                    Some(number.ok_or("an escape needs three digits, up to 255")?),
                    4,
                )
            }
            [b'\\', byte, ..] => (Some(*byte), 2),
            [byte, ..] if byte.is_ascii_graphic() && *byte != b'\\' && !slips.contains(byte) => {
                (Some(*byte), 1)
            }
            _ => {
                return Err(
                    "it holds a space or punctuation; give a bare name, as in www.example.com",
                );
            }
        };
        match byte.zip(labels.last_mut()) {
            Some((byte, label)) => label.push(u8::to_ascii_lowercase(&byte)),
            None => labels.push(Vec::new()),
        }
        rest = &rest[length..];
    }
    if labels.iter().any(|label| !(1..64).contains(&label.len())) {
        return Err("a label is empty or longer than 63 bytes");
    }
    let wire: Vec<u8> = labels
        .into_iter()
        .flat_map(|label| [vec![label.len() as u8], label].concat())
        .chain([0])
        .collect();
    if wire.len() <= 255 {
        Ok(wire)
    } else {
        Err("it is longer than 255 bytes")
    }
}

pub(crate) fn to_text(wire: &[u8]) -> String {
    let mut text = Vec::new();
    write_name(wire, &mut text);
    String::from_utf8_lossy(&text).into()
}

/// A typed name as the tables spell it.
pub(crate) fn as_stored(typed: &str) -> Result<String> {
    Ok(to_text(&to_wire(typed).map_err(|why| {
        Usage(format!("\"{typed}\" is not a domain name: {why}"))
    })?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn typed_names_are_spelled_as_stored() {
        let cases = [
            (" WWW.Example.COM. ", "www.example.com"),
            ("Bücher.example", "xn--bcher-kva.example"),
            (r"a\.b\032.c", r"a\.b\032.c"),
        ];
        cases
            .into_iter()
            .for_each(|(typed, stored)| assert_eq!(as_stored(typed).unwrap(), stored));
        assert!(
            [
                "",
                "a..b",
                "a b",
                "https://a.example/",
                r"a\25",
                &"a".repeat(64)
            ]
            .into_iter()
            .all(|typed| to_wire(typed).is_err())
        );
    }
}
