//! Freshness: sorts the sightings by record and time, and estimates one record after another.
//!
//! Meters run this as they store their rows, and several commands run it on a dataset.

mod consumer;
pub(crate) mod text;
mod texts;
mod totals;
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use consumer::{Consumer, Gathered, Shared};
use dnsvane_analysis::freshness::{Coverage, DownloadRow, FreshnessRow, Options, Shape, Sighted};
use dnsvane_analysis::summary::RunRow;
use dnsvane_analysis::{Row, Text};
use dnsvane_tables::{RowWriter, Selection, Sorter, Stage, Table};
use foldhash::fast::RandomState;
use hashbrown::HashMap;
pub(crate) use totals::Totals;

use crate::ingest::window;
use crate::options::values::{self, Resolver};
use crate::options::{Em, EstimateArgs};
use crate::scan::{Transactions, in_parallel};
use crate::sightings::{Gatherer, Sightings};
use crate::terminal;

pub(crate) const TABLES: [&str; 2] = [DownloadRow::NAME, FreshnessRow::NAME];

/// What a sighting costs while its record is estimated, with all that is derived from it.
const BYTES_PER_SIGHTING: usize = 256;
/// However small `--memory` is, a record may have so many sightings.
const MIN_ROOM: usize = 1 << 16;
/// A sighting counts from its answer, so queries from this many seconds before a span are read too.
const MAX_ANSWER_SECONDS: f64 = 60.0;

type NameTest<'a> = &'a (dyn Fn(&str) -> bool + Sync);

pub(crate) struct Estimation<'a> {
    pub(crate) transactions: &'a Transactions,
    pub(crate) runs: &'a [RunRow],
    pub(crate) args: &'a EstimateArgs,
    /// The names to read, if not all.
    pub(crate) names: Option<NameTest<'a>>,
    /// Those of them to estimate, if not all. The others only help to find lagging servers.
    pub(crate) explained: Option<NameTest<'a>>,
    /// What the meter gathered as it stored the rows, which then need not be read.
    pub(crate) gathered: Option<&'a Sightings>,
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
            names: None,
            explained: None,
            gathered: None,
        }
    }

    /// Adds both tables to `stage`, and gives each row of `freshness` to `each`.
    pub(crate) fn run(
        &self,
        stage: Option<&mut Stage>,
        each: &mut (dyn FnMut(&FreshnessRow) + Send),
    ) -> Result<Totals> {
        let options = self.options();
        let (buckets, activity) = match self.gathered {
            Some(sightings) => sightings.take(),
            None => self.gather(&options.sensors)?.take(),
        };
        if activity.overflow > 0 {
            terminal::warning(
                "the data span too long a time to be searched for gaps; narrow it with --from and --to",
            );
        }
        let coverage = Coverage::new(window::watched_spans(self.runs), &activity);

        let memory = self.transactions.work.memory as usize;
        let threads = self.transactions.work.threads();
        let room = (memory / 4 / BYTES_PER_SIGHTING).max(MIN_ROOM);
        let shared = Shared {
            buckets: Mutex::new(buckets),
            coverage: &coverage,
            options: &options,
            selection: &self.transactions.selection,
            explained: self.explained,
            room,
            own_room: room / threads,
            large_record: Mutex::new(()),
            gathered: Mutex::new(Gathered::new(stage.map(|stage| &mut *stage), each)),
        };
        let sorter = || Sorter::new(memory / 16 / threads, &self.transactions.scratch);
        let consumers = in_parallel(0..threads, |_| {
            Consumer::new(&shared, sorter()).first_round(sorter())
        })?;
        let evidence = std::mem::take(&mut shared.gathered().lag_evidence);
        if evidence.overflow > 0 {
            terminal::warning(
                "there were too many zones to search all for lagging servers; --name searches one",
            );
        }
        let lags = evidence.finish();
        in_parallel(consumers, |consumer| consumer.second_round(&lags))?;
        let Gathered {
            stage,
            totals,
            shortfall,
            ..
        } = shared
            .gathered
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner);

        if let Some(stage) = stage {
            let time = self.runs.first().map(Table::time).unwrap_or_default();
            stage.add_if_missing(&RowWriter::<DownloadRow>::empty(time)?)?;
            stage.add_if_missing(&RowWriter::<FreshnessRow>::empty(time)?)?;
        }
        if totals.overflow_sightings > 0 {
            let left_out = terminal::count(totals.overflow_sightings);
            terminal::warning(format_args!(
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

    fn options(&self) -> Options {
        let mut sensors: Vec<Text> = self.runs.iter().map(|run| run.sensor.clone()).collect();
        sensors.sort_unstable();
        sensors.dedup();
        Options {
            min_downloads: self.args.min_downloads as usize,
            target: self.args.target,
            shape: match self.args.em {
                Em::Plain => Shape::Plain,
                Em::Concave => Shape::Concave,
            },
            sensors,
        }
    }

    fn gather(&self, sensors: &[Text]) -> Result<Sightings> {
        let selection = &self.transactions.selection;
        let services = services(&self.args.resolvers, self.runs);
        let sightings = Sightings::new(&[], self.transactions.work, &self.transactions.scratch);
        let add_row = |gatherer: &mut Gatherer<'_>, row: &Row<'_>| {
            gatherer.note(row.time);
            for mut sighted in Sighted::all_in(row) {
                let is_wanted = self.names.is_none_or(|is_wanted| is_wanted(sighted.name));
                if !is_wanted
                    || !selection.has_time(sighted.sighting.time)
                    || !selection.has_name(sighted.name)
                {
                    continue;
                }
                let sensor = sensors.binary_search_by(|sensor| (**sensor).cmp(row.sensor));
                sighted.sighting.sensor = sensor.unwrap_or(0) as u16;
                sighted.cache = services
                    .get(sighted.cache)
                    .map_or(sighted.cache, String::as_str);
                gatherer.add_text(&sighted, row.cache_key)?;
            }
            Ok(())
        };

        let mut columns = Sighted::COLUMNS.to_vec();
        columns.extend((sensors.len() > 1).then_some("sensor"));
        let wider = Selection {
            from: selection.from.plus_seconds(-MAX_ANSWER_SECONDS),
            ..selection.clone()
        };
        let gatherers =
            self.transactions
                .scan_selection(&wider, &columns, || sightings.gatherer(), add_row)?;
        gatherers.into_iter().for_each(Gatherer::finish);
        Ok(sightings)
    }
}

/// The service address for each other address of a resolver: as given now, or else as given to the meter.
pub(crate) fn services(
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
