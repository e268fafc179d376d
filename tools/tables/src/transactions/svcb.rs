//! The data of SVCB and HTTPS records, in the presentation form of RFC 9460.

use std::net::{Ipv4Addr, Ipv6Addr};

use data_encoding::BASE64;
use dnsvane_capture::dns::Name;

use super::answers::quoted;

const PRIORITY_BYTES: usize = 2;

const MANDATORY: u16 = 0;
const ALPN: u16 = 1;
const NO_DEFAULT_ALPN: u16 = 2;
const PORT: u16 = 3;
const IPV4_HINT: u16 = 4;
const ECH: u16 = 5;
const IPV6_HINT: u16 = 6;
const DOH_PATH: u16 = 7;
const OHTTP: u16 = 8;

/// Printable ASCII, or `None` if the data is malformed. The target is written as names are in every other column.
pub(super) fn text(data: &[u8]) -> Option<String> {
    let (priority, _) = split_number(data)?;
    let (target, end) = Name::read(data, PRIORITY_BYTES).ok()?;
    let is_compressed = end != PRIORITY_BYTES + target.wire().len();
    if is_compressed {
        return None;
    }

    let mut words = vec![priority.to_string(), target.to_string()];
    let mut rest = &data[end..];
    let mut previous_key = None;
    while !rest.is_empty() {
        let (key, length, value);
        (key, rest) = split_number(rest)?;
        (length, rest) = split_number(rest)?;
        (value, rest) = rest.split_at_checked(length.into())?;
        // Keys must rise.
        if previous_key >= Some(key) {
            return None;
        }
        previous_key = Some(key);
        words.push(parameter(key, value)?);
    }
    Some(words.join(" "))
}

fn split_number(data: &[u8]) -> Option<(u16, &[u8])> {
    let (number, rest) = data.split_first_chunk()?;
    Some((u16::from_be_bytes(*number), rest))
}

fn parameter(key: u16, value: &[u8]) -> Option<String> {
    let name = key_name(key);
    if value.is_empty() {
        let needs_value = matches!(key, MANDATORY | ALPN | PORT | IPV4_HINT | ECH | IPV6_HINT);
        return (!needs_value).then_some(name);
    }
    let text = match key {
        MANDATORY => mandatory_keys(value)?,
        ALPN => protocols(value)?,
        NO_DEFAULT_ALPN | OHTTP => return None,
        PORT => u16::from_be_bytes(value.try_into().ok()?).to_string(),
        IPV4_HINT => list(value, |octets: [u8; 4]| Ipv4Addr::from(octets).to_string())?,
        ECH => BASE64.encode(value),
        IPV6_HINT => list(value, |octets: [u8; 16]| Ipv6Addr::from(octets).to_string())?,
        _ => quoted(value),
    };
    Some(format!("{name}={text}"))
}

fn key_name(key: u16) -> String {
    let name = match key {
        MANDATORY => "mandatory",
        ALPN => "alpn",
        NO_DEFAULT_ALPN => "no-default-alpn",
        PORT => "port",
        IPV4_HINT => "ipv4hint",
        ECH => "ech",
        IPV6_HINT => "ipv6hint",
        DOH_PATH => "dohpath",
        OHTTP => "ohttp",
        _ => return format!("key{key}"),
    };
    name.into()
}

/// Items of `N` bytes each, with commas between them.
fn list<const N: usize>(value: &[u8], item_text: impl Fn([u8; N]) -> String) -> Option<String> {
    let (items, []) = value.as_chunks::<N>() else {
        return None;
    };
    let texts: Vec<String> = items.iter().copied().map(item_text).collect();
    Some(texts.join(","))
}

/// The keys must rise, and `mandatory` must not name itself.
fn mandatory_keys(value: &[u8]) -> Option<String> {
    let (keys, _) = value.as_chunks::<2>();
    if keys.contains(&MANDATORY.to_be_bytes()) || !keys.is_sorted_by(|left, right| left < right) {
        return None;
    }
    list(value, |key| key_name(u16::from_be_bytes(key)))
}

/// A comma or backslash in a protocol's name is escaped twice: once for the list, and once for the quoted string.
fn protocols(mut value: &[u8]) -> Option<String> {
    let mut joined = Vec::new();
    while let Some((&length, rest)) = value.split_first() {
        let protocol;
        (protocol, value) = rest.split_at_checked(length.into())?;
        if protocol.is_empty() {
            return None;
        }
        if !joined.is_empty() {
            joined.push(b',');
        }
        for &byte in protocol {
            if matches!(byte, b',' | b'\\') {
                joined.push(b'\\');
            }
            joined.push(byte);
        }
    }
    Some(quoted(&joined))
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_map, vec};
    use proptest::prelude::*;

    use super::*;

    /// Priority 1, the root as target, and these parameters.
    fn record(parameters: &[(u16, &[u8])]) -> Vec<u8> {
        let mut data = vec![0, 1, 0];
        for (key, value) in parameters {
            data.extend(key.to_be_bytes());
            data.extend((value.len() as u16).to_be_bytes());
            data.extend(*value);
        }
        data
    }

    #[track_caller]
    fn check(parameters: &[(u16, &[u8])], expected: &str) {
        assert_eq!(text(&record(parameters)), Some(format!("1 . {expected}")));
    }

    #[test]
    fn the_values_of_rfc_9460_appendix_d() {
        let alias = b"\0\0\x03foo\x07example\x03com\0";
        assert_eq!(text(alias).unwrap(), "0 foo.example.com");
        assert_eq!(text(&record(&[])).unwrap(), "1 .");
        check(&[(3, &[0, 53])], "port=53");
        check(&[(667, b"hello")], r#"key667="hello""#);
        check(&[(667, b"hello\xd2qoo")], r#"key667="hello\210qoo""#);
        let hints = ["2001:db8::1", "2001:db8::53:1"];
        let octets = hints.map(|hint| hint.parse::<Ipv6Addr>().unwrap().octets());
        check(
            &[(6, octets.as_flattened())],
            "ipv6hint=2001:db8::1,2001:db8::53:1",
        );
        check(
            &[
                (0, &[0, 1, 0, 4]),
                (1, b"\x02h2\x05h3-19"),
                (4, &[192, 0, 2, 1]),
            ],
            r#"mandatory=alpn,ipv4hint alpn="h2,h3-19" ipv4hint=192.0.2.1"#,
        );
        check(&[(1, b"\x08f\\oo,bar\x02h2")], r#"alpn="f\\\\oo\\,bar,h2""#);
    }

    #[test]
    fn the_other_keys() {
        check(
            &[(2, b""), (8, b""), (99, b"")],
            "no-default-alpn ohttp key99",
        );
        check(&[(5, &[0, 2, 0xfe, 0x0d])], "ech=AAL+DQ==");
        check(&[(7, b"/q{?dns}\"\n")], r#"dohpath="/q{?dns}\"\010""#);
    }

    #[test]
    fn malformed_data_has_no_text() {
        let whole = record(&[(3, &[0, 53])]);
        let cases = [
            vec![0, 1],
            vec![0, 0, 0xc0, 0],
            whole[..whole.len() - 1].to_vec(),
            [&whole[..], &[0]].concat(),
            record(&[(8, b""), (2, b"")]),
            record(&[(2, b""), (2, b"")]),
            record(&[(0, &[0, 0])]),
            record(&[(0, &[0, 3, 0, 3])]),
            record(&[(1, b"")]),
            record(&[(1, b"\0")]),
            record(&[(1, b"\x03h2")]),
            record(&[(2, b"abc")]),
            record(&[(3, &[53])]),
            record(&[(4, &[1; 5])]),
            record(&[(6, &[1; 4])]),
        ];
        for data in cases {
            assert_eq!(text(&data), None, "{data:02x?}");
        }
    }

    proptest! {
        #[test]
        fn any_text_is_printable(values in btree_map(0..12u16, vec(any::<u8>(), 0..18), 0..3)) {
            let parameters: Vec<_> = values.iter().map(|(key, value)| (*key, &value[..])).collect();
            let text = text(&record(&parameters)).unwrap_or_default();
            prop_assert!(text.bytes().all(|byte| matches!(byte, b' '..=b'~')));
        }
    }
}
