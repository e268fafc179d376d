//! One thread's share of the records, from sorted sightings to rows.

use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use dnsvane_analysis::freshness::{
    Coverage, DownloadRow, Findings, FreshnessRow, Kind, Options, RecordId, Shortfall, Sighting,
    analyse,
};
use dnsvane_analysis::{Micros, Text};
use dnsvane_tables::{Chunk, RowWriter, Selection, Sorter, Stage, merge};
use serde::{Deserialize, Serialize};

use super::Totals;
use crate::scan::unpack;

/// A sighting in a sorter, whose key has its time.
#[derive(Serialize, Deserialize)]
pub(super) struct PackedSighting {
    /// It comes first, so that a download sorts before a reply of the same microsecond.
    kind: Kind,
    #[serde(with = "postcard::fixint::le")]
    wait: u32,
    #[serde(with = "postcard::fixint::le")]
    ttl: u32,
    #[serde(with = "postcard::fixint::le")]
    digest: i64,
    sensor: u16,
}

impl PackedSighting {
    #[inline]
    pub(super) fn new(sighting: &Sighting, sensor: usize) -> Self {
        let Sighting {
            kind,
            wait,
            ttl,
            digest,
            ..
        } = *sighting;
        Self {
            kind,
            wait,
            ttl,
            digest,
            sensor: sensor as u16,
        }
    }
}

/// It follows each packed sighting.
#[derive(Serialize, Deserialize)]
pub(super) struct RecordKey<'a> {
    pub(super) cache: &'a str,
    pub(super) name: &'a str,
    pub(super) rtype: &'a str,
    pub(super) subnet: &'a str,
}

/// What all consumers work with.
pub(super) struct Shared<'a> {
    pub(super) coverage: &'a Coverage,
    pub(super) options: &'a Options,
    pub(super) selection: &'a Selection,
    /// The sightings that one record may have.
    pub(super) room: usize,
    pub(super) gathered: Mutex<Gathered<'a>>,
}

impl<'a> Shared<'a> {
    fn gathered(&self) -> MutexGuard<'_, Gathered<'a>> {
        self.gathered.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// What all consumers write to.
pub(super) struct Gathered<'a> {
    pub(super) stage: Option<&'a mut Stage>,
    each: &'a mut (dyn FnMut(&FreshnessRow) + Send),
    pub(super) totals: Totals,
    pub(super) shortfall: Shortfall,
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
        }
    }
}

pub(super) struct Consumer<'a, 'b> {
    shared: &'a Shared<'b>,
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
    pub(super) fn new(shared: &'a Shared<'b>) -> Self {
        Self {
            shared,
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

    pub(super) fn run(mut self, mut sorters: Vec<Sorter>) -> Result<()> {
        let mut current = None;
        merge(&mut sorters, |(record, time), bytes| {
            if current
                .replace(record)
                .is_some_and(|previous| previous != record)
            {
                self.finish_record()?;
            }
            self.add(Micros(time), bytes)
        })?;
        self.finish_record()?;

        self.downloads.flush(&mut self.chunks)?;
        self.freshness.flush(&mut self.chunks)?;
        self.hand_over()?;

        let mut gathered = self.shared.gathered();
        gathered.shortfall.merge(&self.findings.shortfall);
        gathered.totals.downloads += self.totals.downloads;
        gathered.totals.overflow_sightings += self.totals.overflow_sightings;
        Ok(())
    }

    #[inline]
    fn add(&mut self, time: Micros, bytes: &[u8]) -> Result<()> {
        if self.sightings.len() == self.shared.room {
            self.id.truncated = true;
            self.totals.overflow_sightings += 1;
            return Ok(());
        }
        let (
            PackedSighting {
                kind,
                wait,
                ttl,
                digest,
                sensor,
            },
            rest,
        ) = unpack(bytes)?;
        self.sightings.push(Sighting {
            time,
            wait,
            ttl,
            digest,
            kind,
            sensor,
        });

        let is_first = self.sightings.len() == 1;
        if !is_first && (self.has_service_address || kind == Kind::Download) {
            return Ok(());
        }
        let (key, _) = unpack::<RecordKey<'_>>(rest)?;
        self.has_service_address = kind != Kind::Download;
        set(&mut self.id.cache, key.cache);
        if is_first {
            self.id.name = key.name.into();
            set(&mut self.id.rtype, key.rtype);
            self.id.client_subnet = Some(key.subnet)
                .filter(|subnet| !subnet.is_empty())
                .map(Text::from);
            self.id.truncated = false;
        }
        Ok(())
    }

    fn finish_record(&mut self) -> Result<()> {
        let Shared {
            coverage,
            options,
            selection,
            ..
        } = self.shared;
        analyse(
            &self.id,
            &self.sightings,
            coverage,
            options,
            &mut self.findings,
        );
        self.sightings.clear();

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
            gathered.totals.estimated += 1;
            gathered.totals.changed += u64::from(row.changes > 0);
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

/// Keeps the shared text if it is the same.
fn set(text: &mut Text, value: &str) {
    if **text != *value {
        *text = value.into();
    }
}
