//! Resolvers that get the same advice, and how well the model reproduces them.

use std::net::IpAddr;

use anyhow::Result;
use dnsvane_analysis::cache::{CacheStats, Policy};
use serde::Serialize;

use super::advice::{self, Change};
use super::models::{Job, Models};
use crate::analyses::trace::Part;
use crate::options::values::Resolver;

/// The model reproduces the real cache if their hit rates are this close.
pub(super) const CLOSE: f64 = 0.02;

/// Google, Cloudflare, Quad9, OpenDNS, AdGuard, 114DNS and AliDNS, by the start of their addresses.
const WELL_KNOWN: [&str; 18] = [
    "8.8.8.",
    "8.8.4.",
    "2001:4860:4860:",
    "1.1.1.",
    "1.0.0.",
    "2606:4700:4700:",
    "9.9.9.",
    "149.112.112.",
    "2620:fe:",
    "208.67.222.",
    "208.67.220.",
    "2620:119:",
    "94.140.14.",
    "94.140.15.",
    "114.114.114.",
    "114.114.115.",
    "223.5.5.",
    "223.6.6.",
];

/// All the public resolvers, or all the others that have one policy.
#[derive(Serialize)]
pub(super) struct Group {
    /// The busiest first.
    pub(super) addresses: Vec<String>,
    pub(super) is_public: bool,
    /// That of the busiest.
    #[serde(serialize_with = "as_text")]
    pub(super) policy: Policy,
    pub(super) queries: u64,
    pub(super) hit_rate: f64,
    /// With the replies that were as quick as hits but had a full TTL.
    pub(super) highest_hit_rate: f64,
    pub(super) modelled_hit_rate: f64,
    /// Without the copies that were there before the capture, or that unseen clients asked for.
    pub(super) cold_hit_rate: f64,
    /// Whether links to upstream queries tell the hits from the misses. If not, times and TTLs do.
    pub(super) is_linked: bool,
    /// The most that seem to share one address.
    pub(super) caches: u32,
    pub(super) changes: Vec<Change>,
    #[serde(skip)]
    pub(super) observed: CacheStats,
    #[serde(skip)]
    pub(super) today: CacheStats,
    /// Misses for a record that a single, nearby cache should still have held.
    #[serde(skip)]
    pub(super) lost: u64,
    /// The resolver at which clients waited longest in all.
    #[serde(skip)]
    pub(super) costliest: Option<(String, CacheStats)>,
}

impl Group {
    /// Whether a point or more of the hit rate is in doubt.
    pub(super) fn has_doubtful_hits(&self) -> bool {
        self.highest_hit_rate - self.hit_rate >= 0.01
    }
}

fn as_text<S: serde::Serializer>(policy: &Policy, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(policy)
}

/// The busiest first. The user's own resolvers include those that are `named`.
pub(super) fn assess(models: &Models<'_>, named: &[Resolver]) -> Result<Vec<Group>> {
    let mut parts: Vec<&Part> = models.trace.parts.iter().collect();
    parts.sort_by_key(|part| std::cmp::Reverse(part.observed.tally.queries));

    let mut kinds: Vec<(Option<Policy>, Vec<&Part>)> = Vec::new();
    for part in parts {
        let own_policy = (!is_public(part, named)).then_some(part.observed.policy);
        match kinds.iter_mut().find(|kind| kind.0 == own_policy) {
            Some((_, parts)) => parts.push(part),
            None => kinds.push((own_policy, vec![part])),
        }
    }

    let assess = |(own_policy, parts): &(Option<Policy>, Vec<&Part>)| {
        group(models, parts, own_policy.is_none())
    };
    let mut groups = kinds.iter().map(assess).collect::<Result<Vec<_>>>()?;
    groups.sort_by_key(|group| std::cmp::Reverse(group.queries));
    Ok(groups)
}

fn group(models: &Models<'_>, parts: &[&Part], is_public: bool) -> Result<Group> {
    let mut observed = CacheStats::default();
    parts
        .iter()
        .for_each(|part| observed.merge(&part.observed.tally));
    let modelled = models.run(parts, &[Job::Today, Job::Cold])?;
    let profiles = || parts.iter().map(|part| &part.observed.profile);
    let single = parts
        .iter()
        .map(|part| &part.observed)
        .filter(|real| real.profile.caches <= 1 && !real.profile.is_far());

    let doubtful: u64 = parts.iter().map(|part| part.observed.doubtful).sum();

    let mut group = Group {
        addresses: parts.iter().map(|part| part.address.clone()).collect(),
        is_public,
        policy: parts[0].observed.policy,
        queries: observed.queries,
        hit_rate: observed.hit_rate(),
        highest_hit_rate: observed.hit_rate() + doubtful as f64 / observed.queries.max(1) as f64,
        modelled_hit_rate: modelled[0].hit_rate(),
        cold_hit_rate: modelled[1].hit_rate(),
        is_linked: profiles().all(|profile| profile.is_linked),
        caches: profiles().map(|profile| profile.caches).max().unwrap_or(1),
        changes: Vec::new(),
        observed,
        today: modelled[0],
        lost: single.map(|real| real.lost).sum(),
        costliest: parts
            .iter()
            .max_by_key(|part| part.observed.tally.latency_us)
            .map(|part| (part.address.clone(), part.observed.tally)),
    };
    group.changes = match is_public {
        true => advice::local_caches(models, parts, &group)?,
        false => advice::changes(models, parts, &group)?,
    };
    Ok(group)
}

/// Whether it is someone else's, which the user cannot configure.
fn is_public(part: &Part, named: &[Resolver]) -> bool {
    let is_named = named
        .iter()
        .any(|resolver| resolver.service.to_string() == part.address);
    let is_well_known = WELL_KNOWN
        .iter()
        .any(|start| part.address.starts_with(start));
    let is_private = part.address.parse().is_ok_and(|address| match address {
        IpAddr::V4(v4) => v4.is_private() || v4.is_loopback() || v4.is_link_local(),
        IpAddr::V6(v6) => v6.is_unique_local() || v6.is_loopback() || v6.is_unicast_link_local(),
    });
    !is_named
        && !part.is_upstream_seen
        && (is_well_known || (!is_private && part.observed.profile.is_far()))
}
