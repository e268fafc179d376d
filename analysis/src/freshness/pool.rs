//! The freshness of a pool: a reply is stale only once one of its members has been withdrawn.
//!
//! A member that is drawn again later was not withdrawn. For one that never is, the question is whether it has gone or
//! was only not drawn, which depends on how often members are. This is the open-population model of Cormack, Jolly and
//! Seber, with one addition: a member that has just been drawn may be likelier to be drawn again.

use dnsvane_distributions::proportion::wilson;

use super::history::Sets;
use super::series::Series;
use crate::{Map, Micros};

/// Points on the grids of the rate of withdrawal, and of the chance of a draw.
const RATES: u32 = 24;
const CHANCES: u32 = 16;
/// A reply is followed through at most so many later downloads.
const MAX_STEPS: usize = 64;

pub(super) struct PoolEstimate {
    pub(super) freshness: f64,
    pub(super) low: f64,
    pub(super) high: f64,
    /// The members at any one time.
    pub(super) size: u64,
}

#[derive(Clone, Copy, Default)]
struct Model {
    /// The withdrawals of one member in a second.
    rate: f64,
    /// The chance that a download holds a member which the one before held, and one which it did not.
    stays: f64,
    returns: f64,
}

/// When each member was drawn.
struct Draws {
    times: Vec<Micros>,
    /// For each member, the last download that held it.
    last: Map<u32, usize>,
    /// For each download, the members that it was the last to hold.
    last_counts: Vec<f64>,
    count: f64,
    /// Draws that came straight after the same member's last, and the others that were not its first.
    stayed: f64,
    returned: f64,
    /// Before those others: the downloads that lacked the member, beyond the first.
    passed_over: f64,
    /// The time for which members are known to have lasted.
    seconds: f64,
}

/// `None` if the series has no reply.
pub(super) fn estimate(series: &Series, sets: &Sets<'_>) -> Option<PoolEstimate> {
    let total = Some(series.replies()).filter(|&total| total > 0.0)?;
    let draws = Draws::of(series, sets);
    let [least, likeliest, most] = draws.fit();
    let stale = |model: Model| (draws.stale_replies(series, sets, model) / total).clamp(0.0, 1.0);
    let expected = stale(likeliest);

    let downloads = series.downloads.len() as f64;
    let drawn = likeliest.returns / (likeliest.returns + 1.0 - likeliest.stays);
    Some(PoolEstimate {
        freshness: 1.0 - expected,
        low: 1.0 - wilson(stale(most).max(expected), downloads).1,
        high: 1.0 - wilson(stale(least).min(expected), downloads).0,
        size: (draws.count / downloads / drawn).round().max(2.0) as u64,
    })
}

impl Draws {
    fn of(series: &Series, sets: &Sets<'_>) -> Self {
        let mut draws = Self {
            times: series.downloads.iter().map(|copy| copy.time).collect(),
            last: Map::default(),
            last_counts: vec![0.0; series.downloads.len()],
            count: 0.0,
            stayed: 0.0,
            returned: 0.0,
            passed_over: 0.0,
            seconds: 0.0,
        };
        for (index, copy) in series.downloads.iter().enumerate() {
            for member in sets.members(copy.digest) {
                draws.count += 1.0;
                draws.last_counts[index] += 1.0;
                let Some(before) = draws.last.insert(member, index) else {
                    continue;
                };
                draws.last_counts[before] -= 1.0;
                draws.seconds += copy.time.seconds_since(draws.times[before]);
                match (index - before).checked_sub(2) {
                    None => draws.stayed += 1.0,
                    Some(further) => {
                        draws.returned += 1.0;
                        draws.passed_over += further as f64;
                    }
                }
            }
        }
        draws
    }

    /// The models at the 2.5th, 50th and 97.5th percentile of the rate of withdrawal.
    fn fit(&self) -> [Model; 3] {
        let downloads = self.times.len() as f64;
        let span = self.times[self.times.len() - 1]
            .seconds_since(self.times[0])
            .max(1.0);
        let between = |low: f64, high: f64, step: u32, steps: u32| {
            low * (high / low).powf(f64::from(step) / f64::from(steps - 1))
        };

        let best_at_rate = |step: u32| {
            let rate = between(0.01 / span, downloads / span, step, RATES);
            let lasts = self.lasts(rate);
            let chances = (0..CHANCES).map(|step| between(0.1 / downloads, 0.95, step, CHANCES));
            let fits = chances.map(|returns| self.fit_stays(rate, returns, &lasts));
            fits.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
        };
        let fits: Vec<(Model, f64)> = (0..RATES).map(best_at_rate).collect();

        let best = fits
            .iter()
            .map(|fit| fit.1)
            .fold(f64::NEG_INFINITY, f64::max);
        let weights = || fits.iter().map(|fit| (fit.1 - best).exp());
        let total: f64 = weights().sum();
        [0.025, 0.5, 0.975].map(|share| {
            let mut sum = 0.0;
            let place = weights().position(|weight| {
                sum += weight;
                sum >= share * total
            });
            fits[place.unwrap_or(0)].0
        })
    }

    /// For each download but the last, the chance that a member lasts until the next.
    fn lasts(&self, rate: f64) -> Vec<f64> {
        let gaps = self
            .times
            .windows(2)
            .map(|pair| pair[1].seconds_since(pair[0]));
        gaps.map(|gap| (-rate * gap).exp()).collect()
    }

    /// For each download, the chance that a member which is in the pool but not in it is never drawn again.
    fn never_returns(lasts: &[f64], returns: f64) -> Vec<f64> {
        let mut never = vec![1.0; lasts.len() + 1];
        for (index, lasts) in lasts.iter().enumerate().rev() {
            never[index] = 1.0 - lasts + lasts * (1.0 - returns) * never[index + 1];
        }
        never
    }

    /// The best model with these two values, and its log-likelihood.
    fn fit_stays(&self, rate: f64, returns: f64, lasts: &[f64]) -> (Model, f64) {
        let never = Self::never_returns(lasts, returns);
        // For the members that were never drawn again: their number, and the chances that they went and that they hid.
        let ends = |stays: f64| {
            let ends = self
                .last_counts
                .iter()
                .zip(lasts)
                .zip(&never[1..])
                .filter(|((count, _), _)| **count > 0.0);
            ends.map(move |((count, lasts), never)| {
                (count, 1.0 - lasts, lasts * (1.0 - stays) * never)
            })
        };
        let mut stays = 0.5;
        for _ in 0..4 {
            let hidden: f64 = ends(stays)
                .map(|(count, went, hid)| count * hid / (went + hid).max(1e-300))
                .sum();
            stays = (self.stayed + 0.1) / (self.stayed + self.returned + hidden + 0.2);
        }

        let of_ends: f64 = ends(stays)
            .map(|(count, went, hid)| count * (went + hid).max(1e-300).ln())
            .sum();
        let of_returns = self.returned * ((1.0 - stays) * returns).ln()
            + self.passed_over * (1.0 - returns).ln();
        let likelihood = of_ends + of_returns + self.stayed * stays.ln() - rate * self.seconds;
        (
            Model {
                rate,
                stays,
                returns,
            },
            likelihood,
        )
    }

    /// The expected number of replies that held a member which had been withdrawn.
    fn stale_replies(&self, series: &Series, sets: &Sets<'_>, model: Model) -> f64 {
        let lasts = self.lasts(model.rate);
        let never = Self::never_returns(&lasts, model.returns);
        let gone_by = |last: usize, time: Micros| {
            let never_drawn = lasts.get(last).map_or(1.0, |lasts| {
                1.0 - lasts + lasts * (1.0 - model.stays) * never[last + 1]
            });
            let (mut gone, mut hidden) = (0.0, 1.0);
            for index in (last..self.times.len())
                .take(MAX_STEPS)
                .take_while(|&index| self.times[index] < time)
            {
                let end = self
                    .times
                    .get(index + 1)
                    .map_or(time, |&next| next.min(time));
                let lasts = (-model.rate * end.seconds_since(self.times[index])).exp();
                gone += hidden * (1.0 - lasts);
                hidden *= lasts
                    * (1.0
                        - if index == last {
                            model.stays
                        } else {
                            model.returns
                        });
            }
            (gone / never_drawn.max(1e-300)).min(1.0)
        };

        let mut stale = 0.0;
        for serve in &series.serves {
            let copy = &series.downloads[serve.download as usize];
            let time = copy.time.plus_seconds(serve.age);
            let lasts_seen = sets.members(copy.digest).map(|member| self.last[&member]);
            let fresh: f64 = lasts_seen
                .filter(|&last| self.times[last] < time)
                .map(|last| 1.0 - gone_by(last, time))
                .product();
            stale += f64::from(serve.weight) * (1.0 - fresh);
        }
        stale
    }
}
