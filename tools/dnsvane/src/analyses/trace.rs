//! Makes the clients' queries into a trace in a temporary file, which can be replayed any number of times.

use std::fs::File;
use std::hash::BuildHasher;
use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, bail};
use dnsvane_analysis::Micros;
use dnsvane_analysis::trace::{Catalog, Observed, Observer, Query, Seen};
use dnsvane_tables::{Sorter, Span, merge};
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use crate::freshness::{Estimation, services};
use crate::options::values::Resolver;
use crate::options::{EstimateArgs, MeterArgs};
use crate::scan::{Transactions, sort_record, unpack};
use crate::source::Source;
use crate::terminal::{self, count, plural};

/// What a record costs in the catalog and in one replay.
const BYTES_PER_RECORD: usize = 400;
const MAX_RESOLVERS: usize = 64;
const MIN_QUERIES: u64 = 100;
const BLOCK: usize = 4096 * Query::BYTES;

/// One resolver's part of the trace.
pub(crate) struct Part {
    bytes: Range<u64>,
    pub(crate) observed: Observed,
}

pub(crate) struct Trace {
    pub(crate) catalog: Catalog,
    pub(crate) parts: Vec<Part>,
    /// The first query and the last.
    pub(crate) span: (Micros, Micros),
    file: File,
}

impl Trace {
    /// With `pooled`, all resolvers' clients are one stream. It is an error if there are too few to judge by.
    pub(crate) fn build(
        source: &Source,
        transactions: &Transactions,
        resolvers: &[Resolver],
        pooled: bool,
    ) -> Result<Self> {
        let selected = source.span();
        let training_ends = selected.first.plus_seconds(selected.seconds() / 3.0);
        let mut catalog = Catalog::new(
            transactions.room_for(BYTES_PER_RECORD) * transactions.work.threads(),
            training_ends,
        );
        let args = EstimateArgs {
            resolvers: resolvers.into(),
            ..MeterArgs::defaults()?.estimate
        };
        Estimation::new(transactions, &source.runs, &args)
            .run(None, &mut |row| catalog.add_estimate(row))?;

        let mut sorters = sort(source, transactions, resolvers, pooled)?;
        let (mut observers, mut left_out) = (HashMap::<u64, Observer>::new(), 0);
        merge(&mut sorters, |(cache, time), bytes| {
            let seen = unpack_seen(time, bytes)?;
            match observers.len() < MAX_RESOLVERS || observers.contains_key(&cache) {
                _ if seen.is_download => {}
                true => observers
                    .entry(cache)
                    .or_default()
                    .first_pass(&seen, &mut catalog),
                false => left_out += 1,
            }
            anyhow::Ok(())
        })?;
        check_size(source, observers.values().map(Observer::queries).sum())?;
        let limits = [
            (
                left_out,
                "to resolvers beyond the first 64; choose a --sensor",
            ),
            (
                catalog.overflow,
                "for too many different records; raise --memory",
            ),
        ];
        for (queries, why) in limits.into_iter().filter(|limit| limit.0 > 0) {
            terminal::warning(format_args!(
                "{} queries are left out: they were {why}",
                count(queries)
            ));
        }

        observers.values_mut().for_each(Observer::end_first_pass);
        let failed = || {
            format!(
                "cannot write a temporary file in {}",
                transactions.scratch.display()
            )
        };
        let (mut file, mut block) = (
            tempfile::tempfile_in(&transactions.scratch).with_context(failed)?,
            Vec::new(),
        );
        let (mut ranges, mut length, mut span) = (
            HashMap::<u64, Range<u64>>::new(),
            0,
            (Micros::MAX, Micros::MIN),
        );
        merge(&mut sorters, |(cache, time), bytes| {
            let seen = unpack_seen(time, bytes)?;
            let observer = observers.get_mut(&cache);
            let Some(query) = observer.and_then(|observer| observer.second_pass(&seen, &catalog))
            else {
                return Ok(());
            };
            query.write(&mut block);
            ranges.entry(cache).or_insert(length..length).end += Query::BYTES as u64;
            (length, span) = (
                length + Query::BYTES as u64,
                (span.0.min(query.time), span.1.max(query.time)),
            );
            if block.len() == BLOCK {
                file.write_all(&std::mem::take(&mut block))
                    .with_context(failed)
            } else {
                Ok(())
            }
        })?;
        file.write_all(&block).with_context(failed)?;
        let part = |(cache, observer): (u64, Observer)| {
            Some(Part {
                bytes: ranges.remove(&cache)?,
                observed: observer.finish(),
            })
        };
        let mut parts: Vec<_> = observers.into_iter().filter_map(part).collect();
        parts.sort_by_key(|part| part.bytes.start);

        Ok(Self {
            catalog,
            parts,
            span,
            file,
        })
    }

    pub(crate) fn replay(&self, part: &Part, mut each: impl FnMut(&Query)) -> Result<()> {
        let mut block = vec![0; BLOCK];
        for start in part.bytes.clone().step_by(BLOCK) {
            let block = &mut block[..BLOCK.min((part.bytes.end - start) as usize)];
            self.file
                .read_exact_at(block, start)
                .context("cannot read a temporary file")?;
            block
                .as_chunks()
                .0
                .iter()
                .for_each(|bytes| each(&Query::read(bytes)));
        }
        Ok(())
    }
}

fn check_size(source: &Source, queries: u64) -> Result<()> {
    let folder = &source.name;
    match queries {
        0 => bail!(
            "{folder} has no client side: no resolver is seen answering a recursive query; capture where clients ask the resolver"
        ),
        1..MIN_QUERIES => bail!(
            "{folder} is too short to judge: it has {}, and a replay needs {MIN_QUERIES}; capture for longer",
            plural(queries, "client query")
        ),
        _ => Ok(()),
    }
}

fn sort(
    source: &Source,
    transactions: &Transactions,
    resolvers: &[Resolver],
    pooled: bool,
) -> Result<Vec<Sorter>> {
    // The seed is fixed, so that resolvers come in the same order, and names get the same numbers, on every run.
    let (services, hasher) = (
        services(resolvers, &source.runs),
        foldhash::quality::FixedState::default(),
    );
    let Span { first, last } = source.span();
    let sorters = transactions.scan(
        Seen::COLUMNS,
        || transactions.sorters(1),
        |sorters, row| {
            let Some((cache, seen)) = Seen::from_row(row) else {
                return Ok(());
            };
            let cache = if row.cache_key.is_some() {
                ""
            } else {
                services.get(cache).map_or(cache, String::as_str)
            };
            // A download sorts by when its answer came.
            let (wait, rtt_us) = if seen.is_download {
                (seen.rtt_us, 0)
            } else {
                (0, seen.rtt_us)
            };
            // A wild stamp must not stretch any replay. This is the one place that sees to it.
            let time = seen.time.clamp(first, last).0 + i64::from(wait);
            let Seen {
                is_download,
                is_nxdomain,
                client,
                ttl,
                name,
                qtype,
                domain,
                answer_name,
                ..
            } = seen;
            let packed = PackedSeen {
                is_download,
                is_nxdomain,
                rtt_us,
                client,
                ttl,
                name,
                qtype,
                domain,
                answer_name,
            };
            let group = if pooled {
                0
            } else {
                hasher.hash_one((row.cache_key, cache))
            };
            sort_record(sorters, (group, time), &packed)
        },
    )?;
    Ok(sorters.into_iter().flatten().collect())
}

/// A query or a download in a sorter, whose key has its time.
#[derive(Serialize, Deserialize)]
struct PackedSeen<'a> {
    is_download: bool,
    is_nxdomain: bool,
    #[serde(with = "postcard::fixint::le")]
    rtt_us: u32,
    #[serde(with = "postcard::fixint::le")]
    client: u32,
    ttl: u32,
    name: &'a str,
    qtype: &'a str,
    domain: &'a str,
    answer_name: &'a str,
}

fn unpack_seen(time: i64, bytes: &[u8]) -> Result<Seen<'_>> {
    let (
        PackedSeen {
            is_download,
            is_nxdomain,
            rtt_us,
            client,
            ttl,
            name,
            qtype,
            domain,
            answer_name,
        },
        _,
    ) = unpack(bytes)?;
    Ok(Seen {
        time: Micros(time),
        rtt_us,
        is_download,
        client,
        name,
        qtype,
        domain,
        answer_name,
        ttl,
        is_nxdomain,
    })
}
