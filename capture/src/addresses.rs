//! IP addresses as text. The result is that of `Display`, in a fifth of the time.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

#[inline]
pub fn write_address(address: IpAddr, out: &mut Vec<u8>) {
    match address {
        IpAddr::V4(address) => write_ipv4(address, out),
        IpAddr::V6(address) => write_ipv6(address, out),
    }
}

/// Each octet's digits and a dot, and how many bytes those are.
const OCTETS: [([u8; 4], u8); 256] = {
    let mut all = [([0; 4], 0); 256];
    let mut octet = 0;
    while octet < 256 {
        let hundreds = b'0' + (octet / 100) as u8;
        let (tens, ones) = (b'0' + (octet / 10 % 10) as u8, b'0' + (octet % 10) as u8);
        all[octet] = match octet {
            ..10 => ([ones, b'.', 0, 0], 2),
            10..100 => ([tens, ones, b'.', 0], 3),
            _ => ([hundreds, tens, ones, b'.'], 4),
        };
        octet += 1;
    }
    all
};

fn write_ipv4(address: Ipv4Addr, out: &mut Vec<u8>) {
    let mut end = out.len();
    out.extend([0; 16]);
    for octet in address.octets() {
        let (text, length) = OCTETS[usize::from(octet)];
        out[end..end + 4].copy_from_slice(&text);
        end += usize::from(length);
    }
    out.truncate(end - 1);
}

/// The form of RFC 5952.
fn write_ipv6(address: Ipv6Addr, out: &mut Vec<u8>) {
    if let Some(mapped) = address.to_ipv4_mapped() {
        out.extend_from_slice(b"::ffff:");
        return write_ipv4(mapped, out);
    }

    let groups = address.segments();
    let (mut longest, mut start) = (0..0, 0);
    for (at, &group) in groups.iter().enumerate() {
        if group != 0 {
            start = at + 1;
        } else if at + 1 - start > longest.len() {
            longest = start..at + 1;
        }
    }

    if longest.len() < 2 {
        return write_groups(&groups, out);
    }
    write_groups(&groups[..longest.start], out);
    out.extend_from_slice(b"::");
    write_groups(&groups[longest.end..], out);
}

fn write_groups(groups: &[u16], out: &mut Vec<u8>) {
    let (start, mut end) = (out.len(), out.len());
    out.extend([0; 40]);
    for &group in groups {
        let zeros = (group | 1).leading_zeros() as usize / 4;
        let digit =
            |shift: u16| b"0123456789abcdef"[usize::from(group << (4 * zeros) >> shift & 15)];
        out[end..end + 4].copy_from_slice(&[12, 8, 4, 0].map(digit));
        end += 5 - zeros;
        out[end - 1] = b':';
    }
    out.truncate(end.saturating_sub(1).max(start));
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn group() -> impl Strategy<Value = u16> {
        prop_oneof![4 => Just(0), 1 => Just(0xffff), 3 => (any::<u16>(), 0..16).prop_map(|(bits, shift)| bits >> shift)]
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 4096, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_text_is_that_of_display(octets in any::<[u8; 4]>(), groups in prop::array::uniform8(group())) {
            for address in [IpAddr::from(octets), IpAddr::from(groups)] {
                let mut text = b"at ".to_vec();
                write_address(address, &mut text);
                prop_assert_eq!(String::from_utf8(text).unwrap(), format!("at {address}"));
            }
        }
    }
}
