//! What one walk over a message's records shows: the full response code, EDNS, and damage.

use std::net::IpAddr;

use super::{Damage, ExtendedError, Message, Rcode, Record, Section, Type};
use crate::packet::{Address, be16};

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
    pub damage: Option<Damage>,
}

impl Message<'_> {
    #[inline]
    pub fn outline(self) -> Outline {
        let mut outline = Outline { rcode: Rcode(self.flags().0 & 0xf), edns: None, damage: None };
        for record in self.records() {
            match record {
                Ok(opt) if opt.rtype == Type::OPT && opt.section == Section::Additional && outline.edns.is_none() => {
                    outline.rcode.0 |= (opt.ttl >> 24 << 4) as u16;
                    let mut edns = Edns {
                        size: opt.class.0,
                        dnssec_ok: opt.ttl & 0x8000 != 0,
                        client_subnet: None,
                        extended_error: None,
                    };
                    if !opt.data.is_empty() && read_options(&opt, &mut edns).is_none() {
                        outline.damage = Some(Damage::Malformed);
                    }
                    outline.edns = Some(edns);
                }
                Ok(_) => {}
                Err(damage) => outline.damage = Some(damage),
            }
        }
        outline
    }
}

fn read_options(opt: &Record<'_>, edns: &mut Edns) -> Option<()> {
    let mut rest = opt.data;
    while !rest.is_empty() {
        let (code, length) = (be16(rest, 0)?, usize::from(be16(rest, 2)?));
        let value;
        (value, rest) = rest[4..].split_at_checked(length)?;
        match code {
            OPTION_CLIENT_SUBNET => edns.client_subnet = client_subnet(value),
            OPTION_EXTENDED_ERROR => edns.extended_error = edns.extended_error.or(be16(value, 0).map(ExtendedError)),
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
    let (&[0, family, prefix, scope], given) = value.split_first_chunk()? else { return None };
    let ip = match family {
        1 if prefix <= 32 => IpAddr::from(padded::<4>(given)?),
        2 if prefix <= 128 => IpAddr::from(padded::<16>(given)?),
        _ => return None,
    };
    Some(ClientSubnet { address: Address::from(ip).masked(prefix, prefix), prefix, scope })
}
