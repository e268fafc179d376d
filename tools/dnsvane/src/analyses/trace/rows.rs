//! Sorts the replies and downloads by resolver and time.

use std::hash::BuildHasher;

use anyhow::Result;
use dnsvane_analysis::Micros;
use dnsvane_analysis::trace::Seen;
use dnsvane_tables::{Sorter, Span};
use serde::{Deserialize, Serialize};

use crate::analyses::incidents::Links;
use crate::freshness::services;
use crate::options::values::Resolver;
use crate::scan::{Transactions, sort_record, unpack};
use crate::source::Source;

/// Also counts the queries that one resolver passed to another. Those are the first one's downloads.
pub(super) fn sort(
    source: &Source,
    transactions: &Transactions,
    resolvers: &[Resolver],
    links: &Links,
    pooled: bool,
) -> Result<(Vec<Sorter>, u64)> {
    let given = services(resolvers, &source.runs);
    let joined = |address| given.get(address).map(String::as_str);
    // The seed is fixed, so that resolvers come in the same order, and names get the same numbers, on every run.
    let hasher = foldhash::quality::FixedState::default();
    let Span { first, last } = source.span();

    let per_thread = transactions.scan(
        Seen::COLUMNS,
        || (transactions.sorters(1), 0),
        |(sorters, forwarded), row| {
            let Some((address, mut seen)) = Seen::from_row(row) else {
                return Ok(());
            };
            let mut resolver = given.get(address).map_or(address, String::as_str);
            let sender = given.get(row.client).or(links.services.get(row.client));
            let sender = sender.map(|sender| joined(sender.as_str()).unwrap_or(sender));
            if let Some(sender) = sender.filter(|&sender| sender != resolver) {
                *forwarded += u64::from(!seen.is_download);
                // The key of a disguised reply is that of the resolver that gave it.
                if row.cache_key.is_some() && !seen.is_download {
                    return Ok(());
                }
                (resolver, seen.is_download) = (sender, true);
            }
            if !seen.is_download {
                seen.waited = links.waited(row).map(|waited| waited || seen.has_failed);
            }

            // A wild stamp must not stretch any replay. This is the one place that sees to it.
            let mut time = seen.time.clamp(first, last).0;
            if seen.is_download {
                // A download sorts by when its answer came.
                time += i64::from(std::mem::take(&mut seen.rtt_us));
            }
            let group = match row.cache_key {
                _ if pooled => 0,
                Some(key) => hasher.hash_one(key),
                None => hasher.hash_one(resolver),
            };
            sort_record(sorters, (group, time), &Packed { resolver, seen })
        },
    )?;
    let forwarded = per_thread.iter().map(|(_, forwarded)| forwarded).sum();
    let sorters = per_thread.into_iter().flat_map(|(sorters, _)| sorters);
    Ok((sorters.collect(), forwarded))
}

/// A query or a download in a sorter, whose key has its time.
#[derive(Serialize, Deserialize)]
struct Packed<'a> {
    #[serde(borrow)]
    seen: Seen<'a>,
    resolver: &'a str,
}

/// Also returns the resolver's address.
pub(super) fn unpack_seen(time: i64, bytes: &[u8]) -> Result<(&str, Seen<'_>)> {
    let (Packed { seen, resolver }, _) = unpack(bytes)?;
    Ok((
        resolver,
        Seen {
            time: Micros(time),
            ..seen
        },
    ))
}
