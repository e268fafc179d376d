//! Sets of addresses and of names.

use std::fmt;
use std::net::IpAddr;

use dnsvane_capture::Address;

/// The addresses that share their first bits. An IPv6 prefix holds no IPv4 address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Prefix {
    pub(crate) network: Address,
    pub(crate) length: u8,
}

impl Prefix {
    /// Bits of `address` beyond the prefix are ignored. Without a length, it is that one address.
    pub(crate) fn new(address: IpAddr, length: Option<u8>) -> Option<Self> {
        let bits = if address.is_ipv4() { 32 } else { 128 };
        let mut length = Some(length.unwrap_or(bits)).filter(|&length| length <= bits)?;
        if address != address.to_canonical() {
            length = length.checked_sub(96)?;
        }
        Some(Self {
            network: Address::from(address).masked(length, length),
            length,
        })
    }

    /// The address, if the prefix holds only one.
    pub(crate) fn only_address(self) -> Option<Address> {
        let bits = if self.network.ip().is_ipv4() { 32 } else { 128 };
        (self.length == bits).then_some(self.network)
    }

    #[inline]
    pub(crate) fn contains(self, address: Address) -> bool {
        address.ip().is_ipv4() == self.network.ip().is_ipv4()
            && address.masked(self.length, self.length) == self.network
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.only_address() {
            Some(address) => address.fmt(f),
            None => write!(f, "{}/{}", self.network, self.length),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum NamePattern {
    Exact(String),
    /// This name, and every name below it.
    Suffix(String),
    /// `*` is any run of characters, dots included, and `?` is any one.
    Glob(String),
    /// A glob with letters beyond ASCII, which is matched against the decoded name.
    UnicodeGlob(Vec<char>),
}

impl NamePattern {
    /// `name` is spelled as in the tables. A row without a question matches nothing.
    #[inline]
    pub(crate) fn matches(&self, name: &str) -> bool {
        match self {
            _ if name.is_empty() => false,
            Self::Exact(exact) => name == exact,
            Self::Suffix(zone) => {
                zone == "."
                    || name
                        .strip_suffix(zone.as_str())
                        .is_some_and(ends_at_a_label)
            }
            Self::Glob(glob) => fits(glob.as_bytes(), name.as_bytes()),
            Self::UnicodeGlob(glob) => {
                name.contains("xn--")
                    && fits(
                        glob,
                        &idna::domain_to_unicode(name).0.chars().collect::<Vec<_>>(),
                    )
            }
        }
    }
}

impl fmt::Display for NamePattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact(name) => write!(f, "exact:{name}"),
            Self::Suffix(text) | Self::Glob(text) => f.write_str(text),
            Self::UnicodeGlob(glob) => f.write_str(&String::from_iter(glob)),
        }
    }
}

/// An escaped dot does not end a label.
#[inline]
fn ends_at_a_label(start: &str) -> bool {
    let backslashes = |text: &str| text.bytes().rev().take_while(|&byte| byte == b'\\').count();
    start.is_empty()
        || start
            .strip_suffix('.')
            .is_some_and(|rest| backslashes(rest) % 2 == 0)
}

/// It goes back only to the latest star, so no name takes more steps than the product of the two lengths.
fn fits<T: Copy + PartialEq + From<u8>>(glob: &[T], name: &[T]) -> bool {
    let (star, any) = (T::from(b'*'), T::from(b'?'));
    let (mut in_glob, mut in_name, mut retry) = (0, 0, None);
    while let Some(&letter) = name.get(in_name) {
        match (glob.get(in_glob), retry) {
            (Some(&wanted), _) if wanted == star => {
                in_glob += 1;
                retry = Some((in_glob, in_name));
            }
            (Some(&wanted), _) if wanted == any || wanted == letter => {
                (in_glob, in_name) = (in_glob + 1, in_name + 1);
            }
            (_, Some((after_star, taken))) => {
                (in_glob, in_name) = (after_star, taken + 1);
                retry = Some((in_glob, in_name));
            }
            (_, None) => return false,
        }
    }
    glob[in_glob..].iter().all(|&wanted| wanted == star)
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn fits_by_definition(glob: &[u8], name: &[u8]) -> bool {
        match (glob, name) {
            ([b'*', rest @ ..], _) => {
                (0..=name.len()).any(|at| fits_by_definition(rest, &name[at..]))
            }
            ([wanted, glob @ ..], [letter, name @ ..]) => {
                [*letter, b'?'].contains(wanted) && fits_by_definition(glob, name)
            }
            _ => glob.is_empty() && name.is_empty(),
        }
    }

    #[test]
    fn globs_agree_with_their_definition() {
        let mut random = SmallRng::seed_from_u64(1);
        let mut text = |letters: &[u8]| -> Vec<u8> {
            let length = random.random_range(0..7);
            (0..length)
                .map(|_| letters[random.random_range(0..letters.len())])
                .collect()
        };
        for _ in 0..20_000 {
            let (glob, name) = (text(b"ab**?"), text(b"aab*"));
            assert_eq!(
                fits(&glob, &name),
                fits_by_definition(&glob, &name),
                "{glob:?} {name:?}"
            );
        }
    }

    #[test]
    fn a_suffix_starts_at_a_label() {
        let zone = NamePattern::Suffix("b.com".into());
        let names = [
            "b.com",
            "a.b.com",
            r"a\\.b.com",
            "ab.com",
            r"a\.b.com",
            "com",
            "",
        ];
        assert_eq!(
            names.map(|name| zone.matches(name)),
            [true, true, true, false, false, false, false]
        );
    }

    #[test]
    fn a_prefix_holds_only_its_own_family() {
        let holds = |network: &str, length, address: &str| {
            let prefix = Prefix::new(network.parse().unwrap(), Some(length)).unwrap();
            prefix.contains(address.parse::<IpAddr>().unwrap().into())
        };
        assert!(holds("10.1.2.3", 8, "10.255.0.1") && !holds("10.0.0.0", 8, "11.0.0.0"));
        assert!(holds("::", 0, "2001:db8::1") && !holds("::", 0, "10.0.0.1"));
        assert!(holds("0.0.0.0", 0, "10.0.0.1") && !holds("0.0.0.0", 0, "::1"));
        assert!(holds("::ffff:10.0.0.0", 104, "10.0.0.1"));
    }
}
