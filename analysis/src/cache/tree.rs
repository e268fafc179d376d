//! Decision trees on four small whole numbers, with weighted classes.
//!
//! Millions of names have only thousands of distinct feature vectors, so training works on counts for each vector.

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

pub(super) type Features = [u8; 4];
/// A feature vector, with the weights of the reused and of the one-time names that have it.
pub(super) type Group = (Features, [f64; 2]);

const DEEPEST: u32 = 8;
/// A leaf holds at least this share of the weight.
const SMALLEST_LEAF: f64 = 0.002;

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

fn totals<'a>(groups: impl Iterator<Item = &'a Group>) -> [f64; 2] {
    groups.fold([0.0; 2], |sums, (_, weights)| {
        [sums[0] + weights[0], sums[1] + weights[1]]
    })
}

/// Gini impurity, times the weight.
fn impurity([reused, one_time]: [f64; 2]) -> f64 {
    if reused + one_time > 0.0 {
        2.0 * reused * one_time / (reused + one_time)
    } else {
        0.0
    }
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
        groups.iter_mut().for_each(|(_, weights)| {
            *weights = [0, 1].map(|class| weights[class] / (2.0 * sums[class]).max(1.0))
        });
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
            } => if features.get(usize::from(*feature)) > Some(above) {
                yes
            } else {
                no
            }
            .score(features),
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
        let candidates = self
            .rng
            .as_mut()
            .map_or(4, |rng| (features.shuffle(rng), 2).1);
        let split = |features: &[usize]| {
            let splits = features
                .iter()
                .filter_map(|&feature| Some((best_split(groups, feature, sums)?, feature)));
            splits.max_by(|a, b| a.0.0.total_cmp(&b.0.0))
        };
        let Some(((gain, above), feature)) = split(&features[..candidates])
            .or_else(|| split(&features[candidates..]))
            .filter(|_| depth < DEEPEST)
        else {
            return Tree::Leaf {
                one_time: sums[1] / (sums[0] + sums[1]).max(f64::MIN_POSITIVE),
            };
        };
        self.importance[feature] += gain;
        groups.sort_by_key(|group| group.0[feature] > above);
        let (no, yes) =
            groups.split_at_mut(groups.partition_point(|group| group.0[feature] <= above));
        Tree::Split {
            feature: feature as u8,
            above,
            no: self.grow(no, depth + 1).into(),
            yes: self.grow(yes, depth + 1).into(),
        }
    }
}

/// The impurity that the best threshold on one feature removes, and that threshold.
fn best_split(groups: &[Group], feature: usize, sums: [f64; 2]) -> Option<(f64, u8)> {
    let mut by_value = [[0.0; 2]; 256];
    groups.iter().for_each(|(features, weights)| {
        (0..2).for_each(|class| by_value[usize::from(features[feature])][class] += weights[class])
    });
    let present: Vec<usize> = (0..256)
        .filter(|&value| by_value[value] != [0.0; 2])
        .collect();
    let mut below = [0.0; 2];
    let gain = |pair: &[usize]| {
        below = [0, 1].map(|class| below[class] + by_value[pair[0]][class]);
        let above = [0, 1].map(|class| (sums[class] - below[class]).max(0.0));
        let gain = impurity(sums) - impurity(below) - impurity(above);
        (gain > 1e-4 && (below[0] + below[1]).min(above[0] + above[1]) >= SMALLEST_LEAF)
            .then_some((gain, pair[0].midpoint(pair[1]) as u8))
    };
    present
        .windows(2)
        .filter_map(gain)
        .max_by(|a, b| a.0.total_cmp(&b.0))
}
