//! Freshness: sorts the sightings by record and time, and estimates one record after another.

use std::hash::BuildHasher;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use dnsvane_analysis::freshness::{
    Activity, Coverage, DownloadRow, Findings, FreshnessRow, Kind, Options, RecordId, Shape,
    Shortfall, Sighted, Sighting, analyse,
};
use dnsvane_analysis::summary::RunRow;
use dnsvane_analysis::{Micros, Text};
use dnsvane_tables::{Chunk, Dataset, RowWriter, Sorter, Stage, Table, merge, until_in_name};
use foldhash::fast::RandomState;
use hashbrown::HashMap;
use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64;

use super::packed::{Fields, put_text};
use super::{Transactions, by_consumer, in_parallel};
use crate::cli::values::{self, Resolver};
use crate::cli::{Em, EstimateArgs};
use crate::{print, system};

pub(crate) const TABLES: [&str; 2] = [DownloadRow::NAME, FreshnessRow::NAME];

/// In the name of files whose estimates were made for only part of a dataset.
pub(crate) const PARTIAL: &str = "-partial";

/// The name for files that hold freshness up to `until`: of one sensor, or with none given, pooled.
pub(crate) fn stage_name(sensor: &str, until: Micros) -> String {
    format!("{}-until{}", system::unique_name(sensor), until.0)
}

/// The end of the latest window, up to `limit`, that is stored for this sensor or pooled.
pub(crate) fn covered_until(dataset: &Dataset, sensor: &str, limit: Micros) -> Result<Micros> {
    let until = |file: &PathBuf| {
        let (owner, until) = (
            file.file_name()?.to_str()?.split_once('@')?.0,
            until_in_name(file)?,
        );
        ([sensor, ""].contains(&owner) && until <= limit).then_some(until)
    };
    Ok(dataset
        .settled_files(FreshnessRow::NAME)?
        .iter()
        .filter_map(until)
        .max()
        .unwrap_or(Micros::MIN))
}

/// What a sighting costs while its record is estimated, with all that is derived from it.
const BYTES_PER_SIGHTING: usize = 256;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Totals {
    pub(crate) min_downloads: u32,
    pub(crate) downloads: u64,
    pub(crate) estimated: u64,
    /// Of those estimated.
    pub(crate) changed: u64,
    pub(crate) too_few_downloads: u64,
    /// Of those with too few.
    pub(crate) downloaded_again: u64,
    pub(crate) capture_needed_s: Option<u64>,
    /// Sightings beyond what one record may hold in memory.
    pub(crate) overflow_sightings: u64,
}

pub(crate) struct Estimation<'a> {
    pub(crate) transactions: &'a Transactions,
    pub(crate) runs: &'a [RunRow],
    pub(crate) args: &'a EstimateArgs,
    /// Only this name.
    pub(crate) name: Option<&'a str>,
    /// Only the names in this part, counted from 1, of so many.
    pub(crate) shard: Option<(u64, u64)>,
}

/// What the threads write to.
struct Shared<'a> {
    stage: Option<&'a mut Stage>,
    each: &'a mut (dyn FnMut(&FreshnessRow) + Send),
    totals: Totals,
    shortfall: Shortfall,
}

impl<'a> Estimation<'a> {
    pub(crate) fn new(
        transactions: &'a Transactions,
        runs: &'a [RunRow],
        args: &'a EstimateArgs,
    ) -> Self {
        Self {
            transactions,
            runs,
            args,
            name: None,
            shard: None,
        }
    }

    /// Adds both tables to `stage`, and gives each row of `freshness` to `each`.
    pub(crate) fn run(
        &self,
        stage: Option<&mut Stage>,
        each: &mut (dyn FnMut(&FreshnessRow) + Send),
    ) -> Result<Totals> {
        let (sorters, activity) = self.sort()?;
        if activity.overflow > 0 {
            print::warning(
                "the data span too long a time to be searched for gaps; narrow it with --from and --to",
            );
        }
        let spans = self
            .runs
            .iter()
            .filter_map(|run| run.first_time.zip(run.last_time));
        let coverage = Coverage::new(spans.collect(), &activity);
        let sensor = self
            .runs
            .first()
            .map(|run| &run.sensor)
            .filter(|&first| self.runs.iter().all(|run| run.sensor == *first));
        let options = Options {
            min_downloads: self.args.min_downloads as usize,
            target: self.args.target,
            shape: if matches!(self.args.em, Em::Plain) {
                Shape::Plain
            } else {
                Shape::Concave
            },
            sensor: sensor.cloned(),
        };
        let stage = stage.map(|stage| &mut *stage);
        let shared = Mutex::new(Shared {
            stage,
            each,
            totals: Totals::default(),
            shortfall: Shortfall::default(),
        });
        let room = self.transactions.room_for(BYTES_PER_SIGHTING);
        in_parallel(sorters, |sorters| {
            Consumer::new(&coverage, &options, &shared, room).run(sorters)
        })?;

        let Shared {
            stage,
            totals,
            shortfall,
            ..
        } = shared.into_inner().unwrap_or_else(PoisonError::into_inner);
        if let Some(stage) = stage {
            let time = self.runs.first().map(Table::time).unwrap_or_default();
            let empty = [
                RowWriter::<DownloadRow>::empty(time)?,
                RowWriter::<FreshnessRow>::empty(time)?,
            ];
            stage.add_all(
                empty
                    .into_iter()
                    .filter(|chunk| !stage.has(&chunk.table))
                    .collect::<Vec<_>>(),
            )?;
        }
        if totals.overflow_sightings > 0 {
            let left_out = print::count(totals.overflow_sightings);
            print::warning(format_args!(
                "{left_out} transactions of the busiest records were left out of freshness; raise --memory"
            ));
        }
        Ok(Totals {
            min_downloads: self.args.min_downloads,
            too_few_downloads: shortfall.records,
            downloaded_again: shortfall.repeated(),
            capture_needed_s: shortfall.capture_needed(),
            ..totals
        })
    }

    fn sort(&self) -> Result<(Vec<Vec<Sorter>>, Activity)> {
        let services = services(&self.args.resolvers, self.runs);
        let (hasher, consumers) = (
            foldhash::quality::RandomState::default(),
            self.transactions.work.threads(),
        );
        let new_state = || (self.transactions.sorters(consumers), Activity::default());
        let states =
            self.transactions
                .scan(Sighted::COLUMNS, new_state, |(sorters, activity), row| {
                    activity.note(row.time);
                    let Some(Sighted {
                        cache,
                        name,
                        rtype,
                        subnet,
                        sighting,
                    }) = Sighted::from_row(row)
                    else {
                        return Ok(());
                    };
                    if self
                        .name
                        .is_some_and(|wanted| wanted != name && wanted != row.qname)
                        || self.shard.is_some_and(|(part, parts)| {
                            xxh3_64(name.as_bytes()) % parts + 1 != part
                        })
                    {
                        return Ok(());
                    }
                    let cache = services.get(cache).map_or(cache, String::as_str);
                    let identity = (
                        row.cache_key,
                        if row.cache_key.is_some() { "" } else { cache },
                    );
                    let record =
                        hasher.hash_one((identity, name, rtype, subnet, sighting.kind.is_probe()));
                    sorters[record as u32 as usize % consumers].push(
                        (record, sighting.time.0),
                        |out| {
                            // The kind comes first, so that a download sorts before a reply of the same microsecond.
                            out.push(sighting.kind as u8);
                            out.extend_from_slice(&sighting.wait.to_le_bytes());
                            out.extend_from_slice(&sighting.ttl.to_le_bytes());
                            out.extend_from_slice(&sighting.digest.to_le_bytes());
                            [cache, name, rtype, subnet]
                                .into_iter()
                                .for_each(|text| put_text(text, out));
                        },
                    )
                })?;
        let mut activity = Activity::default();
        states.iter().for_each(|state| activity.merge(&state.1));
        Ok((
            by_consumer(states.into_iter().map(|state| state.0)),
            activity,
        ))
    }
}

/// The service address for each other address of a resolver: as given now, or else as given to the meter.
pub(super) fn services(
    given: &[Resolver],
    runs: &[RunRow],
) -> HashMap<String, String, RandomState> {
    let stored = runs
        .iter()
        .flat_map(|run| &run.resolvers)
        .filter_map(|text| values::resolver(text).ok());
    let resolvers: Vec<Resolver> = if given.is_empty() {
        stored.collect()
    } else {
        given.to_vec()
    };
    let pairs = resolvers.iter().flat_map(|resolver| {
        resolver
            .others
            .iter()
            .map(|other| (other, resolver.service))
    });
    pairs
        .map(|(other, service)| (other.to_string(), service.to_string()))
        .collect()
}

/// One thread's share of the records.
struct Consumer<'a, 'b> {
    coverage: &'a Coverage,
    options: &'a Options,
    shared: &'a Mutex<Shared<'b>>,
    room: usize,
    id: RecordId,
    /// Whether `id.cache` is the address that clients ask, which is never disguised.
    has_service_address: bool,
    sightings: Vec<Sighting>,
    findings: Findings,
    totals: Totals,
    downloads: RowWriter<DownloadRow>,
    freshness: RowWriter<FreshnessRow>,
    chunks: Vec<Chunk>,
}

impl<'a, 'b> Consumer<'a, 'b> {
    fn new(
        coverage: &'a Coverage,
        options: &'a Options,
        shared: &'a Mutex<Shared<'b>>,
        room: usize,
    ) -> Self {
        Self {
            coverage,
            options,
            shared,
            room,
            id: RecordId::default(),
            has_service_address: false,
            sightings: Vec::new(),
            findings: Findings::default(),
            totals: Totals::default(),
            downloads: RowWriter::default(),
            freshness: RowWriter::default(),
            chunks: Vec::new(),
        }
    }

    fn run(mut self, mut sorters: Vec<Sorter>) -> Result<()> {
        let mut current = None;
        merge(&mut sorters, |(record, time), bytes| {
            if current
                .replace(record)
                .is_some_and(|previous| previous != record)
            {
                self.finish_record()?;
            }
            self.add(Micros(time), Fields(bytes));
            anyhow::Ok(())
        })?;
        self.finish_record()?;
        self.downloads.flush(&mut self.chunks)?;
        self.freshness.flush(&mut self.chunks)?;
        self.hand_over()?;
        let Shared {
            totals, shortfall, ..
        } = &mut *self.shared.lock().unwrap_or_else(PoisonError::into_inner);
        shortfall.merge(&self.findings.shortfall);
        totals.downloads += self.totals.downloads;
        totals.overflow_sightings += self.totals.overflow_sightings;
        Ok(())
    }

    #[inline]
    fn add(&mut self, time: Micros, mut fields: Fields<'_>) {
        if self.sightings.len() == self.room {
            self.id.truncated = true;
            self.totals.overflow_sightings += 1;
            return;
        }
        let kind = Kind::ALL[usize::from(fields.bytes::<1>()[0])];
        let (wait, ttl) = (
            u32::from_le_bytes(fields.bytes()),
            u32::from_le_bytes(fields.bytes()),
        );
        self.sightings.push(Sighting {
            time,
            wait,
            ttl,
            digest: i64::from_le_bytes(fields.bytes()),
            kind,
        });
        let is_first = self.sightings.len() == 1;
        if is_first || (!self.has_service_address && kind != Kind::Download) {
            self.has_service_address = kind != Kind::Download;
            set(&mut self.id.cache, fields.text());
        }
        if is_first {
            self.id.name = fields.text().into();
            set(&mut self.id.rtype, fields.text());
            self.id.client_subnet = Some(fields.text())
                .filter(|subnet| !subnet.is_empty())
                .map(Text::from);
            self.id.truncated = false;
        }
    }

    fn finish_record(&mut self) -> Result<()> {
        analyse(
            &self.id,
            &self.sightings,
            self.coverage,
            self.options,
            &mut self.findings,
        );
        self.sightings.clear();
        self.totals.downloads += self.findings.downloads.len() as u64;
        for row in self.findings.downloads.drain(..) {
            self.downloads.push(row, &mut self.chunks)?;
        }
        if self.chunks.is_empty() && self.findings.freshness.is_empty() {
            Ok(())
        } else {
            self.hand_over()
        }
    }

    fn hand_over(&mut self) -> Result<()> {
        let shared = &mut *self.shared.lock().unwrap_or_else(PoisonError::into_inner);
        for row in self.findings.freshness.drain(..) {
            shared.totals.estimated += 1;
            shared.totals.changed += u64::from(row.changes > 0);
            (shared.each)(&row);
            self.freshness.push(row, &mut self.chunks)?;
        }
        let chunks = self.chunks.drain(..);
        Ok(shared
            .stage
            .as_mut()
            .map_or(Ok(()), |stage| stage.add_all(chunks))?)
    }
}

/// Keeps the shared text if it is the same.
fn set(text: &mut Text, value: &str) {
    if **text != *value {
        *text = value.into();
    }
}
