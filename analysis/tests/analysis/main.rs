//! The analyses on simulated traffic whose truth is known.

mod direct_em;
mod em;
mod freshness;
mod latency;
mod observe;
mod real_caches;
mod replication;
mod warmer;
