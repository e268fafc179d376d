//! Shifts, bursts, common paths and subnets, on the shapes that Brownlee and Ziedins describe.

use std::net::IpAddr;

use dnsvane_analysis::Micros;
use dnsvane_analysis::incidents::{Explanation, IncidentRow, ResolverView};
use dnsvane_analysis::latency::{
    Context, Explained, Finding, FindingKind, Flow, Value, explain, explain_with,
    find_common_paths, find_common_paths_with,
};
use dnsvane_synth::Rng;
use rand::RngExt;
use rand_distr::Gamma;

const DAY: f64 = 86_400.0;

/// The paper's gamma hump, with a median of 22.6 ms.
fn hump(rng: &mut Rng) -> f64 {
    19.4 + rng.sample(Gamma::new(3.68, 0.964).unwrap())
}

/// `count` values spread over `span` seconds, from two subnets in turn. `ms` gets the time and the subnet.
fn flow(seed: u64, count: u32, span: f64, ms: impl Fn(&mut Rng, f64, u8) -> f64) -> Flow {
    let (rng, mut flow) = (
        &mut dnsvane_synth::rng(seed),
        Flow::new("tap".into(), seed.to_string().into()),
    );
    for index in 0..count {
        let (time, subnet) = (
            (f64::from(index) + rng.random::<f64>()) * span / f64::from(count),
            index as u8 % 2,
        );
        let net = Some((IpAddr::from([10, 0, subnet, 0]).into(), 24));
        flow.push(Value {
            time: Micros(0).plus_seconds(time),
            ms: ms(rng, time, subnet),
            net,
            is_recursive: Some(false),
        });
    }
    flow
}

fn kinds(explained: &Explained) -> Vec<FindingKind> {
    explained
        .findings
        .iter()
        .map(|finding| finding.kind)
        .collect()
}

#[test]
fn a_doubling_is_placed_within_one_interval_and_is_not_two_modes() {
    for (count, seeds) in [(100, 40), (1000, 20), (10_000, 4), (100_000, 1)] {
        for seed in 0..seeds {
            let at = 7200.0 * (0.2 + 0.6 * seed as f64 / seeds as f64);
            let found = explain(
                &flow(seed, count, 7200.0, |rng, time, _| {
                    hump(rng) * if time > at { 2.0 } else { 1.0 }
                }),
                None,
            )
            .unwrap();
            let [shift] = &found.shifts[..] else {
                panic!("{count}, {seed}: {:?}", found.shifts)
            };
            assert!(
                (shift.time.seconds_since(Micros(0)) - at).abs() < 300.0
                    && (shift.after_ms / shift.before_ms - 2.0).abs() < 0.25
            );
            assert!(!kinds(&found).contains(&FindingKind::Modes));
        }
    }
}

#[test]
fn steady_flows_have_no_shift_even_with_two_modes_or_a_heavy_tail() {
    for (count, seed) in [100, 1000, 20_000]
        .into_iter()
        .flat_map(|count| (0..10).map(move |seed| (count, seed)))
    {
        let two_paths = flow(seed, count, DAY, |rng, _, _| {
            hump(rng) + 30.0 * f64::from(rng.random_bool(0.5))
        });
        let heavy = flow(seed, count, DAY, |rng, _, _| 5.0 / rng.random::<f64>());
        for found in [two_paths, heavy].map(|flow| explain(&flow, None).unwrap()) {
            assert!(
                found.shifts.is_empty()
                    && found.bursts.is_empty()
                    && !kinds(&found).contains(&FindingKind::Subnets)
            );
        }
    }
}

#[test]
fn a_step_is_a_shift_and_a_short_spell_a_burst() {
    let level = |time: f64| {
        if time > 60_000.0 || (20_000.0..20_180.0).contains(&time) {
            177.0
        } else {
            -7.0
        }
    };
    let found = explain(
        &flow(1, 30_000, DAY, |rng, time, _| hump(rng) + level(time)),
        None,
    )
    .unwrap();
    let ([shift], [burst]) = (&found.shifts[..], &found.bursts[..]) else {
        panic!("{:?}", found.findings)
    };
    assert_eq!(
        [
            shift.before_ms.round(),
            shift.after_ms.round(),
            (burst.duration_s / 20.0).round()
        ],
        [16.0, 200.0, 9.0]
    );
    assert_eq!(
        found
            .modes
            .iter()
            .map(|mode| mode.best_fit.as_deref())
            .collect::<Vec<_>>(),
        [Some("gamma"); 2]
    );
}

#[test]
fn five_servers_that_climb_together_share_a_path_and_a_sixth_does_not() {
    let climb = |start: f64| {
        move |rng: &mut Rng, time: f64, _| {
            hump(rng) + 69.0 * ((time - start) / 3600.0).clamp(0.0, 1.0)
        }
    };
    let flows = (0..6).map(|seed| {
        flow(
            seed,
            3000 + 3000 * seed as u32,
            DAY,
            climb(if seed < 5 { 30_000.0 } else { 60_000.0 }),
        )
    });
    let mut shifts: Vec<_> = flows
        .flat_map(|flow| explain(&flow, None).unwrap().shifts)
        .collect();
    let findings = find_common_paths(&mut shifts, &mut [], DAY);
    assert_eq!(
        shifts.iter().map(|shift| shift.group).collect::<Vec<_>>(),
        [Some(1), Some(1), Some(1), Some(1), Some(1), None]
    );
    assert!(
        shifts.iter().all(
            |shift| (shift.before_ms - 23.0).abs() < 1.0 && (shift.after_ms - 92.0).abs() < 1.0
        )
    );
    assert!(
        findings.len() == 1
            && findings[0]
                .text
                .starts_with("5 servers became slower together")
    );
}

#[test]
fn two_subnets_a_millisecond_apart_are_told_apart() {
    let ms = |rng: &mut Rng, _, subnet| {
        if subnet == 0 {
            rng.random_range(84.2..85.4)
        } else {
            85.9 + (hump(rng) - 19.4) / 5.0
        }
    };
    let found = explain(&flow(1, 400, 3600.0, ms), None).unwrap();
    let text: String = found
        .findings
        .iter()
        .map(|finding| finding.text.clone())
        .collect();
    assert!(
        text.contains("10.0.0.0/24 (200 values) in 84.")
            && text.contains("but 10.0.1.0/24 (200 values) in 86."),
        "{text}"
    );
    assert_eq!(
        found
            .modes
            .iter()
            .filter_map(|mode| mode.client_net.as_deref())
            .collect::<Vec<_>>(),
        ["10.0.0.0/24", "10.0.1.0/24"]
    );
}

#[test]
fn too_few_values_give_nothing_and_too_many_are_thinned_evenly() {
    assert!(explain(&flow(1, 49, 60.0, |rng, time, _| hump(rng) + time), None).is_none());
    let thinned = flow(1, 600_000, 600.0, |_, time, _| time);
    assert_eq!((thinned.count, thinned.values.len()), (600_000, 150_000));
    assert!((thinned.values[75_000].ms - 300.0).abs() < 0.01);
}

/// An hour at the resolver "1".
fn resolver(ms: impl Fn(&mut Rng, f64) -> f64) -> Flow {
    let mut flow = flow(1, 6000, 3600.0, |rng, time, _| ms(rng, time));
    for value in &mut flow.values {
        value.is_recursive = Some(true);
    }
    flow
}

fn hit_or_miss(rng: &mut Rng, hit_rate: f64) -> f64 {
    hump(rng) * if rng.random_bool(hit_rate) { 0.01 } else { 2.0 }
}

/// An hour of a server that is 300 ms slower during some seconds.
fn slow_during(seed: u64, seconds: std::ops::Range<f64>) -> Flow {
    flow(seed, 1000, 3600.0, |rng, time, _| {
        hump(rng) + 300.0 * f64::from(seconds.contains(&time))
    })
}

/// The servers "1" and "2" have one zone, with an incident of some kind from 1,000 s to 2,000 s.
fn zone_with(kind: &str) -> Explanation {
    let zone = || vec!["shop.example".into()];
    Explanation {
        incidents: vec![IncidentRow {
            sensor: "tap".into(),
            kind: kind.into(),
            zone: Some("shop.example".into()),
            first_time: Micros(0).plus_seconds(1000.0),
            last_time: Micros(0).plus_seconds(2000.0),
            ..IncidentRow::default()
        }],
        zones_of_server: [("1".into(), zone()), ("2".into(), zone())].into(),
        ..Explanation::default()
    }
}

fn text(findings: &[Finding]) -> String {
    findings.iter().map(|finding| &*finding.text).collect()
}

#[test]
fn fewer_hits_do_not_make_a_resolver_slower_but_a_longer_path_does() {
    for spell in [1800.0..3600.0, 1800.0..1900.0] {
        let fewer_hits =
            resolver(|rng, time| hit_or_miss(rng, if spell.contains(&time) { 0.1 } else { 0.9 }));
        let found = explain(&fewer_hits, None).unwrap();
        assert!(found.shifts.is_empty() && found.bursts.is_empty());
        assert_eq!(kinds(&found), [FindingKind::HitsAndMisses]);

        let farther =
            resolver(|rng, time| hit_or_miss(rng, 0.9) + 90.0 * f64::from(spell.contains(&time)));
        let found = explain(&farther, None).unwrap();
        assert_eq!(found.shifts.len() + found.bursts.len(), 1);
    }
}

#[test]
fn close_modes_are_not_hits_and_misses() {
    let close =
        resolver(|rng, _| hump(rng) / 10.0 + if rng.random_bool(0.5) { 83.0 } else { 87.0 });
    let found = explain(&close, None).unwrap();
    assert_eq!(found.modes.len(), 2);
    assert!(found.findings.is_empty() && found.modes.iter().all(|mode| mode.role.is_none()));
}

#[test]
fn real_hits_replace_the_guess_from_modes() {
    let mut explanation = Explanation::default();
    explanation.sides.resolvers.push(ResolverView {
        address: "1".into(),
        hits: 300,
        misses: 100,
        hit_median_ms: Some(0.25),
        miss_median_ms: Some(40.0),
        ..ResolverView::default()
    });
    let flow = resolver(|rng, _| hit_or_miss(rng, 0.5));
    let (found, _) = explain_with(Context(&explanation), &flow, None).unwrap();
    assert_eq!(
        text(&found.findings),
        "1 answered 75.0% of 400 lookups from its cache. At the median, hits took 0.250 ms and misses took 40.0 ms."
    );
}

#[test]
fn a_server_that_recovered_did_not_stay_slow() {
    let told = |end| {
        text(
            &explain(&slow_during(1, 1000.0..end), None)
                .unwrap()
                .findings,
        )
    };
    assert!(told(3600.0).contains("stayed so"));
    assert!(told(2000.0).contains("and then back to") && !told(2000.0).contains("became"));
    assert!(told(3580.0).contains("became slower") && !told(3580.0).contains("stayed"));
}

#[test]
fn a_slow_incident_explains_a_shift_but_loss_or_another_time_does_not() {
    for (kind, spell, is_explained) in [
        ("slow", 1000.0..2000.0, true),
        ("lossy", 1000.0..2000.0, false),
        ("slow", 2500.0..3000.0, false),
    ] {
        let explanation = zone_with(kind);
        let (found, left) =
            explain_with(Context(&explanation), &slow_during(1, spell), None).unwrap();
        assert_eq!(
            (found.findings.is_empty(), left),
            (is_explained, is_explained.into())
        );
        assert_eq!(found.shifts.len(), 2);
    }
}

#[test]
fn one_zones_servers_point_at_the_zone_unless_an_incident_has_said_so() {
    let told = |kind| {
        let mut shifts: Vec<_> = [1, 2]
            .into_iter()
            .flat_map(|seed| {
                explain(&slow_during(seed, 1000.0..3600.0), None)
                    .unwrap()
                    .shifts
            })
            .collect();
        text(&find_common_paths_with(
            Context(&zone_with(kind)),
            &mut shifts,
            &mut [],
            3600.0,
        ))
    };
    assert!(told("lossy").starts_with("2 servers of shop.example became slower together"));
    assert_eq!(told("slow"), "");
}
