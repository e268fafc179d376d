//! What one walk over a message's records shows: the full response code, EDNS, cache time, and damage.

use std::net::IpAddr;

use super::{Damage, ExtendedError, Message, Rcode, Section, Type};
use crate::packet::{Address, be16, be32};

const OPTION_CLIENT_SUBNET: u16 = 8;
const OPTION_EXTENDED_ERROR: u16 = 15;

/// The client subnet option of RFC 7871.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClientSubnet {
    pub address: Address,
    pub prefix: u8,
    pub scope: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edns {
    pub size: u16,
    pub dnssec_ok: bool,
    pub client_subnet: Option<ClientSubnet>,
    /// The first extended error code (RFC 8914).
    pub extended_error: Option<ExtendedError>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outline {
    pub rcode: Rcode,
    pub edns: Option<Edns>,
    /// How long the whole response may be cached: its smallest answer TTL, bounded by the SOA record if it is
    /// negative (RFC 2308). Referrals, errors and truncated responses are not cached as answers.
    pub cache_ttl: Option<u32>,
    pub damage: Option<Damage>,
}

impl Message<'_> {
    #[inline(always)]
    pub fn outline(self) -> Outline {
        let mut opt = None;
        let mut damage = None;
        let mut shortest = u32::MAX;
        let mut unread =
            u32::from(self.count(Section::Answer)) + u32::from(self.count(Section::Authority));
        for record in self.records() {
            let Ok(record) = record.map_err(|error| damage = Some(error)) else {
                break;
            };
            match (record.section, record.rtype) {
                (Section::Answer, _) => shortest = shortest.min(record.lifetime()),
                (Section::Authority, Type::SOA) => {
                    let minimum = be32(record.data, record.data.len().wrapping_sub(4));
                    shortest = shortest.min(record.lifetime()).min(minimum.unwrap_or(0));
                }
                (Section::Additional, Type::OPT) if opt.is_none() => {
                    opt = Some((record.class.0, record.ttl, record.data))
                }
                _ => {}
            }
            unread = unread.saturating_sub(1);
        }
        let rcode =
            Rcode(self.flags().0 & 0xf | opt.map_or(0, |(_, ttl, _)| (ttl >> 24 << 4) as u16));
        let edns = opt.map(|(size, ttl, options)| {
            let mut edns = Edns {
                size,
                dnssec_ok: ttl & 0x8000 != 0,
                client_subnet: None,
                extended_error: None,
            };
            if !options.is_empty() && read_options(options, &mut edns).is_none() {
                damage = Some(Damage::Malformed);
            }
            edns
        });
        let is_cached =
            unread == 0 && !self.flags().tc() && matches!(rcode, Rcode::NOERROR | Rcode::NXDOMAIN);
        Outline {
            rcode,
            edns,
            cache_ttl: (is_cached && shortest != u32::MAX).then_some(shortest),
            damage,
        }
    }
}

/// The code and the value of the first option, and the options after it.
fn split_option(options: &[u8]) -> Option<(u16, &[u8], &[u8])> {
    let length = usize::from(be16(options, 2)?);
    let (value, rest) = options[4..].split_at_checked(length)?;
    Some((be16(options, 0)?, value, rest))
}

pub(super) fn extended_errors(options: &[u8]) -> impl Iterator<Item = ExtendedError> {
    std::iter::successors(split_option(options), |(_, _, rest)| split_option(rest))
        .filter(|(code, ..)| *code == OPTION_EXTENDED_ERROR)
        .filter_map(|(_, value, _)| be16(value, 0).map(ExtendedError))
}

fn read_options(mut rest: &[u8], edns: &mut Edns) -> Option<()> {
    while !rest.is_empty() {
        let (code, value);
        (code, value, rest) = split_option(rest)?;
        match code {
            OPTION_CLIENT_SUBNET => edns.client_subnet = client_subnet(value),
            OPTION_EXTENDED_ERROR => {
                edns.extended_error = edns.extended_error.or(be16(value, 0).map(ExtendedError))
            }
            _ => {}
        }
    }
    Some(())
}

fn client_subnet(value: &[u8]) -> Option<ClientSubnet> {
    fn padded<const N: usize>(given: &[u8]) -> Option<[u8; N]> {
        let mut octets = [0; N];
        octets.get_mut(..given.len())?.copy_from_slice(given);
        Some(octets)
    }
    let (&[0, family, prefix, scope], given) = value.split_first_chunk()? else {
        return None;
    };
    let ip = match family {
        1 if prefix <= 32 => IpAddr::from(padded::<4>(given)?),
        2 if prefix <= 128 => IpAddr::from(padded::<16>(given)?),
        _ => return None,
    };
    Some(ClientSubnet {
        address: Address::from(ip).masked(prefix, prefix),
        prefix,
        scope,
    })
}
