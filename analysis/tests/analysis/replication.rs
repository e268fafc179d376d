//! Beehive's levels, by formula and by search.

use dnsvane_analysis::replication::{Costs, closed_form, fit_zipf, optimal_levels};

fn zipf(alpha: f64, names: u32) -> Vec<f64> {
    (1..=names)
        .map(|rank| 1e6 * f64::from(rank).powf(-alpha))
        .collect()
}

#[test]
fn the_closed_form_gives_the_worked_example() {
    let shares = closed_form(32.0, 0.9, 1e4, 1e6, 1.0).unwrap();
    assert_eq!(shares.len(), 2);
    assert!(
        (shares[0] - 0.001114).abs() < 1e-6 && (shares[1] - 0.05237).abs() < 1e-5,
        "{shares:?}"
    );
    assert_eq!(closed_form(32.0, 1.2, 1e4, 1e6, 1.0), None);
}

#[test]
fn the_closed_form_agrees_with_the_optimum_at_the_same_hops() {
    for (alpha, target) in [(0.7, 1.0), (0.8, 0.5), (0.9, 1.0)] {
        let (counts, costs) = (zipf(alpha, 100_000), Costs::ideal(16.0, 4096.0));
        let shares = closed_form(16.0, alpha, 4096.0, 1e5, target).unwrap();
        let levels: Vec<u8> = (0..counts.len())
            .map(|rank| shares.partition_point(|share| share * 1e5 < rank as f64 + 0.5) as u8)
            .collect();
        let (hops, copies) = costs.of(&counts, &levels);
        let (_, least) = costs.of(
            &counts,
            &optimal_levels(&counts, counts.len(), &costs, hops),
        );
        assert!(
            (hops - target).abs() < 0.1 && (0.99..1.03).contains(&(copies / least)),
            "{alpha}: {hops} hops, {copies} against {least}"
        );
    }
}

#[test]
fn no_assignment_of_levels_beats_the_optimum() {
    let (counts, costs) = (zipf(1.3, 7), Costs::ideal(4.0, 64.0));
    for target in [0.3, 1.0, 2.0] {
        let (hops, copies) = costs.of(&counts, &optimal_levels(&counts, 7, &costs, target));
        let all = (0..1_u32 << 14).map(|code| {
            costs.of(
                &counts,
                &std::array::from_fn::<_, 7, _>(|name| (code >> (2 * name) & 3) as u8),
            )
        });
        assert!(
            hops <= target
                && all
                    .filter(|other| other.0 <= hops)
                    .all(|other| other.1 >= copies)
        );
    }
}

#[test]
fn the_exponent_is_found_and_a_bad_fit_shows() {
    for alpha in [0.5, 0.91, 1.4] {
        let fit = fit_zipf(&zipf(alpha, 5000)).unwrap();
        assert!((fit.alpha - alpha).abs() < 1e-3 && fit.ks < 1e-3);
    }
    let two_tiers: Vec<f64> = (0..1000)
        .map(|rank| if rank < 100 { 1000.0 } else { 1.0 })
        .collect();
    assert!(fit_zipf(&two_tiers).unwrap().ks > 0.2);
}
