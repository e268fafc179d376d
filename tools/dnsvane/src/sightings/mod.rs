//! Gathers what freshness is estimated from: from the meter's rows as they are stored, or from a dataset.

mod packed;

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use dnsvane_analysis::Micros;
use dnsvane_analysis::freshness::{Activity, Sighted};
use dnsvane_capture::Address;
use dnsvane_tables::{BUCKET_BITS, Bucket, Buckets, Error, StoredRow, WireSighted};
use foldhash::quality::RandomState;
use hashbrown::HashMap;
pub(crate) use packed::{Packed, Part};

use crate::options::WorkArgs;
use crate::options::values::Resolver;

pub(crate) struct Sightings {
    hasher: RandomState,
    /// The address that clients ask, for each other address of a resolver.
    services: HashMap<Address, Address, foldhash::fast::RandomState>,
    /// For each thread.
    memory: usize,
    scratch: PathBuf,
    finished: Mutex<Vec<(Buckets, Activity)>>,
}

impl Sightings {
    /// All threads together take a thirty-second of the memory. The rest waits in a file, which is as quick.
    pub(crate) fn new(resolvers: &[Resolver], work: WorkArgs, scratch: &Path) -> Self {
        let pairs = |resolver: &Resolver| {
            resolver
                .others
                .iter()
                .map(|&other| (other, resolver.service))
                .collect::<Vec<_>>()
        };
        Self {
            hasher: RandomState::default(),
            services: resolvers.iter().flat_map(pairs).collect(),
            memory: work.memory as usize / 32 / work.threads(),
            scratch: scratch.into(),
            finished: Mutex::default(),
        }
    }

    pub(crate) fn gatherer(&self) -> Gatherer<'_> {
        Gatherer {
            shared: self,
            buckets: Buckets::new(self.memory, &self.scratch),
            activity: Activity::default(),
        }
    }

    /// What the finished gatherers have, the largest bucket last.
    pub(crate) fn take(&self) -> (Vec<Bucket>, Activity) {
        let finished =
            std::mem::take(&mut *self.finished.lock().unwrap_or_else(PoisonError::into_inner));
        let mut activity = Activity::default();
        finished.iter().for_each(|part| activity.merge(&part.1));
        let mut buckets = Buckets::join(finished.into_iter().map(|part| part.0));
        buckets.sort_by_key(|bucket| bucket.bytes);
        (buckets, activity)
    }

    /// A number for a record. All records of a name share a bucket, and so a dictionary entry in `downloads`.
    #[inline(always)]
    fn record(&self, name: &[u8], rest: impl std::hash::Hash) -> u64 {
        let name = self.hasher.hash_one(name);
        name ^ self.hasher.hash_one((name, rest)) >> BUCKET_BITS
    }
}

/// One thread's part.
pub(crate) struct Gatherer<'a> {
    shared: &'a Sightings,
    buckets: Buckets,
    activity: Activity,
}

impl Gatherer<'_> {
    #[inline(never)]
    pub(crate) fn add_stored(&mut self, row: &StoredRow<'_>) -> Result<(), Error> {
        self.activity.note(row.time());
        row.sightings(|sighted| self.add_wire(sighted))
    }

    #[inline]
    fn add_wire(&mut self, sighted: &WireSighted<'_>) -> Result<(), Error> {
        let cache = self
            .shared
            .services
            .get(&sighted.cache)
            .copied()
            .unwrap_or(sighted.cache);
        let subnet = sighted
            .subnet
            .map(|subnet| shared_by(subnet.address, subnet.prefix, subnet.scope));
        let rtype = sighted.rtype.map_or(u32::MAX, |rtype| rtype.0.into());
        let rest = (cache, rtype, sighted.sighting.kind.is_probe(), &subnet);
        let key = (
            self.shared.record(sighted.name, rest),
            sighted.sighting.time.0,
        );
        self.buckets.push(key, |out| {
            packed::pack_wire(sighted, cache, subnet.as_deref().unwrap_or(""), out)
        })
    }

    /// Notes that the meter was looking at this time.
    #[inline]
    pub(crate) fn note(&mut self, time: Micros) {
        self.activity.note(time);
    }

    /// `cache_key` stands for the cache where its address may be disguised.
    #[inline]
    pub(crate) fn add_text(
        &mut self,
        sighted: &Sighted<'_>,
        cache_key: Option<i64>,
    ) -> Result<(), Error> {
        let subnet = sighted.subnet.map(|(subnet, scope)| {
            let parsed = subnet.split_once('/').and_then(|(address, prefix)| {
                Some((address.parse::<IpAddr>().ok()?, prefix.parse().ok()?))
            });
            parsed.map_or_else(
                || subnet.into(),
                |(address, prefix)| shared_by(address.into(), prefix, scope),
            )
        });
        let cache = (
            cache_key,
            if cache_key.is_some() {
                ""
            } else {
                sighted.cache
            },
        );
        let rest = (
            cache,
            sighted.rtype,
            sighted.sighting.kind.is_probe(),
            &subnet,
        );
        let key = (
            self.shared.record(sighted.name.as_bytes(), rest),
            sighted.sighting.time.0,
        );
        self.buckets.push(key, |out| {
            packed::pack_text(sighted, subnet.as_deref().unwrap_or(""), out)
        })
    }

    pub(crate) fn finish(self) {
        let mut finished = self
            .shared
            .finished
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        finished.push((self.buckets, self.activity));
    }
}

/// The clients that share an answer. The response's scope decides that, but is no finer than the query's subnet.
fn shared_by(address: Address, prefix: u8, scope: u8) -> String {
    let length = scope.min(prefix);
    format!("{}/{length}", address.masked(length, length))
}
