//! The fast EM against the direct one.

use dnsvane_analysis::freshness::Shape;

use crate::direct_em::{self, bounds, gathered};

#[test]
fn each_fast_step_equals_the_direct_one_and_acceleration_loses_no_likelihood() {
    for (seed, shape) in (0..6).zip([Shape::Plain, Shape::Concave].into_iter().cycle()) {
        let mut intervals = gathered(bounds(80, seed));
        intervals.add(35.0, f64::INFINITY, 2.5);
        let problem = intervals.censored();
        let edge = |bound: u32| problem.bounds[bound as usize];
        let plain: Vec<_> = problem
            .intervals
            .iter()
            .map(|&(first, end, weight)| (edge(first), edge(end), weight))
            .collect();
        let mut direct = vec![1.0 / (problem.bounds.len() - 1) as f64; problem.bounds.len() - 1];
        let (mut fast, mut scratch) = (direct.clone(), Default::default());
        for _ in 0..400 {
            problem.step(shape, &mut fast, &mut scratch);
            direct = direct_em::step(shape, &problem.bounds, &plain, &direct);
            assert!(
                fast.iter()
                    .zip(&direct)
                    .all(|(fast, direct)| (fast - direct).abs() < 1e-9),
                "{shape:?}"
            );
        }

        let (fitted, mut slow) = (intervals.fit(shape), vec![0.0; problem.bounds.len()]);
        problem.cumulative(shape, &direct, &mut slow);
        let likelihood = |share: &dyn Fn(u32) -> f64| -> f64 {
            problem
                .intervals
                .iter()
                .map(|&(first, end, weight)| weight * (share(end) - share(first)).ln())
                .sum()
        };
        assert!(
            likelihood(&|bound| fitted.at(edge(bound)))
                > likelihood(&|bound| slow[bound as usize]) - 0.01,
            "{shape:?}"
        );
    }
}

#[test]
fn the_concave_fit_is_concave_and_finds_the_true_curve() {
    let curve = gathered(bounds(20_000, 1)).fit(Shape::Concave);
    let shares: Vec<f64> = (0..100).map(|age| curve.at(age.into())).collect();
    assert!(
        shares
            .windows(3)
            .all(|three| three[1] - three[0] >= three[2] - three[1] - 1e-12)
    );
    assert!(
        (0..)
            .zip(&shares)
            .all(|(age, share)| (share - (1.0 - (-f64::from(age) / 20.0).exp())).abs() < 0.02)
    );
}
