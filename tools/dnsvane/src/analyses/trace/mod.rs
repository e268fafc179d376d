//! Makes the clients' queries into a trace in a temporary file, which can be replayed any number of times.

mod rows;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::fs::File;
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, bail};
use dnsvane_analysis::Micros;
use dnsvane_analysis::trace::{Catalog, Observed, Observer, Query, Survey};
use dnsvane_tables::{Sorter, merge};

use super::incidents::Links;
use crate::freshness::Estimation;
use crate::options::values::Resolver;
use crate::options::{EstimateArgs, MeterArgs};
use crate::scan::Transactions;
use crate::source::Source;
use crate::terminal::{self, count, plural};

/// What a record costs in the catalog and in one replay.
const BYTES_PER_RECORD: usize = 400;
/// An unseen download takes up to 64 bytes while its list grows, and the lists may have half of the memory.
const BYTES_PER_UNSEEN: usize = 128;
const MAX_RESOLVERS: usize = 64;
const MIN_QUERIES: u64 = 100;
const BLOCK: u64 = 4096 * Query::BYTES as u64;

/// One resolver's part of the trace.
pub(crate) struct Part {
    bytes: Range<u64>,
    pub(crate) address: String,
    /// Some of the queries that it sends are in the capture.
    pub(crate) is_upstream_seen: bool,
    pub(crate) observed: Observed,
}

pub(crate) struct Trace {
    pub(crate) catalog: Catalog,
    pub(crate) parts: Vec<Part>,
    /// The first query and the last.
    pub(crate) span: (Micros, Micros),
    /// Queries that one resolver passed to another. They count at the first only.
    pub(crate) forwarded: u64,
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

        let links = Links::find(source, transactions)?;
        if links.overflow > 0 {
            terminal::warning(
                "there are too many misses to remember, so response times tell hits from misses; raise --memory",
            );
        }
        let (mut sorters, forwarded) = rows::sort(source, transactions, resolvers, &links, pooled)?;
        drop(links);
        let surveys = survey(source, &mut sorters, &mut catalog)?;

        let failed = || {
            format!(
                "cannot write a temporary file in {}",
                transactions.scratch.display()
            )
        };
        let mut trace = Self {
            catalog,
            parts: Vec::new(),
            span: (Micros::MAX, Micros::MIN),
            forwarded,
            file: tempfile::tempfile_in(&transactions.scratch).with_context(failed)?,
        };
        let room = transactions.work.memory as usize / BYTES_PER_UNSEEN;
        trace
            .observe(&mut sorters, surveys, room)
            .with_context(failed)?;
        let forgotten: u64 = trace.parts.iter().map(|part| part.observed.overflow).sum();
        if forgotten > 0 {
            terminal::warning(format_args!(
                "the models lack {} that no query in the capture fetched, and so hit too seldom; raise --memory",
                plural(forgotten, "copy")
            ));
        }
        Ok(trace)
    }

    /// Writes each resolver's queries to the file, and adds its part.
    fn observe(&mut self, sorters: &mut [Sorter], surveys: Surveys, mut room: usize) -> Result<()> {
        let mut parts = BTreeMap::new();
        for (cache, (address, survey)) in surveys
            .into_iter()
            .filter(|(_, (_, survey))| survey.queries() > 0)
        {
            let part = Part {
                bytes: 0..0,
                address,
                is_upstream_seen: false,
                observed: Observed::default(),
            };
            parts.insert(cache, (part, Observer::new(survey.finish())));
        }

        let (mut file, mut bytes, mut length) = (BufWriter::new(&self.file), Vec::new(), 0);
        merge(sorters, |(cache, time), packed| {
            let (_, seen) = rows::unpack_seen(time, packed)?;
            let Some((part, observer)) = parts.get_mut(&cache) else {
                return Ok(());
            };
            part.is_upstream_seen |= seen.is_download || seen.waited.is_some();
            let Some(query) = observer.handle(&seen, &mut self.catalog, &mut room) else {
                return Ok(());
            };
            if part.bytes.is_empty() {
                part.bytes.start = length;
            }
            length += Query::BYTES as u64;
            part.bytes.end = length;
            self.span = (self.span.0.min(query.time), self.span.1.max(query.time));

            bytes.clear();
            query.write(&mut bytes);
            anyhow::Ok(file.write_all(&bytes)?)
        })?;
        file.flush()?;

        let finish = |(part, observer): (Part, Observer)| Part {
            observed: observer.finish(),
            ..part
        };
        self.parts = parts.into_values().map(finish).collect();
        Ok(())
    }

    pub(crate) fn replay(&self, part: &Part, mut each: impl FnMut(&Query)) -> Result<()> {
        let mut rest = part.bytes.clone();
        while !rest.is_empty() {
            self.read_block(&mut rest)?.iter().for_each(&mut each);
        }
        Ok(())
    }

    /// Replays several resolvers' queries as one stream, in order of time.
    pub(crate) fn replay_together(
        &self,
        parts: &[&Part],
        mut each: impl FnMut(&Query),
    ) -> Result<()> {
        let mut readers: Vec<_> = parts
            .iter()
            .map(|part| (part.bytes.clone(), Vec::new()))
            .collect();
        let mut next: BinaryHeap<_> = (0..parts.len())
            .map(|index| Reverse((Micros::MIN, index)))
            .collect();
        while let Some(Reverse((_, index))) = next.pop() {
            let (rest, block) = &mut readers[index];
            if let Some(query) = block.pop() {
                each(&query);
            }
            if block.is_empty() {
                *block = self.read_block(rest)?;
                block.reverse();
            }
            next.extend(block.last().map(|query| Reverse((query.time, index))));
        }
        Ok(())
    }

    /// Takes the first queries off a range of the file.
    fn read_block(&self, rest: &mut Range<u64>) -> Result<Vec<Query>> {
        let mut block = vec![0; BLOCK.min(rest.end - rest.start) as usize];
        self.file
            .read_exact_at(&mut block, rest.start)
            .context("cannot read a temporary file")?;
        rest.start += block.len() as u64;
        Ok(block.as_chunks().0.iter().map(Query::read).collect())
    }
}

/// Each resolver's address and survey, by its key in the sorters.
type Surveys = BTreeMap<u64, (String, Survey)>;

fn survey(source: &Source, sorters: &mut [Sorter], catalog: &mut Catalog) -> Result<Surveys> {
    let (mut surveys, mut left_out) = (Surveys::new(), 0);
    merge(sorters, |(cache, time), bytes| {
        let (address, seen) = rows::unpack_seen(time, bytes)?;
        match surveys.len() < MAX_RESOLVERS || surveys.contains_key(&cache) {
            _ if seen.is_download => {}
            true => {
                let (_, survey) = surveys
                    .entry(cache)
                    .or_insert_with(|| (address.into(), Survey::default()));
                survey.handle(&seen, catalog);
            }
            false => left_out += 1,
        }
        anyhow::Ok(())
    })?;
    check_size(
        source,
        surveys.values().map(|(_, survey)| survey.queries()).sum(),
    )?;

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
    Ok(surveys)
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
