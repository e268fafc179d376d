//! Makes the clients' queries into a trace in a temporary file, which can be replayed any number of times.

use std::fs::File;
use std::hash::BuildHasher;
use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, bail};
use dnsvane_analysis::Micros;
use dnsvane_analysis::trace::{Catalog, Observed, Observer, Query, Seen};
use dnsvane_tables::{Sorter, merge};
use hashbrown::HashMap;

use super::freshness::{Estimation, services};
use super::packed::{Fields, put_text};
use super::{Selected, Transactions};
use crate::cli::values::Resolver;
use crate::cli::{EstimateArgs, MeterArgs};
use crate::print::{self, count, plural};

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
        selected: &Selected,
        transactions: &Transactions,
        resolvers: &[Resolver],
        pooled: bool,
    ) -> Result<Self> {
        let training_ends = selected
            .span()
            .0
            .plus_seconds(selected.span_seconds() / 3.0);
        let mut catalog = Catalog::new(
            transactions.room_for(BYTES_PER_RECORD) * transactions.work.threads(),
            training_ends,
        );
        let args = EstimateArgs {
            resolvers: resolvers.into(),
            ..MeterArgs::defaults()?.estimate
        };
        Estimation::new(transactions, &selected.runs, &args)
            .run(None, &mut |row| catalog.add_estimate(row))?;

        let mut sorters = sort(selected, transactions, resolvers, pooled)?;
        let (mut observers, mut left_out) = (HashMap::<u64, Observer>::new(), 0);
        merge(&mut sorters, |(cache, time), bytes| {
            let seen = unpack(time, bytes);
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
        check_size(selected, observers.values().map(Observer::queries).sum())?;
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
            print::warning(format_args!(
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
            let Some(query) = observers
                .get_mut(&cache)
                .and_then(|observer| observer.second_pass(&unpack(time, bytes), &catalog))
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
        // A wild stamp must not stretch it.
        let span = (span.0.max(selected.span().0), span.1.min(selected.span().1));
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

fn check_size(selected: &Selected, queries: u64) -> Result<()> {
    let folder = selected.dataset.root().display();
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
    selected: &Selected,
    transactions: &Transactions,
    resolvers: &[Resolver],
    pooled: bool,
) -> Result<Vec<Sorter>> {
    // The seed is fixed, so that resolvers come in the same order, and names get the same numbers, on every run.
    let (services, hasher) = (
        services(resolvers, &selected.runs),
        foldhash::quality::FixedState::default(),
    );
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
            let time = seen.time.0
                + if seen.is_download {
                    i64::from(seen.rtt_us)
                } else {
                    0
                };
            sorters[0].push(
                (
                    if pooled {
                        0
                    } else {
                        hasher.hash_one((row.cache_key, cache))
                    },
                    time,
                ),
                |out| {
                    out.extend([seen.is_download, seen.is_nxdomain].map(u8::from));
                    out.extend(
                        [
                            if seen.is_download { 0 } else { seen.rtt_us },
                            seen.client,
                            seen.ttl,
                        ]
                        .map(u32::to_le_bytes)
                        .as_flattened(),
                    );
                    [seen.name, seen.qtype, seen.domain, seen.answer_name]
                        .into_iter()
                        .for_each(|text| put_text(text, out));
                },
            )
        },
    )?;
    Ok(sorters.into_iter().flatten().collect())
}

fn unpack(time: i64, bytes: &[u8]) -> Seen<'_> {
    let mut fields = Fields(bytes);
    let [is_download, is_nxdomain] = fields.bytes().map(|flag| flag == 1);
    let [rtt_us, client, ttl] = [(); 3].map(|()| u32::from_le_bytes(fields.bytes()));
    let [name, qtype, domain, answer_name] = [(); 4].map(|()| fields.text());
    Seen {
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
    }
}
