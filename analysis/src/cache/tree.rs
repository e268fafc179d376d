//! Decision trees on four small whole numbers, with weighted classes.
//!
//! Millions of names have only thousands of distinct feature vectors, so training works on counts for each vector.

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

pub(super) type Features = [u8; 4];

/// How much of each class of name there is.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Weights {
    pub(super) reused: f64,
    pub(super) one_time: f64,
}

impl Weights {
    fn add(&mut self, other: Self) {
        self.reused += other.reused;
        self.one_time += other.one_time;
    }

    pub(super) fn total(self) -> f64 {
        self.reused + self.one_time
    }

    /// Gini impurity, times the weight.
    fn impurity(self) -> f64 {
        if self.total() > 0.0 {
            2.0 * self.reused * self.one_time / self.total()
        } else {
            0.0
        }
    }
}

/// The names that have one feature vector.
#[derive(Clone, Copy)]
pub(super) struct Group {
    pub(super) features: Features,
    pub(super) weights: Weights,
}

const MAX_DEPTH: u32 = 8;
/// A leaf holds at least this share of the weight.
const MIN_LEAF_SHARE: f64 = 0.002;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum Tree {
    Leaf {
        one_time: f64,
    },
    Split {
        feature: u8,
        above: u8,
        no: Box<Tree>,
        yes: Box<Tree>,
    },
}

pub(super) fn totals<'a>(groups: impl IntoIterator<Item = &'a Group>) -> Weights {
    let mut sums = Weights::default();
    for group in groups {
        sums.add(group.weights);
    }
    sums
}

impl Tree {
    /// Both classes get the same total weight. With `rng`, each split chooses among two features drawn at random.
    /// The impurity that each feature removes is added to `importance`.
    pub(super) fn train(
        mut groups: Vec<Group>,
        rng: Option<&mut Xoshiro256PlusPlus>,
        importance: &mut [f64; 4],
    ) -> Self {
        let sums = totals(groups.iter());
        for group in &mut groups {
            group.weights.reused /= (2.0 * sums.reused).max(1.0);
            group.weights.one_time /= (2.0 * sums.one_time).max(1.0);
        }

        Trainer { rng, importance }.grow(&mut groups, 0)
    }

    /// The weighted share of one-time names in the leaf that these features lead to.
    pub(super) fn score(&self, features: Features) -> f64 {
        match self {
            Self::Leaf { one_time } => *one_time,
            Self::Split {
                feature,
                above,
                no,
                yes,
            } => {
                let exceeds = features.get(usize::from(*feature)) > Some(above);
                let branch = if exceeds { yes } else { no };
                branch.score(features)
            }
        }
    }
}

struct Trainer<'a> {
    rng: Option<&'a mut Xoshiro256PlusPlus>,
    importance: &'a mut [f64; 4],
}

impl Trainer<'_> {
    fn grow(&mut self, groups: &mut [Group], depth: u32) -> Tree {
        let sums = totals(groups.iter());
        let mut features = [0, 1, 2, 3];
        let mut candidates = features.len();
        if let Some(rng) = &mut self.rng {
            features.shuffle(rng);
            candidates = 2;
        }

        let best_among = |features: &[usize]| {
            features
                .iter()
                .filter_map(|&feature| best_split(groups, feature, sums))
                .max_by(|a, b| a.gain.total_cmp(&b.gain))
        };
        let (drawn, others) = features.split_at(candidates);
        let best = best_among(drawn).or_else(|| best_among(others));
        let Some(Threshold {
            feature,
            above,
            gain,
        }) = best.filter(|_| depth < MAX_DEPTH)
        else {
            return Tree::Leaf {
                one_time: sums.one_time / sums.total().max(f64::MIN_POSITIVE),
            };
        };

        self.importance[feature] += gain;
        groups.sort_by_key(|group| group.features[feature] > above);
        let first_above = groups.partition_point(|group| group.features[feature] <= above);
        let (no, yes) = groups.split_at_mut(first_above);
        Tree::Split {
            feature: feature as u8,
            above,
            no: self.grow(no, depth + 1).into(),
            yes: self.grow(yes, depth + 1).into(),
        }
    }
}

struct Threshold {
    feature: usize,
    above: u8,
    /// The impurity that a split here removes.
    gain: f64,
}

/// The best threshold on one feature. Of equals, the highest.
fn best_split(groups: &[Group], feature: usize, sums: Weights) -> Option<Threshold> {
    let mut by_value = [Weights::default(); 256];
    for group in groups {
        by_value[usize::from(group.features[feature])].add(group.weights);
    }
    let present: Vec<usize> = (0..256)
        .filter(|&value| by_value[value] != Weights::default())
        .collect();

    let mut best: Option<Threshold> = None;
    let mut below = Weights::default();
    for (&value, &next) in present.iter().zip(present.iter().skip(1)) {
        below.add(by_value[value]);
        let above = Weights {
            reused: (sums.reused - below.reused).max(0.0),
            one_time: (sums.one_time - below.one_time).max(0.0),
        };

        let gain = sums.impurity() - below.impurity() - above.impurity();
        let is_useful = gain > 1e-4 && below.total().min(above.total()) >= MIN_LEAF_SHARE;
        if is_useful && best.as_ref().is_none_or(|best| gain >= best.gain) {
            best = Some(Threshold {
                feature,
                above: value.midpoint(next) as u8,
                gain,
            });
        }
    }
    best
}
