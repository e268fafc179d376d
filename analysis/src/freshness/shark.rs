//! The `probe` vantage: Shark, which sees neither the downloads nor the clients.
//!
//! A probe that hits shows when its copy will expire. The copy was downloaded after the last moment at which the
//! cache was known to be empty, and its TTL places the download within that stretch. The TTLs' distribution and the
//! download times are estimated in turn, each from the other. Each download is then placed at its expected time,
//! which biases the age distribution less than spreading it over its possible times does.

use dnsvane_distributions::moments::Moments;

use super::coverage::Coverage;
use super::renewal::Renewal;
use super::replies::Expiry;
use super::series::Series;
use super::{Caveat, Kind, Sighting};
use crate::{Micros, mean, quantile};

/// The stretch in which a download lies is cut into this many cells.
const CELLS: usize = 12;
const TTL_BINS: usize = 24;
const ROUNDS: usize = 12;

/// One cached copy that probes met.
struct Met {
    first: Sighting,
    expiry: Expiry,
    hits: u64,
    last_hit: Micros,
    /// When the cache was last seen empty before it, unless the capture had only just begun.
    empty_at: Option<Micros>,
    end: Micros,
}

impl Met {
    /// The shortest TTL that it can have had.
    fn residual(&self) -> f64 {
        self.end.seconds_since(self.first.time)
    }

    fn longest_age(&self, longest_ttl: f64) -> f64 {
        let by_ttl = (longest_ttl - self.residual()).max(0.0);
        self.empty_at.map_or(by_ttl, |empty| {
            self.first.time.seconds_since(empty).clamp(0.0, by_ttl)
        })
    }
}

/// Each cell's age at the first hit, and its probability.
type Ages = [(f64, f64); CELLS];

pub(super) fn series(probes: &[Sighting], coverage: &Coverage) -> Series {
    let copies = copies(probes, coverage);
    let hits = probes
        .iter()
        .filter(|probe| probe.kind == Kind::ProbeHit)
        .count() as f64;
    let mut series = Series {
        hit_rate: Some(hits / probes.len() as f64),
        ..Series::default()
    };
    if copies.is_empty() {
        return series;
    }
    // One miss is added, so that a cache that never missed gets a finite rate.
    let odds = hits / (probes.len() as f64 - hits + 1.0);
    let (ages, ttl_mean) = constant_ttl(&copies).unwrap_or_else(|| random_ttl(&copies, odds));
    series.ttl_mean = Some(ttl_mean);
    series.query_rate = Some(odds / ttl_mean);

    let probe_rate = random_rate(probes, coverage);
    for (index, (copy, ages)) in copies.iter().zip(&ages).enumerate() {
        let age: f64 = ages.iter().map(|(age, chance)| age * chance).sum();
        let kept = age + copy.residual();
        series.push(
            copy.first.time.plus_seconds(-age),
            kept as u32,
            copy.first.digest,
            coverage,
        );
        series.downloads[index].hits = copy.hits;

        // Probes sample time as Poisson clients do, so they stand in for them. The hits that such a copy gets on
        // average say more than those that this one happened to get.
        let variance: f64 = ages
            .iter()
            .map(|(other, chance)| chance * (other - age).powi(2))
            .sum();
        series.time_variance += variance / copies.len() as f64;
        for kept in [kept - variance.sqrt(), kept + variance.sqrt()].map(|kept| kept.max(1e-3)) {
            let expected = probe_rate.map(|rate| rate * kept / -(-rate * kept).exp_m1());
            let half = expected.unwrap_or(copy.hits as f64) / 2.0;
            series.spread(index, kept, half);
            series.downloads[index].weight += half * probes.len() as f64 / hits;
        }
    }
    if probes_fetch(&copies, probes) {
        series.caveats.push(Caveat::ProbesFetch);
    }
    series
}

/// Probes a second, if they come at random times.
fn random_rate(probes: &[Sighting], coverage: &Coverage) -> Option<f64> {
    let pairs = probes
        .windows(2)
        .filter(|pair| coverage.is_unbroken(pair[0].time, pair[1].time));
    let gaps: Moments = pairs
        .map(|pair| pair[1].time.seconds_since(pair[0].time))
        .collect();
    let mean = gaps.mean().filter(|&mean| mean > 0.0)?;
    // The deviation of exponential gaps equals their mean.
    (0.75..1.25)
        .contains(&(gaps.deviation()? / mean))
        .then(|| 1.0 / mean)
}

fn copies(probes: &[Sighting], coverage: &Coverage) -> Vec<Met> {
    // A cache that shows a TTL of zero keeps a copy through that second. One that stops at one does not.
    let count = |ttl| {
        probes
            .iter()
            .filter(|probe| probe.kind == Kind::ProbeHit && probe.ttl == ttl)
            .count()
    };
    let rounding = if count(0) == 0 && count(1) >= 3 {
        -0.5
    } else {
        0.5
    };
    let mut copies: Vec<Met> = Vec::new();
    let mut previous = None::<&Sighting>;
    for probe in probes {
        let before = previous
            .replace(probe)
            .filter(|before| coverage.is_unbroken(before.time, probe.time));
        let current = copies
            .last_mut()
            .filter(|_| before.is_some_and(|before| before.kind == Kind::ProbeHit));
        let empty_at = match current {
            Some(copy) if probe.kind == Kind::ProbeHit && copy.expiry.explains(probe) => {
                copy.expiry.add(probe);
                copy.hits += 1;
                copy.last_hit = probe.time;
                copy.end = end_of(&copy.expiry, rounding).max(probe.time);
                continue;
            }
            Some(copy) => {
                if copy.end > probe.time {
                    copy.end = Micros(copy.last_hit.0.midpoint(probe.time.0))
                        .max(probe.time.plus_seconds(-0.25));
                }
                Some(copy.end)
            }
            None => before.map(|miss| miss.time),
        };
        if probe.kind == Kind::ProbeHit {
            let expiry = Expiry::of(probe);
            let end = end_of(&expiry, rounding).max(probe.time);
            copies.push(Met {
                first: *probe,
                expiry,
                hits: 1,
                last_hit: probe.time,
                empty_at,
                end,
            });
        }
    }
    copies
}

fn end_of(expiry: &Expiry, rounding: f64) -> Micros {
    Micros(expiry.earliest.0.midpoint(expiry.latest.0)).plus_seconds(rounding)
}

/// If one TTL fits every copy, each download time follows from its expiry.
fn constant_ttl(copies: &[Met]) -> Option<(Vec<Ages>, f64)> {
    let shortest = copies.iter().map(Met::residual).fold(0.0, f64::max);
    let longest = copies
        .iter()
        .filter_map(|copy| Some(copy.end.seconds_since(copy.empty_at?)))
        .reduce(f64::min);
    let longest = longest.unwrap_or(shortest);
    let ttl = shortest.midpoint(longest.min(shortest + 1.0)).max(0.1);
    let ages = |copy: &Met| [(copy.longest_age(ttl), 1.0 / CELLS as f64); CELLS];
    (longest + 2.0 >= shortest).then(|| (copies.iter().map(ages).collect(), ttl))
}

/// `odds` is the ratio of hits to misses, which is also λE\[T\].
fn random_ttl(copies: &[Met], odds: f64) -> (Vec<Ages>, f64) {
    let highest = copies.iter().map(Met::residual).fold(0.0, f64::max);
    let longest_ttl = highest * (1.0 + 3.0 / (copies.len() as f64).sqrt()) + 0.5;
    let bin = |ttl: f64| ((ttl / longest_ttl * TTL_BINS as f64) as usize).min(TTL_BINS - 1);
    let mut density = [1.0; TTL_BINS];
    let mut ttl_mean = longest_ttl / 2.0;
    let mut all_ages = vec![[(0.0, 0.0); CELLS]; copies.len()];
    for _ in 0..ROUNDS {
        let renewal = Renewal::new(&density, longest_ttl, ttl_mean, odds / ttl_mean);
        let downloads_by = |elapsed: f64| renewal.downloads_by(elapsed);
        let mut next = [1e-6; TTL_BINS];
        let mut hits = 0.0;
        let mut rate = 0.0;
        for (copy, ages) in copies.iter().zip(&mut all_ages) {
            let width = copy.longest_age(longest_ttl).max(1e-3) / CELLS as f64;
            let since_empty = copy.empty_at.map_or(longest_ttl + 1e6, |empty| {
                copy.first.time.seconds_since(empty).max(1e-3)
            });
            for (cell, entry) in ages.iter_mut().enumerate() {
                let age = (cell as f64 + 0.5) * width;
                let elapsed = since_empty - cell as f64 * width;
                let downloads = (downloads_by(elapsed) - downloads_by(elapsed - width)).max(1e-12);
                *entry = (age, downloads * density[bin(age + copy.residual())]);
            }
            let total: f64 = ages.iter().map(|(_, weight)| weight).sum();
            for (age, chance) in ages {
                *chance /= total;
                // Probes meet a copy in proportion to its TTL, so each hit counts for one over that.
                let ttl = (*age + copy.residual()).max(0.5);
                next[bin(ttl)] += *chance * copy.hits as f64 / ttl;
                rate += *chance * copy.hits as f64 / ttl;
            }
            hits += copy.hits as f64;
        }
        density = next;
        ttl_mean = hits / rate;
    }
    (all_ages, ttl_mean)
}

/// Whether the cache never misses and keeps the first probe of most copies waiting, as if it had gone to fetch.
fn probes_fetch(copies: &[Met], probes: &[Sighting]) -> bool {
    let mut waits: Vec<f64> = probes.iter().map(|probe| f64::from(probe.wait)).collect();
    let usual = quantile(&mut waits, 0.25).unwrap_or(0.0);
    let slow = mean(
        copies
            .iter()
            .map(|copy| f64::from(f64::from(copy.first.wait) > 1.5 * usual + 200.0)),
    );
    copies.len() >= 5
        && probes.iter().all(|probe| probe.kind == Kind::ProbeHit)
        && slow.is_some_and(|slow| slow > 0.3)
}
