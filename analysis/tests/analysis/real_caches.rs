//! Each way in which real caches depart from the model gives the right value, the right caveat, or both.

use dnsvane_analysis::freshness::FreshnessRow;
use dnsvane_synth::cache::{History, Law, Model, Until};

use crate::observe::Vantage::{self, Both, Client, Upstream};
use crate::observe::observe;

fn usual() -> Model {
    Model {
        update_interval: 200.0,
        ttl: (60, 60),
        rounds_up: true,
        until: Until::Downloads(1500),
        ..Model::default()
    }
}

/// All but `fixed_ttl`, which says nothing about the cache.
fn caveats(row: &FreshnessRow) -> Vec<&str> {
    row.caveats
        .iter()
        .map(|caveat| &**caveat)
        .filter(|caveat| *caveat != "fixed_ttl")
        .collect()
}

/// The interval must cover the truth, and the estimate lie within `tolerance` of it.
#[track_caller]
fn check(history: &History, vantage: Vantage, caveat: Option<&str>, tolerance: f64) {
    let row = observe(history, vantage);
    let truth = history.freshness();
    let context = format!(
        "{vantage:?}: {} ({} to {}) against {truth}, {:?}",
        row.freshness, row.freshness_low, row.freshness_high, row.caveats
    );
    assert!(
        (row.freshness - truth).abs() <= tolerance
            && (row.freshness_low..=row.freshness_high).contains(&truth),
        "{context}"
    );
    assert_eq!(caveats(&row), Vec::from_iter(caveat), "{context}");
}

#[test]
fn prefetch() {
    let history = Model {
        prefetch: true,
        ..usual()
    }
    .run(1);
    for vantage in [Upstream, Client, Both] {
        check(&history, vantage, Some("prefetch"), 0.015);
        assert!(
            (observe(&history, vantage).hit_rate.unwrap() - history.hit_rate()).abs() < 0.005,
            "{vantage:?}"
        );
    }
}

#[test]
fn a_capped_ttl() {
    let history = Model {
        ttl: (3600, 3600),
        ttl_cap: 40,
        ..usual()
    }
    .run(2);
    check(&history, Upstream, Some("capped_ttl"), 0.015);
    check(&history, Both, Some("capped_ttl"), 0.015);
    check(&history, Client, None, 0.015);
    // Here what is left of the cap is also about what is left of the copy before.
    check(
        &Model {
            ttl: (20, 20),
            ttl_cap: 10,
            ..usual()
        }
        .run(2),
        Both,
        Some("capped_ttl"),
        0.015,
    );
}

#[test]
fn serve_stale() {
    let history = Model {
        serve_stale: true,
        rate: 0.2,
        ..usual()
    }
    .run(3);
    check(&history, Both, Some("serve_stale"), 0.015);
    check(&history, Client, Some("serve_stale"), 0.03);
}

#[test]
fn an_address_pool() {
    let history = Model {
        pool: Some(4),
        ..usual()
    }
    .run(4);
    assert_eq!(
        history.freshness(),
        1.0,
        "every answer from a pool is valid"
    );

    for vantage in [Upstream, Client, Both] {
        let row = observe(&history, vantage);
        assert_eq!(caveats(&row), ["pool"], "{vantage:?}");
        assert_eq!(row.update_interval_s, None, "{vantage:?}");
        assert_eq!(row.advised_ttl_s, None, "{vantage:?}");

        assert_eq!(
            (row.behaviour.as_deref(), row.pool_size),
            (Some("pool"), Some(4))
        );
        assert!(
            row.freshness_low > 0.99 && row.freshness_high > 0.9999,
            "{row:?}"
        );
        assert!(
            row.freshness_em < 0.7,
            "the paper takes rotation for change"
        );
    }
}

#[test]
fn several_caches_behind_one_address() {
    let history = Model {
        caches: 4,
        ..usual()
    }
    .run(5);
    check(&history, Client, Some("several_caches"), 0.015);
    check(&history, Both, Some("several_caches"), 0.015);
    check(&history, Upstream, Some("early_downloads"), 0.03);
}

#[test]
fn a_gap_in_the_capture() {
    let mut history = usual().run(6);
    history
        .exchanges
        .retain(|exchange| !(30_000.0..36_000.0).contains(&exchange.time));
    for vantage in [Upstream, Client, Both] {
        check(&history, vantage, Some("capture_gaps"), 0.015);
    }
}

#[test]
fn bursty_clients() {
    // Short bursts meet young copies, so far fewer replies are stale than a Poisson rate would suggest.
    let history = Model {
        bursts: Some((5.0, 150.0)),
        rate: 5.0,
        law: Law::Exponential,
        ..usual()
    }
    .run(7);
    check(&history, Client, None, 0.01);
    check(&history, Both, None, 0.01);
    let history = Model {
        bursts: Some((400.0, 400.0)),
        ..usual()
    }
    .run(8);
    check(&history, Upstream, Some("bursty_clients"), 0.1);
}

#[test]
fn a_capture_that_starts_in_a_copys_last_second() {
    let mut history = Model {
        rounds_up: true,
        rate: 20.0,
        until: Until::Downloads(20),
        ..usual()
    }
    .run(1);
    let last_second = history
        .exchanges
        .iter()
        .position(|exchange| exchange.ttl == 0)
        .unwrap();
    history.exchanges.drain(..last_second);
    assert_eq!(observe(&history, Client).downloads, 20);
}
