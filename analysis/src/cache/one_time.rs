//! Tells names that will be asked for only once from their spelling, after Hao and Wang.

use std::collections::BTreeMap;

use dnsvane_distributions::proportion::wilson;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

use super::Admission;
use super::tree::{Features, Group, Tree, Weights, totals};
use crate::trace::{Catalog, NameInfo};
use crate::{Map, Text};

pub const FEATURES: [&str; 4] = ["length", "longest_label", "fields", "long_or_short_fields"];
/// The paper's single thresholds. A name that exceeds any is taken for one-time.
const THRESHOLDS: Features = [50, 30, 10, 5];
const FOREST_TREES: usize = 5;
const TRAINING_SHARE: f64 = 0.66;
/// With fewer names of either class, nothing is trained.
const MIN_PER_CLASS: f64 = 30.0;
const TOP_DOMAINS: usize = 10;

/// Fields are the parts of a name between dots and hyphens.
fn features(name: &str) -> Features {
    let fields = || name.split(['.', '-']);
    let odd = fields()
        .filter(|field| !(4..10).contains(&field.len()))
        .count();
    [
        name.len(),
        name.split('.').map(str::len).max().unwrap_or(0),
        fields().count(),
        odd,
    ]
    .map(|value| value.min(255) as u8)
}

fn exceeds(features: Features, feature: usize) -> bool {
    features[feature] > THRESHOLDS[feature]
}

/// A tree and a forest. The default has neither, and the thresholds stand in for them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Model {
    tree: Option<Tree>,
    forest: Vec<Tree>,
    /// The share of the forest's reduction in impurity that each feature gives.
    importance: [f64; 4],
}

impl Model {
    /// Learns from the names asked for before the catalog's training ends, as they stood then.
    pub fn from_the_past(catalog: &Catalog) -> Self {
        Self::train(&groups(catalog.names.iter(), |name| name.early_queries))
    }

    pub fn from_everything(catalog: &Catalog) -> Self {
        Self::train(&groups(catalog.names.iter(), |name| name.queries))
    }

    fn train(groups: &[Group]) -> Self {
        let sums = totals(groups);
        if sums.reused < MIN_PER_CLASS || sums.one_time < MIN_PER_CLASS {
            return Self::default();
        }

        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(0);
        let mut importance = [0.0; 4];
        let mut forest = Vec::new();
        for _ in 0..FOREST_TREES {
            let mut resampled = groups.to_vec();
            for Group { weights, .. } in &mut resampled {
                weights.reused = resample(weights.reused, rng);
                weights.one_time = resample(weights.one_time, rng);
            }
            forest.push(Tree::train(resampled, Some(rng), &mut importance));
        }

        let total = importance.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        Self {
            tree: Some(Tree::train(groups.into(), None, &mut [0.0; 4])),
            forest,
            importance: importance.map(|gain| gain / total),
        }
    }

    pub fn is_trained(&self) -> bool {
        self.tree.is_some()
    }

    pub fn is_one_time(&self, admission: Admission, name: &str) -> bool {
        self.judge(admission, features(name))
    }

    fn judge(&self, admission: Admission, features: Features) -> bool {
        match (admission, &self.tree) {
            (Admission::Tree, Some(tree)) => tree.score(features) > 0.5,
            (Admission::Forest, Some(_)) => {
                self.forest
                    .iter()
                    .map(|tree| tree.score(features) - 0.5)
                    .sum::<f64>()
                    > 0.0
            }
            _ => (0..4).any(|feature| exceeds(features, feature)),
        }
    }
}

/// How many of `count` names a bootstrap sample draws: a Poisson number.
fn resample(count: f64, rng: &mut Xoshiro256PlusPlus) -> f64 {
    let mut time = 0.0;
    let mut arrivals = 0.0;
    loop {
        let gap = -(1.0 - rng.random::<f64>()).ln();
        time += gap;
        if time >= count {
            return arrivals;
        }
        arrivals += 1.0;
    }
}

fn groups<'a>(
    names: impl Iterator<Item = &'a NameInfo>,
    queries: impl Fn(&NameInfo) -> u32,
) -> Vec<Group> {
    let mut counts = BTreeMap::<Features, Weights>::new();
    for name in names.filter(|name| queries(name) > 0) {
        let weights = counts.entry(features(&name.text)).or_default();
        if queries(name) == 1 {
            weights.one_time += 1.0;
        } else {
            weights.reused += 1.0;
        }
    }

    counts
        .into_iter()
        .map(|(features, weights)| Group { features, weights })
        .collect()
}

/// A share, with its 95% interval.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Share {
    pub share: f64,
    pub low: f64,
    pub high: f64,
}

impl Share {
    fn of(part: f64, total: f64) -> Option<Self> {
        if total <= 0.0 {
            return None;
        }
        let share = part / total;
        let (low, high) = wilson(share, total);
        Some(Self { share, low, high })
    }
}

/// How one rule did on names that it was not trained on.
#[derive(Clone, Debug, Serialize)]
pub struct Errors {
    pub rule: String,
    /// One-time names that it would still cache.
    pub missed: Option<Share>,
    /// Reused names that it would refuse.
    pub wrongly_refused: Option<Share>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Domain {
    pub domain: Text,
    pub one_time_names: u64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Assessment {
    pub names: u64,
    pub one_time_names: u64,
    pub held_out_names: u64,
    pub errors: Vec<Errors>,
    /// Empty if there was too little to train on.
    pub importance: BTreeMap<&'static str, f64>,
    pub domains: Vec<Domain>,
}

/// Trains on two thirds of the distinct names and tests on the rest.
pub fn assess(catalog: &Catalog) -> Assessment {
    let is_training = |name: &&NameInfo| {
        (xxhash_rust::xxh3::xxh3_64(name.text.as_bytes()) as f64) < TRAINING_SHARE * u64::MAX as f64
    };
    let model = Model::train(&groups(catalog.names.iter().filter(is_training), |name| {
        name.queries
    }));
    let held_out = groups(
        catalog.names.iter().filter(|name| !is_training(name)),
        |name| name.queries,
    );
    let all = totals(&held_out);

    let errors = |rule: String, judge: &dyn Fn(Features) -> bool| {
        let refused = totals(held_out.iter().filter(|group| judge(group.features)));
        Errors {
            rule,
            missed: Share::of(all.one_time - refused.one_time, all.one_time),
            wrongly_refused: Share::of(refused.reused, all.reused),
        }
    };
    let singly = (0..4).map(|at| {
        errors(
            format!("{} > {}", FEATURES[at], THRESHOLDS[at]),
            &|features| exceeds(features, at),
        )
    });
    let rules = [
        ("thresholds", Admission::Thresholds),
        ("tree", Admission::Tree),
        ("forest", Admission::Forest),
    ];
    let together = rules
        .into_iter()
        .take(if model.is_trained() { 3 } else { 1 });

    let mut by_domain = Map::<&Text, u64>::default();
    for name in catalog.names.iter().filter(|name| name.queries == 1) {
        *by_domain.entry(&name.domain).or_default() += 1;
    }
    let one_time_names = by_domain.values().sum();
    let mut domains: Vec<_> = by_domain
        .into_iter()
        .filter(|(domain, _)| !domain.is_empty())
        .collect();
    domains.sort_unstable_by_key(|&(domain, names)| (std::cmp::Reverse(names), domain));
    Assessment {
        names: catalog.names.len() as u64,
        one_time_names,
        held_out_names: all.total() as u64,
        errors: singly
            .chain(together.map(|(name, admission)| {
                errors(name.into(), &|features| model.judge(admission, features))
            }))
            .collect(),
        importance: FEATURES
            .into_iter()
            .zip(model.importance)
            .filter(|_| model.is_trained())
            .collect(),
        domains: domains
            .into_iter()
            .take(TOP_DOMAINS)
            .map(|(domain, one_time_names)| Domain {
                domain: domain.clone(),
                one_time_names,
            })
            .collect(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn fields_end_at_dots_and_hyphens() {
        assert_eq!(
            super::features("a-0123456789.cdn-edge.example.com"),
            [33, 12, 6, 4]
        );
    }
}
