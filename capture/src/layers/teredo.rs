//! Teredo (RFC 4380): IPv6 in UDP, behind up to two indicators.

use super::guess;
use super::link::{Inner, Layer};

// The second byte of an indicator. The first is zero.
const ORIGIN: u8 = 0;
const AUTHENTICATION: u8 = 1;

const ORIGIN_BYTES: usize = 8;
/// The type, two lengths, a nonce and a confirmation byte.
const AUTHENTICATION_FIXED_BYTES: usize = 13;

pub(super) fn strip(mut data: &[u8]) -> Option<Inner<'_>> {
    if let [0, AUTHENTICATION, id_bytes, value_bytes, ..] = *data {
        let length = AUTHENTICATION_FIXED_BYTES + usize::from(id_bytes) + usize::from(value_bytes);
        data = data.get(length..)?;
    }
    if let [0, ORIGIN, ..] = data {
        data = data.get(ORIGIN_BYTES..)?;
    }

    let ip_version = data.first()? >> 4;
    (ip_version == 6 && guess::is_ip(data)).then_some((Layer::Ip, data))
}
