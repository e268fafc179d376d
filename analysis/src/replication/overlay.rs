//! A Pastry overlay with base 16: each node has a prefix table and a leaf set, and routes by those alone.

use std::ops::Range;

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus as Rng;

use super::Costs;

pub(super) const BASE: usize = 16;
/// Leaves on each side of a node.
const LEAVES: usize = 8;
const NONE: u32 = u32::MAX;
/// A name's home and one neighbour hold it.
pub(super) const HOME_COPIES: f64 = 2.0;

pub(super) fn shared_digits(a: u128, b: u128) -> u8 {
    ((a ^ b).leading_zeros() / 4) as u8
}

fn distance(a: u128, b: u128) -> u128 {
    a.wrapping_sub(b).min(b.wrapping_sub(a))
}

#[derive(Clone)]
pub(super) struct Overlay {
    /// Rising. A node's number is its place here.
    pub(super) ids: Vec<u128>,
    is_alive: Vec<bool>,
    /// The nodes that are alive, in order.
    pub(super) alive: Vec<u32>,
    rows: usize,
    /// By node, row and digit.
    tables: Vec<u32>,
    leaves: Vec<[u32; 2 * LEAVES]>,
}

pub(super) struct Step {
    /// `None` if the node finds none closer, and takes itself for the home.
    pub(super) next: Option<u32>,
    /// Failed nodes that it tried first.
    pub(super) timeouts: u32,
}

impl Overlay {
    pub(super) fn new(nodes: usize, rng: &mut Rng) -> Self {
        let mut ids: Vec<u128> = (0..nodes).map(|_| rng.random()).collect();
        ids.sort_unstable();
        let rows = nodes.ilog(BASE) as usize + 2;
        let is_alive = vec![true; nodes];
        let alive = (0..nodes as u32).collect();
        let leaves = vec![[0; 2 * LEAVES]; nodes];
        let mut overlay = Self {
            ids,
            is_alive,
            alive,
            rows,
            tables: vec![NONE; nodes * rows * BASE],
            leaves,
        };
        overlay.repair(rng);
        overlay
    }

    /// The others keep pointing at the failed nodes until [`repair`](Self::repair).
    pub(super) fn fail(&mut self, share: f64, rng: &mut Rng) {
        let count = ((share * self.alive.len() as f64).round() as usize).min(self.alive.len() - 1);
        for _ in 0..count {
            let place = rng.random_range(0..self.alive.len());
            let node = self.alive.swap_remove(place);
            self.is_alive[node as usize] = false;
        }
        self.alive.sort_unstable();
    }

    /// Pastry's maintenance: renews the leaf sets, and fills each empty or dead table entry with a node that fits.
    pub(super) fn repair(&mut self, rng: &mut Rng) {
        let count = self.alive.len();
        for (place, &node) in self.alive.iter().enumerate() {
            let offset = |leaf: usize| {
                if leaf < LEAVES {
                    LEAVES * count + leaf - LEAVES
                } else {
                    leaf + 1 - LEAVES
                }
            };
            self.leaves[node as usize] =
                std::array::from_fn(|leaf| self.alive[(place + offset(leaf)) % count]);
            for (row, digit) in
                (0..self.rows).flat_map(|row| (0..BASE).map(move |digit| (row, digit)))
            {
                let at = (node as usize * self.rows + row) * BASE + digit;
                if self.is_alive.get(self.tables[at] as usize) != Some(&true) {
                    let shift = 124 - 4 * row;
                    let prefix =
                        self.ids[node as usize] & !(15 << shift) | (digit as u128) << shift;
                    let fitting = self.sharing(prefix, row as u8 + 1);
                    self.tables[at] = if fitting.is_empty() {
                        NONE
                    } else {
                        self.alive[rng.random_range(fitting)]
                    };
                }
            }
        }
    }

    /// The places in `alive` of the nodes that share so many digits with a key.
    pub(super) fn sharing(&self, key: u128, digits: u8) -> Range<usize> {
        let rest = u128::MAX >> (4 * digits);
        let id = |node: &u32| self.ids[*node as usize];
        self.alive.partition_point(|node| id(node) < key & !rest)
            ..self.alive.partition_point(|node| id(node) <= key | rest)
    }

    /// The live node that is truly closest to a key.
    pub(super) fn home(&self, key: u128) -> u32 {
        let count = self.alive.len();
        let place = self
            .alive
            .partition_point(|&node| self.ids[node as usize] < key);
        let before = self.alive[(place + count - 1) % count];
        let after = self.alive[place % count];

        std::cmp::min_by_key(before, after, |&node| {
            distance(self.ids[node as usize], key)
        })
    }

    pub(super) fn step(&self, node: u32, key: u128) -> Step {
        let own = self.ids[node as usize];
        let leaves = &self.leaves[node as usize];
        let id = |node: u32| self.ids[node as usize];
        let is_alive = |node: u32| self.is_alive[node as usize];
        let digits = shared_digits(own, key);
        let first = id(leaves[0]);
        let last = id(leaves[2 * LEAVES - 1]);
        let is_near =
            self.ids.len() <= 2 * LEAVES + 1 || key.wrapping_sub(first) <= last.wrapping_sub(first);
        let table = &self.tables[node as usize * self.rows * BASE..][..self.rows * BASE];
        let digit = (key << (4 * digits.min(31)) >> 124) as usize;
        let preferred = match table.get(usize::from(digits) * BASE + digit) {
            _ if is_near => leaves
                .iter()
                .copied()
                .chain([node])
                .min_by_key(|&leaf| distance(id(leaf), key)),
            entry => entry.copied().filter(|&entry| entry != NONE),
        };
        if let Some(next) = preferred.filter(|&next| is_alive(next)) {
            return Step {
                next: (next != node).then_some(next),
                timeouts: 0,
            };
        }
        // The rare case: any live node that it knows which is closer, and, away from the leaves, shares no fewer digits.
        let known = leaves
            .iter()
            .chain(table)
            .copied()
            .filter(|&other| other != NONE && is_alive(other));
        let closer = known.filter(|&other| {
            distance(id(other), key) < distance(own, key)
                && (is_near || shared_digits(id(other), key) >= digits)
        });
        Step {
            next: closer.min_by_key(|&other| distance(id(other), key)),
            timeouts: preferred.is_some().into(),
        }
    }

    /// What each level costs on this overlay, measured on random routes.
    pub(super) fn costs(&self, rng: &mut Rng) -> Costs {
        const ROUTES: u32 = 20_000;
        let mut costs = Costs::ideal(BASE as f64, self.ids.len() as f64);
        let home = usize::from(costs.home_level());
        costs.hops.fill(0.0);
        for copies in &mut costs.copies {
            *copies = copies.max(HOME_COPIES);
        }

        for _ in 0..ROUTES {
            let key = rng.random();
            let mut node = self.alive[rng.random_range(0..self.alive.len())];
            let mut reached = 0;
            while let Some(next) = self.step(node, key).next {
                let shared = usize::from(shared_digits(self.ids[node as usize], key));
                reached = reached.max(shared.min(home - 1));
                for hops in &mut costs.hops[reached + 1..] {
                    *hops += 1.0 / f64::from(ROUTES);
                }
                node = next;
            }
        }
        costs
    }
}
