//! One thread's share of the records, from sorted sightings to rows.

use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use dnsvane_analysis::Micros;
use dnsvane_analysis::freshness::{
    Coverage, DownloadRow, Findings, FreshnessRow, History, LagEvidence, Lags, Options, Shortfall,
    analyse,
};
use dnsvane_tables::{Bucket, Chunk, RowWriter, Selection, Sorter, Stage, merge};

use super::texts::Texts;
use super::{NameTest, Totals};
use crate::scan::{sort_record, unpack};
use crate::sightings::Packed;

/// What all consumers work with.
pub(super) struct Shared<'a> {
    /// Those that no consumer has taken yet.
    pub(super) buckets: Mutex<Vec<Bucket>>,
    pub(super) coverage: &'a Coverage,
    pub(super) options: &'a Options,
    pub(super) selection: &'a Selection,
    pub(super) explained: Option<NameTest<'a>>,
    /// The sightings that one record may have. It does not depend on the number of threads, so neither do results.
    pub(super) room: usize,
    /// A thread needs the lock to hold more than so many.
    pub(super) own_room: usize,
    pub(super) large_record: Mutex<()>,
    pub(super) gathered: Mutex<Gathered<'a>>,
}

impl<'a> Shared<'a> {
    pub(super) fn gathered(&self) -> MutexGuard<'_, Gathered<'a>> {
        self.gathered.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn next_bucket(&self) -> Option<Bucket> {
        self.buckets
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .pop()
    }

    fn lock_large_record(&self) -> MutexGuard<'_, ()> {
        self.large_record
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

/// What all consumers write to.
pub(super) struct Gathered<'a> {
    pub(super) stage: Option<&'a mut Stage>,
    each: &'a mut (dyn FnMut(&FreshnessRow) + Send),
    pub(super) totals: Totals,
    pub(super) shortfall: Shortfall,
    pub(super) lag_evidence: LagEvidence,
}

impl<'a> Gathered<'a> {
    pub(super) fn new(
        stage: Option<&'a mut Stage>,
        each: &'a mut (dyn FnMut(&FreshnessRow) + Send),
    ) -> Self {
        Self {
            stage,
            each,
            totals: Totals::default(),
            shortfall: Shortfall::default(),
            lag_evidence: LagEvidence::default(),
        }
    }
}

pub(super) struct Consumer<'a, 'b> {
    shared: &'a Shared<'b>,
    /// A copy with texts of its own, since threads that share a text fight over its count of users.
    options: Options,
    addresses: Texts,
    names: Texts,
    rtypes: Texts,
    subnets: Texts,
    history: History,
    /// Whether the cache's address is the one that clients ask, which is never disguised.
    has_service_address: bool,
    /// The records that cannot be estimated before it is known which servers lag.
    postponed: [Sorter; 1],
    findings: Findings,
    totals: Totals,
    downloads: RowWriter<DownloadRow>,
    freshness: RowWriter<FreshnessRow>,
    chunks: Vec<Chunk>,
}

impl<'a, 'b> Consumer<'a, 'b> {
    pub(super) fn new(shared: &'a Shared<'b>, postponed: Sorter) -> Self {
        Self {
            shared,
            options: Options {
                sensors: shared
                    .options
                    .sensors
                    .iter()
                    .map(|sensor| (**sensor).into())
                    .collect(),
                ..shared.options.clone()
            },
            addresses: Texts::default(),
            names: Texts::default(),
            rtypes: Texts::default(),
            subnets: Texts::default(),
            history: History::default(),
            has_service_address: false,
            postponed: [postponed],
            findings: Findings::default(),
            totals: Totals::default(),
            downloads: RowWriter::default(),
            freshness: RowWriter::default(),
            chunks: Vec::new(),
        }
    }

    /// Estimates each record, or postpones it.
    pub(super) fn first_round(mut self, sorter: Sorter) -> Result<Self> {
        let mut sorters = [sorter];
        while let Some(bucket) = self.shared.next_bucket() {
            sorters[0].clear();
            bucket.move_to(&mut sorters[0])?;
            self.add_sorted(&mut sorters)?;
        }
        Ok(self)
    }

    fn add_sorted(&mut self, sorters: &mut [Sorter]) -> Result<()> {
        let shared = self.shared;
        let no_lags = Lags::default();
        let mut current = None;
        let mut lock = None;
        merge(sorters, |(record, time), bytes| {
            if current
                .replace(record)
                .is_some_and(|previous| previous != record)
            {
                self.finish_record(&no_lags)?;
                if lock.is_some() {
                    self.history = History::default();
                    lock = None;
                }
            }
            if lock.is_none() && self.history.size() >= shared.own_room {
                lock = Some(shared.lock_large_record());
            }
            self.add(Micros(time), bytes)
        })?;
        self.finish_record(&no_lags)?;
        self.history = History::default();
        Ok(())
    }

    pub(super) fn second_round(mut self, lags: &Lags) -> Result<()> {
        let shared = self.shared;
        let mut postponed = std::mem::replace(&mut self.postponed, [Sorter::new(0, "".as_ref())]);
        merge(&mut postponed, |(size, _), bytes| {
            let _lock = (size as usize >= shared.own_room).then(|| shared.lock_large_record());
            self.history = unpack(bytes)?.0;
            self.estimate(lags)
        })?;

        self.downloads.flush(&mut self.chunks)?;
        self.freshness.flush(&mut self.chunks)?;
        self.hand_over()?;

        let mut gathered = shared.gathered();
        gathered.shortfall.merge(&self.findings.shortfall);
        gathered.totals.merge(&self.totals);
        Ok(())
    }

    #[inline]
    fn add(&mut self, time: Micros, bytes: &[u8]) -> Result<()> {
        let history = &mut self.history;
        if history.size() >= self.shared.room {
            history.id.truncated = true;
            self.totals.overflow_sightings += 1;
            return Ok(());
        }
        let packed = Packed::new(bytes).context("a temporary file is damaged; check the disk")?;
        let is_download = packed.kind.is_download();
        let server = is_download.then(|| history.server_number(self.addresses.of(packed.server())));
        let sighting = packed.sighting(time, server.flatten());
        history.add_set(sighting.digest, packed.members());
        history.sightings.push(sighting);

        let is_first = history.sightings.len() == 1;
        if !is_first && (self.has_service_address || is_download) {
            return Ok(());
        }

        let id = &mut history.id;
        self.has_service_address = !is_download;
        id.cache = self.addresses.of(packed.cache()).clone();
        if is_first {
            id.name = self.names.of(packed.name()).clone();
            id.rtype = self.rtypes.of(packed.rtype()).clone();
            let subnet = Some(packed.subnet()).filter(|subnet| !subnet.bytes.is_empty());
            id.client_subnet = subnet.map(|subnet| self.subnets.of(subnet).clone());
            id.truncated = false;
        }
        Ok(())
    }

    fn finish_record(&mut self, no_lags: &Lags) -> Result<()> {
        if LagEvidence::concerns(&self.history) {
            let evidence = LagEvidence::of(&self.history, self.shared.coverage);
            self.shared.gathered().lag_evidence.merge(evidence);
            sort_record(
                &mut self.postponed,
                (self.history.size() as u64, 0),
                &self.history,
            )?;
        } else {
            self.estimate(no_lags)?;
        }
        self.history.clear();
        Ok(())
    }

    fn estimate(&mut self, lags: &Lags) -> Result<()> {
        let Shared {
            coverage,
            selection,
            explained,
            ..
        } = self.shared;
        if explained.is_some_and(|is_explained| !is_explained(&self.history.id.name)) {
            return Ok(());
        }
        analyse(
            &self.history,
            lags,
            coverage,
            &self.options,
            &mut self.findings,
        );
        let expired = std::mem::take(&mut self.findings.expired_replies);
        self.totals.add_expired(&self.history.id.cache, expired);

        self.totals.downloads += self.findings.downloads.len() as u64;
        // A reply can show a download from before the selection, whose row is not this run's to write.
        for row in self
            .findings
            .downloads
            .drain(..)
            .filter(|row| selection.has_time(row.time))
        {
            self.downloads.push(row, &mut self.chunks)?;
        }
        if self.chunks.is_empty() && self.findings.freshness.is_empty() {
            Ok(())
        } else {
            self.hand_over()
        }
    }

    fn hand_over(&mut self) -> Result<()> {
        let mut gathered = self.shared.gathered();
        for row in self.findings.freshness.drain(..) {
            gathered.totals.add_row(&row);
            (gathered.each)(&row);
            self.freshness.push(row, &mut self.chunks)?;
        }
        let chunks = self.chunks.drain(..);
        Ok(gathered
            .stage
            .as_mut()
            .map_or(Ok(()), |stage| stage.add_all(chunks))?)
    }
}
