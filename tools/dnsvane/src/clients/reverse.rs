//! The name that a PTR answer gives to an address.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use dnsvane_analysis::Row;

/// What [`named_by`] reads.
pub(crate) const PTR_COLUMNS: [&str; 6] = [
    "qtype",
    "qname",
    "status",
    "rcode",
    "answer_type",
    "answer_data",
];

/// A first test, which reads only `qtype`.
#[inline]
pub(crate) fn may_name_a_client(row: &Row<'_>) -> bool {
    row.qtype == "PTR"
}

/// A response that answers no query is not believed.
#[inline]
pub(crate) fn named_by<'a>(row: &Row<'a>) -> Option<(IpAddr, &'a str)> {
    if !may_name_a_client(row)
        || (row.status, row.rcode, row.answer_type) != ("answered", "NOERROR", "PTR")
    {
        return None;
    }
    // A member that is kept only as a hash starts with `#`.
    let is_name = |member: &&str| !matches!(*member, "" | ".") && !member.starts_with('#');
    Some((
        address_of(row.qname)?,
        row.answer_data.split(' ').find(is_name)?,
    ))
}

fn address_of(name: &str) -> Option<IpAddr> {
    if let Some(reversed) = name.strip_suffix(".in-addr.arpa") {
        let reversed: Ipv4Addr = reversed.parse().ok()?;
        return Some(Ipv4Addr::from_bits(reversed.to_bits().swap_bytes()).into());
    }
    let nibbles = name
        .strip_suffix(".ip6.arpa")
        .filter(|nibbles| nibbles.len() == 63)?;
    let bits = nibbles.rsplit('.').try_fold(0_u128, |bits, nibble| {
        Some(bits << 4 | u128::from(nibble.parse::<char>().ok()?.to_digit(16)?))
    });
    Some(Ipv6Addr::from_bits(bits?).to_canonical())
}

#[cfg(test)]
mod tests {
    use super::address_of;

    #[test]
    fn only_a_whole_reverse_name_is_an_address() {
        let v6 = format!("1.{}8.b.d.0.1.0.0.2.ip6.arpa", "0.".repeat(23));
        assert_eq!(address_of(&v6), "2001:db8::1".parse().ok());
        assert_eq!(
            address_of("7.2.0.192.in-addr.arpa"),
            "192.0.2.7".parse().ok()
        );
        for name in [
            "2.0.192.in-addr.arpa",
            "b._dns-sd._udp.0.2.0.192.in-addr.arpa",
            &v6[2..],
        ] {
            assert_eq!(address_of(name), None);
        }
    }
}
