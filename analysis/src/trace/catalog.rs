//! The names and records of a trace, each with a number.

use crate::freshness::{AgeCurve, FreshnessRow};
use crate::{Map, Micros, Text};

use super::{EXPIRED_TTL, Seen};

#[derive(Clone, Debug)]
pub struct NameInfo {
    pub text: Text,
    pub domain: Text,
    pub queries: u32,
    /// Those before [`Catalog::training_ends`].
    pub early_queries: u32,
}

#[derive(Clone, Debug)]
pub struct RecordInfo {
    pub name: u32,
    pub largest_ttl: u32,
    /// PTR, SRV and NS names look random by nature, and are never taken for one-time names.
    pub is_exempt: bool,
    pub is_nxdomain: bool,
    /// Its place in the catalog's curves, if its freshness has been estimated.
    curve: Option<u32>,
}

#[derive(Default)]
pub struct Catalog {
    pub names: Vec<NameInfo>,
    pub records: Vec<RecordInfo>,
    /// What learns for the replay may learn only from before this.
    pub training_ends: Micros,
    /// Queries that are left out, because the catalog was full before their record came.
    pub overflow: u64,
    capacity: usize,
    name_numbers: Map<Text, u32>,
    /// By name number and a hash of the type.
    record_numbers: Map<(u32, u64), u32>,
    domains: Map<Text, ()>,
    /// `None` for a record that was never seen to change.
    curves: Vec<Option<AgeCurve>>,
    /// By name and type, with the downloads that the estimate rests on.
    estimates: Map<(Text, Text), (u32, u64)>,
}

fn type_key(qtype: &str) -> u64 {
    xxhash_rust::xxh3::xxh3_64(qtype.as_bytes())
}

impl Catalog {
    pub fn new(capacity: usize, training_ends: Micros) -> Self {
        Self {
            capacity,
            training_ends,
            ..Self::default()
        }
    }

    /// Estimates must be added before the queries. Of several for one record, the best founded is kept.
    pub fn add_estimate(&mut self, row: &FreshnessRow) {
        let curve = row
            .age_s
            .as_ref()
            .zip(row.age_cdf.as_ref())
            .map(|(ages, shares)| AgeCurve::from_knots(ages, shares));
        let key = (row.name.clone(), row.rtype.clone());
        match self.estimates.get_mut(&key) {
            Some((place, downloads)) if row.downloads > *downloads => {
                self.curves[*place as usize] = curve;
                *downloads = row.downloads;
            }
            None if self.curves.len() < self.capacity / 4 => {
                self.estimates
                    .insert(key, (self.curves.len() as u32, row.downloads));
                self.curves.push(curve);
            }
            _ => {}
        }
    }

    pub(super) fn find(&self, seen: &Seen<'_>) -> Option<u32> {
        self.record_numbers
            .get(&(*self.name_numbers.get(seen.name)?, type_key(seen.qtype)))
            .copied()
    }

    /// Counts a client's query, and returns its record's number.
    pub(super) fn add(&mut self, seen: &Seen<'_>) -> Option<u32> {
        let record = match self.find(seen) {
            Some(record) => record,
            None if self.records.len() < self.capacity => self.insert(seen),
            None => {
                self.overflow += 1;
                return None;
            }
        };
        let info = &mut self.records[record as usize];
        // Whether this TTL is the record's own is judged in the second pass.
        if seen.ttl != EXPIRED_TTL {
            info.largest_ttl = info.largest_ttl.max(seen.ttl);
        }
        info.is_nxdomain &= seen.is_nxdomain;

        let name = &mut self.names[info.name as usize];
        name.queries = name.queries.saturating_add(1);
        name.early_queries = name
            .early_queries
            .saturating_add((seen.time < self.training_ends).into());
        Some(record)
    }

    fn insert_name(&mut self, seen: &Seen<'_>) -> u32 {
        let domain = match self.domains.get_key_value(seen.domain) {
            Some((shared, _)) => shared.clone(),
            None => Text::from(seen.domain),
        };
        self.domains.insert(domain.clone(), ());

        let text = Text::from(seen.name);
        let number = self.names.len() as u32;
        self.name_numbers.insert(text.clone(), number);
        self.names.push(NameInfo {
            text,
            domain,
            queries: 0,
            early_queries: 0,
        });
        number
    }

    fn insert(&mut self, seen: &Seen<'_>) -> u32 {
        let name = match self.name_numbers.get(seen.name) {
            Some(&number) => number,
            None => self.insert_name(seen),
        };

        let owner = if seen.answer_name.is_empty() {
            seen.name
        } else {
            seen.answer_name
        };
        let estimate = if self.estimates.is_empty() {
            None
        } else {
            self.estimates.get(&(owner.into(), seen.qtype.into()))
        };

        let is_exempt = matches!(seen.qtype, "PTR" | "SRV" | "NS");
        self.records.push(RecordInfo {
            name,
            largest_ttl: 0,
            is_exempt,
            is_nxdomain: true,
            curve: estimate.map(|estimate| estimate.0),
        });
        self.record_numbers
            .insert((name, type_key(seen.qtype)), self.records.len() as u32 - 1);
        self.records.len() as u32 - 1
    }

    /// The chance that a copy of this age is stale, if the record has an estimate.
    #[inline]
    pub fn stale_chance(&self, record: u32, age: f64) -> Option<f64> {
        let curve = &self.curves[self.records[record as usize].curve? as usize];
        Some(curve.as_ref().map_or(0.0, |curve| curve.at(age)))
    }
}
