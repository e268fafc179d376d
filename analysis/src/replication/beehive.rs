//! Beehive's own loop: nodes count the lookups that they answer, pass the counts toward each name's home, and
//! re-level the names.
//!
//! Two things differ from the paper. Every home is taken to know the whole distribution of counts, where real nodes
//! estimate it from their neighbours. And the target is corrected by the hops that were measured, since past counts
//! flatter the names that were lucky.

use super::overlay::{HOME_COPIES, Overlay, shared_digits};
use super::workload::{Class, Name};
use super::{Costs, optimal_levels};
use crate::Map;

/// What is left of a count after each analysis.
const DECAY: f64 = 0.97;
const CORRECTION: f64 = 0.3;
/// A name is replicated only once it has been asked for more than once.
const REPEATED: f64 = 1.0;

pub(super) struct Beehive {
    costs: Costs,
    target: f64,
    correction: f64,
    levels: Vec<u8>,
    /// By node and name: counts that have not yet reached the home.
    local: Map<(u32, u32), u32>,
    /// By name, at its home.
    popularity: Vec<f64>,
    /// Lookups for names that cannot be replicated, in the same units.
    fixed: f64,
    analyses: u32,
    /// Copies pushed when a name's level fell.
    pub(super) transfers: u64,
}

impl Beehive {
    pub(super) fn new(costs: Costs, names: usize, target: f64) -> Self {
        let levels = vec![costs.home_level(); names];
        let popularity = vec![0.0; names];
        Self {
            costs,
            target,
            correction: 0.0,
            levels,
            local: Map::default(),
            popularity,
            fixed: 0.0,
            analyses: 0,
            transfers: 0,
        }
    }

    #[inline]
    pub(super) fn holds(&self, node_id: u128, number: u32, name: &Name) -> bool {
        let level = self.levels[number as usize];
        level < self.costs.home_level() && shared_digits(node_id, name.key) >= level
    }

    pub(super) fn copies(&self, overlay: &Overlay, number: u32, name: &Name) -> f64 {
        let level = self.levels[number as usize];
        if level < self.costs.home_level() {
            (overlay.sharing(name.key, level).len() as f64).max(HOME_COPIES)
        } else {
            HOME_COPIES
        }
    }

    pub(super) fn count(&mut self, node: u32, number: u32, name: &Name) {
        if name.class == Class::Stored {
            *self.local.entry((node, number)).or_default() += 1;
        } else {
            self.fixed += 1.0;
        }
    }

    /// Every node passes its counts one hop on. Those of a node that has failed are lost.
    pub(super) fn aggregate(&mut self, overlay: &Overlay, names: &[Name]) {
        for ((node, number), count) in std::mem::take(&mut self.local) {
            match overlay.step(node, names[number as usize].key).next {
                _ if overlay.alive.binary_search(&node).is_err() => {}
                Some(next) => *self.local.entry((next, number)).or_default() += count,
                None => self.popularity[number as usize] += f64::from(count),
            }
        }
    }

    /// Moves each name one level toward where it should be: a node pushes copies only to its own neighbours.
    pub(super) fn analyse(
        &mut self,
        overlay: &Overlay,
        names: &[Name],
        measured_hops: Option<f64>,
    ) {
        self.analyses += 1;
        // The first counts and copies take a few rounds to arrive, and that is no error of the target.
        if let Some(measured) =
            measured_hops.filter(|_| self.analyses > 3 * u32::from(self.costs.home_level()))
        {
            let error = (self.target - measured).clamp(-0.1, 0.1);
            self.correction =
                (self.correction + CORRECTION * error).clamp(-0.8 * self.target, self.target);
        }
        let mut order: Vec<u32> = (0..names.len() as u32)
            .filter(|&number| self.popularity[number as usize] > 0.0)
            .collect();
        order.sort_unstable_by(|&a, &b| {
            self.popularity[b as usize]
                .total_cmp(&self.popularity[a as usize])
                .then(a.cmp(&b))
        });
        let counts: Vec<f64> = order
            .iter()
            .map(|&number| self.popularity[number as usize])
            .chain([self.fixed])
            .collect();
        let movable = counts[..order.len()].partition_point(|&count| count > REPEATED);
        let target = reachable(&counts, movable, &self.costs, self.target + self.correction);
        for (&number, wanted) in
            order
                .iter()
                .zip(optimal_levels(&counts, movable, &self.costs, target))
        {
            let name = &names[number as usize];
            let level = self.levels[number as usize];
            if wanted < level {
                let before = self.copies(overlay, number, name);
                self.levels[number as usize] -= 1;
                self.transfers += (self.copies(overlay, number, name) - before) as u64;
            } else {
                self.levels[number as usize] += u8::from(wanted > level);
            }
        }

        for count in &mut self.popularity {
            *count *= DECAY;
        }
        self.fixed *= DECAY;
    }
}

/// The target, unless the names that cannot move would make it need a copy of nearly everything on every node.
fn reachable(counts: &[f64], movable: usize, costs: &Costs, target: f64) -> f64 {
    let fixed_share = counts[movable..].iter().sum::<f64>() / counts.iter().sum::<f64>().max(1e-9);
    target.max(fixed_share * costs.hops[usize::from(costs.home_level())] + 0.2 * target)
}
