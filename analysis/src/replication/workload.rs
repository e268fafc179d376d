//! The trace's names as CoDoNS would class them.

use serde::Serialize;
use sha1::{Digest, Sha1};

use crate::trace::Catalog;

/// Records with a shorter TTL steer load by the moment, so CoDoNS leaves them to the ordinary DNS.
const MIN_TTL: u32 = 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Stored,
    /// NXDOMAIN: its home holds it until it expires, and it is never replicated.
    Negative,
    Bypassed,
    Local,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Name {
    pub(super) key: u128,
    pub(super) class: Class,
    pub(super) ttl: u32,
    pub(super) queries: u32,
    /// One of its records, for its freshness.
    pub(super) record: u32,
}

/// Shares of all client queries.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Shares {
    pub short_ttl: f64,
    pub local: f64,
    pub negative: f64,
    /// For names that exist and enter the overlay, but are asked for only once.
    pub asked_once: f64,
}

/// `local` are domains that each node answers itself.
pub(super) fn classify(catalog: &Catalog, local: &[String]) -> (Vec<Name>, Shares) {
    let is_local = |name: &str| {
        local.iter().any(|zone| {
            name.strip_suffix(zone.as_str())
                .is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        })
    };
    let new = |info: &crate::trace::NameInfo| {
        let digest = Sha1::digest(info.text.as_bytes());
        let class = if is_local(&info.text) {
            Class::Local
        } else {
            Class::Negative
        };
        Name {
            key: u128::from_be_bytes(std::array::from_fn(|at| digest[at])),
            class,
            ttl: 0,
            queries: info.queries,
            record: 0,
        }
    };
    let mut names: Vec<Name> = catalog.names.iter().map(new).collect();
    // A name goes by its first record that could be cached.
    for (number, record) in catalog.records.iter().enumerate().rev() {
        let name = &mut names[record.name as usize];
        if name.class != Class::Local && (record.largest_ttl > 0 || name.ttl == 0) {
            name.ttl = record.largest_ttl;
            name.record = number as u32;
            name.class = match record.largest_ttl {
                _ if record.is_nxdomain => Class::Negative,
                ..MIN_TTL => Class::Bypassed,
                _ => Class::Stored,
            };
        }
    }
    let queries = |is_wanted: &dyn Fn(&&Name) -> bool| {
        names
            .iter()
            .filter(is_wanted)
            .fold(0.0, |sum, name| sum + f64::from(name.queries))
    };
    let total = queries(&|_| true).max(1.0);
    let [short_ttl, local, negative] = [Class::Bypassed, Class::Local, Class::Negative]
        .map(|class| queries(&|name| name.class == class) / total);
    let asked_once = queries(&|name| name.class == Class::Stored && name.queries == 1) / total;
    (
        names,
        Shares {
            short_ttl,
            local,
            negative,
            asked_once,
        },
    )
}
