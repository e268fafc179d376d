//! Which level each name should have, so that lookups take a given number of hops at the least storage.

/// What each level costs. The last is a name that only its home holds.
#[derive(Clone, Debug)]
pub struct Costs {
    /// The mean hops of a lookup. They rise with the level.
    pub hops: Vec<f64>,
    /// The nodes that hold a copy. They fall with it.
    pub copies: Vec<f64>,
}

impl Costs {
    /// As the paper has them: level `i` is `i` hops away.
    pub fn ideal(base: f64, nodes: f64) -> Self {
        let levels = (0..=nodes.log(base).ceil() as i32)
            .map(|level| (f64::from(level), (nodes / base.powi(level)).max(1.0)));
        let (hops, copies) = levels.unzip();
        Self { hops, copies }
    }

    pub fn home_level(&self) -> u8 {
        self.hops.len() as u8 - 1
    }

    /// The mean hops and the total copies, for names with these counts at these levels.
    pub fn of(&self, counts: &[f64], levels: &[u8]) -> (f64, f64) {
        let hops: f64 = counts
            .iter()
            .zip(levels)
            .map(|(count, &level)| count * self.hops[usize::from(level)])
            .sum();
        (
            hops / counts.iter().sum::<f64>().max(1e-9),
            levels
                .iter()
                .map(|&level| self.copies[usize::from(level)])
                .sum(),
        )
    }
}

/// Beehive's solution for a Zipf law with `alpha` under 1: for each level, the share of names at that level or a
/// lower one. The rest are at the next level, whose number is the length of the result.
pub fn closed_form(
    base: f64,
    alpha: f64,
    nodes: f64,
    names: f64,
    target_hops: f64,
) -> Option<Vec<f64>> {
    let ratio = Some(base.powf((1.0 - alpha) / alpha))
        .filter(|ratio| alpha > 0.0 && alpha < 1.0 && ratio.is_finite())?;
    let target = target_hops * (1.0 - names.powf(alpha - 1.0));
    let shares = |levels: i32| -> Vec<f64> {
        let sum: f64 = (0..levels).map(|level| ratio.powi(level)).sum();
        (0..levels)
            .map(|level| {
                (ratio.powi(level) * (f64::from(levels) - target).max(0.0) / sum)
                    .powf(1.0 / (1.0 - alpha))
            })
            .collect()
    };
    (1..=nodes.log(base).ceil() as i32)
        .rev()
        .map(shares)
        .find(|shares| shares.last().is_some_and(|&last| last <= 1.0))
}

/// The same problem on measured counts, in falling order, for any law. Only the first `movable` may leave their home.
///
/// Each move of a name to a lower level buys hops at a price in copies. Taking the moves in order of price, until the
/// target is met, is optimal but for the last one.
pub fn optimal_levels(counts: &[f64], movable: usize, costs: &Costs, target_hops: f64) -> Vec<u8> {
    // A level that is a worse buy than the one below it is skipped.
    let gain = |from: u8, to: u8| {
        let (from, to) = (usize::from(from), usize::from(to));
        (
            costs.hops[from] - costs.hops[to],
            (costs.copies[to] - costs.copies[from]).max(1e-9),
        )
    };
    let next = |&from: &u8| {
        (0..from).max_by(|&a, &b| {
            (gain(from, a).0 / gain(from, a).1).total_cmp(&(gain(from, b).0 / gain(from, b).1))
        })
    };
    let ladder: Vec<u8> = std::iter::successors(Some(costs.home_level()), next).collect();

    let mut levels = vec![costs.home_level(); counts.len()];
    let mut excess =
        (costs.hops[usize::from(costs.home_level())] - target_hops) * counts.iter().sum::<f64>();
    // For each rung, the first name that has not yet climbed it.
    let mut waiting = vec![0; ladder.len() - 1];
    while excess > 0.0 {
        let offers = (0..waiting.len())
            .rev()
            .filter(|&rung| waiting[rung] < movable)
            .map(|rung| {
                let (hops, copies) = gain(ladder[rung], ladder[rung + 1]);
                (rung, hops * counts[waiting[rung]], copies)
            });
        let Some((rung, hops, _)) = offers.max_by(|a, b| (a.1 / a.2).total_cmp(&(b.1 / b.2)))
        else {
            break;
        };
        levels[waiting[rung]] = levels[waiting[rung]].min(ladder[rung + 1]);
        waiting[rung] += 1;
        excess -= hops;
    }
    levels
}
