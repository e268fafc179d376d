//! Modes and fits on seeded samples of 100 to 100,000 values.

use dnsvane_distributions::fit::{best, fit};
use dnsvane_distributions::law::Family;
use dnsvane_distributions::modes::{modes, spread_ties};
use rand::rngs::Xoshiro256PlusPlus as Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, Gamma, LogNormal, Normal, Weibull};

type Draw = fn(&mut Rng) -> f64;

/// Sizes, and how many samples of each.
const SIZES: [(usize, u64); 5] = [
    (100, 100),
    (300, 60),
    (1000, 40),
    (10_000, 10),
    (100_000, 2),
];

/// The hump of Brownlee and Ziedins: from 19.4 ms, with a mean of 22.95 and a deviation of 1.85.
fn hump(rng: &mut Rng) -> f64 {
    19.4 + rng.sample(Gamma::new(3.68, 0.964).unwrap())
}

fn sample(draw: Draw, size: usize, seed: u64) -> Vec<f64> {
    let rng = &mut Rng::seed_from_u64(seed);
    let mut values: Vec<f64> = (0..size)
        .map(|_| (draw(rng) * 1000.0).round() / 1000.0)
        .collect();
    values.sort_by(f64::total_cmp);
    values
}

/// For each size, the share of samples in which this many modes are found.
fn share_with(expected: usize, draws: &[Draw]) -> Vec<f64> {
    let share = |(size, samples): (usize, u64)| {
        let cases = draws
            .iter()
            .flat_map(|&draw| (0..samples).map(move |seed| sample(draw, size, seed)));
        cases
            .filter(|values| modes(&spread_ties(values), 0.05).len() == expected)
            .count() as f64
            / (samples as f64 * draws.len() as f64)
    };
    SIZES.map(share).into()
}

#[test]
fn modes_10_ms_apart_are_found() {
    let two = share_with(
        2,
        &[
            |rng| hump(rng) + 10.0 * f64::from(rng.random_bool(0.5)),
            |rng| hump(rng) + 10.0 * f64::from(rng.random_bool(0.3)),
            |rng| hump(rng) + 100.0 + 10.0 * f64::from(rng.random_bool(0.7)),
            |rng| {
                rng.sample(Normal::new(40.0, 1.0).unwrap()) + 10.0 * f64::from(rng.random_bool(0.2))
            },
        ],
    );
    let three = share_with(
        3,
        &[|rng| hump(rng) + 10.0 * f64::from(rng.random_range(0..3))],
    );
    println!("two: {two:?}; three: {three:?}");
    assert!(two.iter().chain(&three[1..]).all(|&share| share >= 0.95));
}

#[test]
fn skewed_humps_thin_tails_and_coarse_clocks_are_one_mode() {
    let whole = share_with(
        1,
        &[
            hump,
            |rng| 30.0 + rng.sample(Weibull::new(7.0, 1.5).unwrap()),
            |rng| 10.0 + rng.sample(LogNormal::new(2.0, 1.0).unwrap()),
            |rng| 5.0 + 20.0 * rng.sample::<f64, _>(Exp1),
            |rng| {
                hump(rng)
                    + if rng.random_bool(0.08) {
                        60.0 * rng.sample::<f64, _>(Exp1)
                    } else {
                        0.0
                    }
            },
            |rng| hump(rng).round() + rng.random_range(0.0..0.6),
            |rng| (3.0 * hump(rng) / 2.0).round() * 2.0,
        ],
    );
    println!("whole: {whole:?}");
    assert!(whole.iter().all(|&share| share >= 0.98));
}

#[test]
fn each_family_is_recognised_with_its_parameters() {
    let cases: [(Draw, Family, [f64; 3]); 4] = [
        (hump, Family::Gamma, [3.68, 19.4, 0.964]),
        (
            |rng| 30.0 + rng.sample(Weibull::new(7.0, 1.8).unwrap()),
            Family::Weibull,
            [1.8, 30.0, 7.0],
        ),
        (
            |rng| 10.0 + rng.sample(LogNormal::new(1.0, 0.7).unwrap()),
            Family::Lognormal,
            [0.7, 10.0, 1_f64.exp()],
        ),
        (
            |rng| 10.0 + rng.sample(Gamma::new(0.7, 20.0).unwrap()),
            Family::Gamma,
            [0.7, 10.0, 20.0],
        ),
    ];
    for (draw, family, parameters) in cases {
        let fits = fit(&sample(draw, 20_000, 1));
        let law = best(&fits, 20_000).unwrap().law;
        let is_close = [law.shape, law.location, law.scale]
            .iter()
            .zip(parameters)
            .all(|(got, truth)| (got / truth - 1.0).abs() < 0.06);
        assert!(law.family == family && is_close, "{law:?}");
        assert!((law.share(law.quantile(0.99)) - 0.99).abs() < 1e-9);
    }
}

#[test]
fn what_no_family_describes_gets_no_fit() {
    assert!(
        best(
            &fit(&sample(|rng| rng.random_range(10.0..20.0), 5000, 1)),
            5000
        )
        .is_none()
    );
    assert!(fit(&[7.0; 100]).is_empty());
}
