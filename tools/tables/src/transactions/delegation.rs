//! What a response says about where its answer came from: the zone, its servers, the aliases and the signatures.

use std::net::IpAddr;

use dnsvane_capture::dns::{Message, Name, Record, Section, Type};
use dnsvane_capture::{Nanos, SECOND};

const SIGNATURE_EXPIRATION_AT: usize = 8;
const MAX_GLUE: usize = 32;
const MAX_ALIASES: usize = 16;

fn records(message: Message<'_>) -> impl Iterator<Item = Record<'_>> {
    message.records().map_while(Result::ok)
}

/// The owner of the SOA or NS records in the authority section.
pub(super) fn zone(response: Message<'_>) -> Option<Name> {
    let mut authority = records(response).filter(|record| record.section == Section::Authority);
    authority
        .find(|record| matches!(record.rtype, Type::SOA | Type::NS))?
        .owner()
        .ok()
}

/// The addresses in the additional section.
pub(super) fn glue(referral: Message<'_>) -> impl Iterator<Item = IpAddr> {
    let address = |record: Record<'_>| match (record.section, record.rtype) {
        (Section::Additional, Type::A) => {
            Some(IpAddr::from(<[u8; 4]>::try_from(record.data).ok()?))
        }
        (Section::Additional, Type::AAAA) => {
            Some(IpAddr::from(<[u8; 16]>::try_from(record.data).ok()?))
        }
        _ => None,
    };
    records(referral).filter_map(address).take(MAX_GLUE)
}

/// The targets and TTLs of the CNAME records in the answer section. Servers send them in the order of the chain.
pub(super) fn aliases(response: Message<'_>) -> impl Iterator<Item = (Name, u32)> {
    let answers = records(response).take_while(|record| record.section == Section::Answer);
    answers
        .filter(|record| record.rtype == Type::CNAME)
        .filter_map(|record| Some((record.target().ok()?, record.lifetime())))
        .take(MAX_ALIASES)
}

/// When the first record set loses its last signature.
pub(super) fn signature_expiry(response: Message<'_>, now: Nanos) -> Option<Nanos> {
    let seconds = now / SECOND;
    // A set may have several signatures, as in a key rollover, and one good one is enough.
    let mut by_type = Vec::<([u8; 2], i64)>::new();
    for record in records(response)
        .filter(|record| record.rtype == Type::RRSIG && record.section != Section::Additional)
        .take(MAX_GLUE)
    {
        let covered = *record.data.first_chunk()?;
        let stamp = u32::from_be_bytes(*record.data.get(SIGNATURE_EXPIRATION_AT..)?.first_chunk()?);
        // The field wraps, so it means the time that is nearest to now (RFC 4034).
        let expiry = seconds + i64::from(stamp.wrapping_sub(seconds as u32) as i32);
        match by_type.iter_mut().find(|known| known.0 == covered) {
            Some(known) => known.1 = known.1.max(expiry),
            None => by_type.push((covered, expiry)),
        }
    }
    by_type
        .iter()
        .map(|known| known.1.saturating_mul(SECOND))
        .min()
}
