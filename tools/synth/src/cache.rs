//! One record that changes at its source, a cache that holds it, and the cache's clients.

use rand::RngExt;
use rand_distr::{Distribution, Exp1, Gamma, StandardNormal};

use crate::{Rng, rng};

/// How long the source takes to answer, and the cache.
const UPSTREAM_RTT: f64 = 0.002;
const CACHE_RTT: f64 = 0.0002;

/// The distribution of the time between updates.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Law {
    Never,
    Constant,
    Uniform,
    Exponential,
    /// Of the second kind, with this tail index.
    Pareto(f64),
    /// With this deviation of the logarithm.
    Lognormal(f64),
    /// With this shape. So is `Gamma`.
    Weibull(f64),
    Gamma(f64),
}

impl Law {
    /// Draws values whose mean is one.
    fn sampler(self) -> impl Fn(&mut Rng) -> f64 {
        // Γ(1 + 1/k), as the mean of evenly spaced quantiles.
        let weibull_mean = |shape: f64| {
            (0..20_000)
                .map(|at| (-((f64::from(at) + 0.5) / 2e4).ln()).powf(1.0 / shape))
                .sum::<f64>()
                / 2e4
        };
        let scale = if let Self::Weibull(shape) = self {
            1.0 / weibull_mean(shape)
        } else {
            1.0
        };
        move |rng| match self {
            Self::Never => f64::INFINITY,
            Self::Constant => 1.0,
            Self::Uniform => rng.random_range(0.0..2.0),
            Self::Exponential => exponential(rng),
            Self::Pareto(index) => (index - 1.0) * (exponential(rng) / index).exp_m1(),
            Self::Lognormal(deviation) => (deviation * rng.sample::<f64, _>(StandardNormal)
                - deviation * deviation / 2.0)
                .exp(),
            Self::Weibull(shape) => scale * exponential(rng).powf(1.0 / shape),
            Self::Gamma(shape) => Gamma::new(shape, 1.0 / shape)
                .expect("a positive shape")
                .sample(rng),
        }
    }
}

pub fn exponential(rng: &mut Rng) -> f64 {
    rng.sample(Exp1)
}

#[derive(Clone, Copy, Debug)]
pub enum Until {
    Seconds(f64),
    Downloads(u64),
    Probes(u64),
}

/// The default is the set-up of Xiao, Li, Cline and Loguinov.
#[derive(Clone, Debug)]
pub struct Model {
    pub law: Law,
    pub update_interval: f64,
    /// Each download draws its TTL from this range.
    pub ttl: (u32, u32),
    /// Client queries a second.
    pub rate: f64,
    /// Clients ask for so many seconds, then pause for so many on average.
    pub bursts: Option<(f64, f64)>,
    /// The mean time between probes.
    pub probes: Option<f64>,
    /// Count TTLs in whole seconds of the clock and keep a copy through the last, as Unbound does.
    pub rounds_up: bool,
    /// A hit in the last tenth of the TTL starts a download.
    pub prefetch: bool,
    pub ttl_cap: u32,
    /// An expired copy is served once more, with a TTL of 30, while the next is fetched.
    pub serve_stale: bool,
    /// Independent caches behind the one address.
    pub caches: usize,
    /// The source answers with one of so many versions, at random.
    pub pool: Option<u32>,
    pub until: Until,
}

impl Default for Model {
    fn default() -> Self {
        Self {
            law: Law::Exponential,
            update_interval: 20.0,
            ttl: (1, 19),
            rate: 1.0,
            bursts: None,
            probes: None,
            rounds_up: false,
            prefetch: false,
            ttl_cap: u32::MAX,
            serve_stale: false,
            caches: 1,
            pool: None,
            until: Until::Downloads(1000),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Download,
    Reply,
    ProbeHit,
    ProbeMiss,
}

#[derive(Clone, Copy, Debug)]
pub struct Exchange {
    pub kind: Kind,
    /// When the query was sent.
    pub time: f64,
    pub rtt: f64,
    pub ttl: u32,
    pub version: u32,
}

#[derive(Clone, Debug, Default)]
pub struct History {
    /// In order of response.
    pub exchanges: Vec<Exchange>,
    pub downloads: u64,
    pub replies: u64,
    pub hits: u64,
    /// Replies that agreed with the source.
    pub fresh: u64,
}

impl History {
    pub fn freshness(&self) -> f64 {
        self.fresh as f64 / self.replies as f64
    }

    pub fn hit_rate(&self) -> f64 {
        self.hits as f64 / self.replies as f64
    }
}

#[derive(Clone, Copy)]
struct Held {
    expiry: f64,
    ttl: u32,
    version: u32,
}

impl Model {
    pub fn run(&self, seed: u64) -> History {
        let (rng, draw) = (&mut rng(seed), self.law.sampler());
        // The source has been running for a while.
        let (mut version, mut next_update) =
            (0, -self.update_interval * rng.random_range(20.0..40.0));
        let (mut history, mut held) = (History::default(), vec![None::<Held>; self.caches]);
        let next_probe = |rng: &mut Rng, now: f64| {
            self.probes
                .map_or(f64::INFINITY, |gap| now + gap * exponential(rng))
        };
        let (mut query_at, mut probe_at, mut probes, mut burst_start) =
            (rng.random(), next_probe(rng, 0.0), 0, 0.0);
        loop {
            let now = f64::min(query_at, probe_at);
            match self.until {
                Until::Seconds(seconds) if now > seconds => break,
                Until::Downloads(count) if history.downloads >= count => break,
                Until::Probes(count) if probes >= count => break,
                _ => {}
            }
            while next_update <= now {
                (version, next_update) =
                    (version + 1, next_update + self.update_interval * draw(rng));
            }
            let cache = &mut held[rng.random_range(0..self.caches)];
            let left = cache
                .map(|copy| copy.expiry - now)
                .filter(|&left| left > 0.0);
            if probe_at < query_at {
                let kind = if left.is_some() {
                    Kind::ProbeHit
                } else {
                    Kind::ProbeMiss
                };
                let (ttl, version) = (
                    left.unwrap_or(0.0) as u32,
                    cache.map_or(0, |copy| copy.version),
                );
                history.exchanges.push(Exchange {
                    kind,
                    time: now,
                    rtt: CACHE_RTT,
                    ttl,
                    version,
                });
                (probe_at, probes) = (next_probe(rng, now), probes + 1);
                continue;
            }

            let hit = cache.filter(|_| left.is_some() || self.serve_stale);
            if left
                .zip(hit)
                .is_none_or(|(left, copy)| self.prefetch && left < 0.1 * f64::from(copy.ttl))
            {
                let ttl = rng.random_range(self.ttl.0..=self.ttl.1);
                let version = self.pool.map_or(version, |pool| rng.random_range(0..pool));
                history.exchanges.push(Exchange {
                    kind: Kind::Download,
                    time: now + CACHE_RTT / 2.0,
                    rtt: UPSTREAM_RTT,
                    ttl,
                    version,
                });
                history.downloads += 1;
                let (ttl, arrived) = (ttl.min(self.ttl_cap), now + UPSTREAM_RTT);
                *cache = Some(Held {
                    expiry: f64::from(ttl)
                        + if self.rounds_up {
                            arrived.floor() + 1.0
                        } else {
                            arrived
                        },
                    ttl,
                    version,
                });
            }
            let Some(copy) = hit.or(*cache) else { continue };
            let (rtt, ttl) = match hit {
                Some(_) => (CACHE_RTT, left.map_or(30, |left| left as u32)),
                None => (CACHE_RTT + UPSTREAM_RTT, copy.ttl),
            };
            history.exchanges.push(Exchange {
                kind: Kind::Reply,
                time: now,
                rtt,
                ttl,
                version: copy.version,
            });
            history.replies += 1;
            history.hits += u64::from(hit.is_some());
            history.fresh += u64::from(copy.version == version || self.pool.is_some());

            // No query comes while a download is under way.
            query_at = now + (exponential(rng) / self.rate).max(UPSTREAM_RTT + CACHE_RTT);
            if let Some((_, pause)) = self
                .bursts
                .filter(|(length, _)| query_at > burst_start + length)
            {
                query_at += pause * exponential(rng);
                burst_start = query_at;
            }
        }
        history
            .exchanges
            .sort_by(|a, b| (a.time + a.rtt).total_cmp(&(b.time + b.rtt)));
        history
    }
}
