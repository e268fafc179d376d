//! A sighting as a sorter holds it. The sorter's key has its time, and a hash of its record.

use std::hash::BuildHasher;
use std::net::IpAddr;

use dnsvane_analysis::Micros;
use dnsvane_analysis::freshness::{Kind, Sighted, Sighting, member_numbers};
use dnsvane_capture::Address;
use dnsvane_tables::{Error, Sorter};
use foldhash::quality::RandomState;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::scan::sort_record;

#[derive(Serialize, Deserialize)]
pub(super) struct PackedSighting<'a> {
    /// It comes first, so that a download sorts before a reply of the same microsecond.
    pub(super) kind: Kind,
    #[serde(with = "postcard::fixint::le")]
    wait: u32,
    #[serde(with = "postcard::fixint::le")]
    ttl: u32,
    #[serde(with = "postcard::fixint::le")]
    digest: i64,
    sensor: u16,
    /// Four bytes for each.
    members: &'a [u8],
    pub(super) server: &'a str,
}

/// It follows each packed sighting.
#[derive(Serialize, Deserialize)]
pub(super) struct RecordKey<'a> {
    pub(super) cache: &'a str,
    pub(super) name: &'a str,
    pub(super) rtype: &'a str,
    pub(super) subnet: &'a str,
}

impl PackedSighting<'_> {
    #[inline]
    pub(super) fn sighting(&self, time: Micros, server: Option<u8>) -> Sighting {
        Sighting {
            time,
            wait: self.wait,
            ttl: self.ttl,
            digest: self.digest,
            kind: self.kind,
            sensor: self.sensor,
            server,
        }
    }

    #[inline]
    pub(super) fn members(&self) -> impl Iterator<Item = u32> {
        self.members
            .as_chunks()
            .0
            .iter()
            .map(|bytes| u32::from_le_bytes(*bytes))
    }
}

/// `cache_key` stands for the cache where its address may be disguised.
#[inline]
pub(super) fn sort_sighting(
    sorters: &mut [Sorter],
    hasher: &RandomState,
    sighted: &Sighted<'_>,
    cache_key: Option<i64>,
) -> Result<(), Error> {
    let Sighted {
        cache,
        name,
        rtype,
        server,
        sighting,
        ..
    } = *sighted;
    let subnet = sighted
        .subnet
        .map(|(subnet, scope)| shared_by(subnet, scope))
        .unwrap_or_default();
    let identity = (cache_key, if cache_key.is_some() { "" } else { cache });
    let record = hasher.hash_one((identity, name, rtype, &subnet, sighting.kind.is_probe()));

    let members: SmallVec<[u8; 64]> = member_numbers(sighted.members)
        .flat_map(u32::to_le_bytes)
        .collect();
    let packed = PackedSighting {
        kind: sighting.kind,
        wait: sighting.wait,
        ttl: sighting.ttl,
        digest: sighting.digest,
        sensor: sighting.sensor,
        members: &members,
        server,
    };
    let key = RecordKey {
        cache,
        name,
        rtype,
        subnet: &subnet,
    };
    sort_record(sorters, (record, sighting.time.0), &(packed, key))
}

/// The clients that share an answer. The response's scope decides that, but is no finer than the query's subnet.
fn shared_by(subnet: &str, scope: u8) -> String {
    let narrowed = subnet.split_once('/').and_then(|(address, prefix)| {
        let length = scope.min(prefix.parse().ok()?);
        let address = Address::from(address.parse::<IpAddr>().ok()?);
        Some(format!("{}/{length}", address.masked(length, length)))
    });
    narrowed.unwrap_or_else(|| subnet.into())
}
