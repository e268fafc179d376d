//! The accuracy of the estimate, the honesty of its interval, and the worth of the advice.

use dnsvane_synth::cache::{Law, Model, Until};

use crate::observe::{Vantage, observe};

const LAWS: [Law; 10] = [
    Law::Exponential,
    Law::Pareto(3.0),
    Law::Pareto(1.8),
    Law::Lognormal(0.5),
    Law::Lognormal(1.0),
    Law::Weibull(0.7),
    Law::Weibull(2.0),
    Law::Gamma(0.5),
    Law::Gamma(2.0),
    Law::Uniform,
];

#[test]
fn a_fixed_ttl_as_long_as_the_update_interval_is_estimated_within_0_03() {
    for (seed, law) in (0..).zip(LAWS) {
        let history = Model {
            law,
            ttl: (20, 20),
            until: Until::Downloads(4000),
            ..Model::default()
        }
        .run(seed);
        for vantage in [Vantage::Upstream, Vantage::Both] {
            let (row, truth) = (observe(&history, vantage), history.freshness());
            // Evenly spread update times are like none of the laws that fill in the ages below the TTL.
            let most = if matches!(law, Law::Uniform) {
                0.05
            } else {
                0.03
            };
            assert!(
                (row.freshness - truth).abs() <= most,
                "{law:?}, {vantage:?}: {} against {truth}",
                row.freshness
            );
            assert!(
                row.freshness_em > truth + 0.02,
                "the paper's estimator is expected to flatter"
            );
            assert_eq!(row.caveats, ["fixed_ttl".into()]);
        }
    }
}

#[test]
fn nine_in_ten_intervals_cover_the_long_run_truth() {
    let vantages = [
        Vantage::Upstream,
        Vantage::Client,
        Vantage::Both,
        Vantage::Probe,
    ];
    let (mut covered, mut cases, mut width, mut seed) = ([0; 4], 0, 0.0, 0);
    let mut clear_widths = Vec::new();
    for law in LAWS.into_iter().chain([Law::Constant]) {
        for ttl in [(1, 19), (4, 4), (20, 20), (60, 60)] {
            let model = Model {
                law,
                ttl,
                probes: Some(4.0),
                until: Until::Downloads(20_000),
                ..Model::default()
            };
            let truth = model.run(1000).freshness();
            for downloads in [30, 30, 150, 600] {
                seed += 1;
                let history = Model {
                    until: Until::Downloads(downloads),
                    ..model.clone()
                }
                .run(seed);
                for (covered, vantage) in covered.iter_mut().zip(vantages) {
                    let row = observe(&history, vantage);
                    assert!((row.freshness_low..=row.freshness_high).contains(&row.freshness));
                    *covered +=
                        u32::from((row.freshness_low..=row.freshness_high).contains(&truth));
                    width += row.freshness_high - row.freshness_low;
                    // An interval that must also cover a pool is wide by design.
                    if row.behaviour.as_deref() == Some("changing")
                        && !row.caveats.contains(&"pool_or_changing".into())
                    {
                        clear_widths.push(row.freshness_high - row.freshness_low);
                    }
                }
                cases += 1;
            }
        }
    }
    let width = width / f64::from(4 * cases);
    let clear_width = clear_widths.iter().sum::<f64>() / clear_widths.len() as f64;
    println!(
        "covered {covered:?} of {cases}, mean width {width:.2}, or {clear_width:.2} for the {} that are clear",
        clear_widths.len()
    );
    assert!(covered.iter().all(|&covered| covered * 10 >= cases * 9));
    assert!(clear_width < 0.35 && clear_widths.len() as u32 > 2 * cases);
}

#[test]
fn hit_rate_query_rate_and_update_interval_are_found_from_every_vantage() {
    for (rounds_up, ttl) in [(false, (1, 19)), (true, (1, 19)), (true, (10, 10))] {
        let history = Model {
            rounds_up,
            ttl,
            probes: Some(4.0),
            until: Until::Downloads(5000),
            ..Model::default()
        }
        .run(3);
        for vantage in [
            Vantage::Upstream,
            Vantage::Client,
            Vantage::Both,
            Vantage::Probe,
        ] {
            let row = observe(&history, vantage);
            let errors = [
                row.hit_rate.unwrap() / history.hit_rate(),
                row.query_rate.unwrap(),
                row.update_interval_s.unwrap() / 20.0,
            ];
            assert!(
                errors
                    .iter()
                    .zip([0.01, 0.1, 0.15])
                    .all(|(ratio, most)| (ratio - 1.0).abs() < most),
                "{vantage:?} {ttl:?}: {errors:?}"
            );
            assert!(
                (1.0 - row.hit_rate.unwrap() * (1.0 - row.p.unwrap()) - row.freshness).abs() < 1e-9
            );
        }
    }
}

#[test]
fn a_record_that_never_changes_or_always_does_is_called_so() {
    let row = |law| {
        observe(
            &Model {
                law,
                update_interval: 2.0,
                ttl: (30, 30),
                until: Until::Downloads(100),
                ..Model::default()
            }
            .run(1),
            Vantage::Both,
        )
    };
    let (never, always) = (row(Law::Never), row(Law::Exponential));
    assert!(
        never.freshness == 1.0
            && (0.95..0.99).contains(&never.freshness_low)
            && never.advised_ttl_s.is_none()
    );
    assert!(
        always.caveats == ["faster_than_ttl".into(), "pool_or_changing".into()]
            && always.freshness_high == 1.0
            && always.freshness_low < 0.05
            && always.advised_ttl_s.is_none()
    );
}

#[test]
fn the_advised_ttl_reaches_the_target_and_a_much_longer_one_does_not() {
    for (law, rounds_up) in [
        (Law::Exponential, false),
        (Law::Pareto(3.0), true),
        (Law::Uniform, true),
    ] {
        let model = Model {
            law,
            rounds_up,
            update_interval: 200.0,
            ttl: (120, 120),
            until: Until::Downloads(3000),
            ..Model::default()
        };
        let row = observe(&model.run(1), Vantage::Both);
        let ttl = row.advised_ttl_s.unwrap() as u32;
        let capped = |ttl_cap| {
            Model {
                ttl_cap,
                until: Until::Downloads(20_000),
                ..model.clone()
            }
            .run(2)
        };
        assert!(
            (0.885..0.925).contains(&capped(ttl).freshness()),
            "{law:?}: {} at {ttl} s",
            capped(ttl).freshness()
        );
        assert!((capped(ttl).hit_rate() - row.advised_hit_rate.unwrap()).abs() < 0.005);
        assert!(capped(ttl * 3 / 2).freshness() < 0.89);
    }
}
