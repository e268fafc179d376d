//! `dnsvane cache`, on synthetic traces.

use dnsvane_synth::cache::{Kind, Model, Until};
use dnsvane_synth::packet::at;
use dnsvane_synth::resolver::{Resolver, serve, zipf};
use dnsvane_synth::{Capture, Dns, rng};
use rand::RngExt;
use rand::seq::SliceRandom;
use serde_json::Value;

use crate::support::{Sandbox, cells};
use crate::traffic::cached;

fn metered(capture: &Capture) -> Sandbox {
    let sandbox = Sandbox::with(&capture.pcap());
    sandbox.ok("read in.pcap -o out --no-freshness");
    sandbox
}

fn plan<'a>(result: &'a Value, policy: &str, capacity: Option<u64>) -> &'a Value {
    let plans = result["plans"].as_array().unwrap();
    plans
        .iter()
        .find(|plan| plan["policy"] == policy && plan["capacity"].as_u64() == capacity)
        .unwrap()
}

fn hit_rate(result: &Value, policy: &str, capacity: Option<u64>) -> f64 {
    plan(result, policy, capacity)["hit_rate"].as_f64().unwrap()
}

/// Loads of 200 pages, each a name and then three more.
fn pages() -> Vec<(f64, u16, String)> {
    let mut rng = rng(1);
    let load = |number: u32| {
        let (site, client) = (rng.random_range(0..200), rng.random_range(0..500));
        (0..4).map(move |part| {
            (
                f64::from(number) + f64::from(part.min(1)) * 0.3 + f64::from(part) * 0.01,
                client,
                format!("p{part}.site{site}.example"),
            )
        })
    };
    (0..6000).flat_map(load).collect()
}

#[test]
fn the_model_reproduces_the_cache_and_the_policies_rank_as_known() {
    let (capture, truth) = serve(zipf(40_000, 3000, 0.9, 2000.0), 120);
    let sandbox = metered(&capture);
    let result = sandbox
        .ok("cache out --capacity 100,unlimited --json")
        .json();
    let [observed, lru, prefetch, triage] = ["observed", "lru", "lru+prefetch", "lru+triage_mean"]
        .map(|policy| hit_rate(&result, policy, None));
    assert!(
        (observed - truth).abs() < 0.005 && (lru - truth).abs() < 0.005,
        "{observed} and {lru} against {truth}"
    );
    assert!(lru < prefetch && prefetch < triage);
    assert!(
        plan(&result, "lru+triage_mean", None)["upstream_queries"].as_u64()
            > Some(
                plan(&result, "lru", None)["upstream_queries"]
                    .as_u64()
                    .unwrap()
            )
    );
    let [fifo, small_lru, s3fifo] =
        ["fifo", "lru", "s3fifo"].map(|policy| hit_rate(&result, policy, Some(100)));
    assert!(fifo < small_lru && small_lru < s3fifo && s3fifo < lru);

    assert_eq!(
        sandbox
            .ok("cache out --capacity 100,unlimited --json --threads 1")
            .json(),
        result
    );
    sandbox
        .ok("cache out --capacity unlimited --policy lru+prefetch")
        .shows("prefetch: yes");
    let mut stored = cells(&sandbox.rows("out/cache_plans"), "policy");
    stored.sort();
    assert_eq!(stored, ["lru", "lru+prefetch", "observed"]);
}

#[test]
fn where_ttls_vary_the_model_foretells_the_load_of_prefetching() {
    let model = Model {
        ttl: (10, 190),
        rate: 0.3,
        until: Until::Seconds(1e5),
        rounds_up: true,
        ..Model::default()
    };
    let replay = |model: &Model| {
        let mut capture = Capture::default();
        cached(
            &mut capture,
            "www.example",
            model,
            &[Kind::Reply],
            "192.0.2.53:50000",
        );
        metered(&capture.sorted())
            .ok("cache out --capacity unlimited --policy prefetch,triage_mean --json")
            .json()
    };
    let (plain, prefetching) = (
        replay(&model),
        replay(&Model {
            prefetch: true,
            ..model
        }),
    );
    let upstream = |result, policy| {
        plan(result, policy, None)["upstream_queries"]
            .as_f64()
            .unwrap()
    };
    let (foretold, real) = (
        upstream(&plain, "lru+prefetch"),
        upstream(&prefetching, "observed"),
    );
    println!("{foretold} against {real}");
    assert!(
        (foretold / real - 1.0).abs() < 0.06,
        "{foretold} against {real}"
    );
    assert!(upstream(&plain, "lru+triage_mean") > upstream(&plain, "lru"));
}

#[test]
fn prediction_gains_on_pages_and_not_once_their_names_are_shuffled() {
    let gain = |queries| {
        let result = metered(&serve(queries, 30).0)
            .ok("cache out --capacity unlimited --policy predict --json")
            .json();
        hit_rate(&result, "lru+predict", None) - hit_rate(&result, "lru", None)
    };
    let mut names: Vec<_> = pages().into_iter().map(|query| query.2).collect();
    names.shuffle(&mut rng(2));
    let shuffled = pages()
        .into_iter()
        .zip(names)
        .map(|((time, client, _), name)| (time, client, name))
        .collect();
    let (in_order, shuffled) = (gain(pages()), gain(shuffled));
    println!("prediction gains {in_order:.3} in order and {shuffled:.4} shuffled");
    assert!(in_order > 0.4 && shuffled.abs() < 0.003);
}

#[test]
fn one_time_names_are_learned_blamed_and_kept_out() {
    let (mut queries, mut rng) = (zipf(12_000, 300, 0.6, 600.0), rng(3));
    // They are under every published threshold, so only a trained model can tell them.
    queries.extend((0..12_000).map(|number| {
        (
            f64::from(number) / 20.0,
            1,
            format!("{:016x}.beacon.example", rng.random::<u64>()),
        )
    }));
    let sandbox = metered(&serve(queries, 600).0);
    let run = |flags: &str| {
        sandbox
            .ok(&format!(
                "cache out --capacity 300 --policy lru,thresholds,tree,forest --json {flags}"
            ))
            .json()
    };
    let (trained_here, given) = (
        run("--save-one-time-model model.json"),
        run("--one-time-model model.json"),
    );
    let gain =
        |result, policy| hit_rate(result, policy, Some(300)) - hit_rate(result, "lru", Some(300));
    assert!(gain(&trained_here, "lru+thresholds") == 0.0 && gain(&trained_here, "lru+tree") > 0.1);
    assert!(
        gain(&given, "lru+forest") > gain(&trained_here, "lru+forest"),
        "the first third is only for training"
    );
    let forest = trained_here["one_time"]["errors"]
        .as_array()
        .unwrap()
        .last()
        .unwrap();
    assert!(
        forest["rule"] == "forest"
            && forest["missed"]["share"] == 0.0
            && forest["wrongly_refused"]["share"] == 0.0
    );
    assert_eq!(
        trained_here["one_time"]["domains"][0]["domain"],
        "beacon.example"
    );
    sandbox
        .run("cache out --one-time-model in.pcap")
        .exits(1)
        .warns("in.pcap");
}

#[test]
fn a_trace_that_cannot_be_judged_is_told_so() {
    let (mut upstream, query) = (
        Capture::default(),
        Dns::query(1, "a.example", 1).clear(Dns::RD),
    );
    upstream.exchange(
        (0.0, 0.02),
        at("192.0.2.53:4000"),
        at("198.51.100.1:53"),
        &query,
        &query.authoritative(),
    );
    metered(&upstream)
        .run("cache out")
        .exits(1)
        .warns("has no client side");
    metered(&serve(zipf(20, 5, 0.9, 10.0), 60).0)
        .run("cache out")
        .exits(1)
        .warns("too short to judge");
    let brief = metered(&serve(zipf(500, 50, 0.9, 10.0), 3600).0);
    brief
        .ok("cache out")
        .shows("too short to judge expiry and prefetching");
    brief.run("cache out --policy lru+fifo").exits(2);
}

/// The result for a resolver that gets 3,000 queries in ten minutes, and its true hit rate.
fn assessed(resolver: Resolver) -> (Value, f64) {
    let (capture, truth) = resolver.serve(zipf(3000, 60, 0.9, 600.0));
    let result = metered(&capture)
        .ok("cache out --capacity unlimited --policy lru --json")
        .json();
    (result, truth)
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[track_caller]
fn assert_reproduces(result: &Value, truth: f64) {
    let group = &result["groups"][0];
    let (observed, modelled) = (
        number(&group["hit_rate"]),
        number(&group["modelled_hit_rate"]),
    );
    assert!(
        (observed - truth).abs() < 0.01 && (modelled - truth).abs() < 0.02,
        "{truth}: {group:#}"
    );
}

fn advice(result: &Value) -> String {
    result["groups"][0]["changes"].to_string()
}

#[test]
fn a_resolvers_own_policy_is_the_baseline_and_is_not_advised_again() {
    let cases = [
        (None, None, "lru"),
        (Some(8), None, "lru+prefetch"),
        (Some(2), None, "lru+prefetch_bind"),
        (Some(5), None, "lru+prefetch_knot"),
        (None, Some(30), "lru+stale"),
        (None, Some(0), "lru+stale"),
        (Some(8), Some(1), "lru+prefetch+stale"),
    ];
    for (prefetch, expired_ttl, policy) in cases {
        let (result, truth) = assessed(Resolver {
            prefetch,
            expired_ttl,
            ..Resolver::plain(80)
        });
        assert_eq!(result["trust"]["policy"], policy);
        assert_reproduces(&result, truth);
        let advice = advice(&result);
        assert_eq!(
            advice.contains("prefetch: yes"),
            policy == "lru",
            "{policy}: {advice}"
        );
        assert!(
            expired_ttl.is_none() || !advice.contains("Serve expired"),
            "{advice}"
        );
        assert!(!advice.contains("more room"), "{advice}");
    }
}

#[test]
fn unseen_clients_are_allowed_for_and_not_taken_for_prefetching() {
    let (capture, truth) = Resolver {
        seen_clients: 200,
        ..Resolver::plain(20)
    }
    .serve(zipf(15_000, 200, 0.9, 600.0));
    let sandbox = metered(&capture);
    let result = sandbox
        .ok("cache out --capacity unlimited --policy lru --json")
        .json();
    assert_reproduces(&result, truth);
    assert_eq!(result["trust"]["policy"], "lru");
    assert!(number(&result["groups"][0]["cold_hit_rate"]) < truth - 0.1);
}

#[test]
fn a_forwarded_query_counts_once_and_links_find_the_slow_hits() {
    // Its hits take nearly as long as its misses.
    let busy = Resolver {
        forwards_to: Some("198.51.100.53:53"),
        hit: 0.1,
        ..Resolver::plain(20)
    };
    let (result, truth) = assessed(busy);
    assert_reproduces(&result, truth);
    assert_eq!(result["groups"][0]["is_linked"], true);
    assert!(result["resolvers"] == 1 && plan(&result, "observed", None)["queries"] == 3000);
    assert_eq!(
        result["forwarded_queries"],
        plan(&result, "observed", None)["upstream_queries"]
    );
}

#[test]
fn a_small_cache_is_told_from_several_behind_one_address() {
    let (small, _) = assessed(Resolver {
        capacity: 30,
        ..Resolver::plain(120)
    });
    assert!(advice(&small).contains("more room") && small["groups"][0]["caches"] == 1);

    let (split, truth) = assessed(Resolver {
        caches: 3,
        ..Resolver::plain(120)
    });
    assert!(!advice(&split).contains("more room") && split["groups"][0]["caches"] == 3);
    assert_reproduces(&split, truth);
}

#[test]
fn for_a_public_resolver_the_answer_is_a_local_cache() {
    let queries = zipf(3000, 60, 0.9, 600.0);
    let public = Resolver {
        address: "203.0.113.8:53",
        hit: 0.015,
        ..Resolver::plain(60)
    };
    let (capture, truth) = public.serve(queries);
    let sandbox = metered(&capture);
    let text = sandbox.ok("cache out").stdout;
    assert!(
        text.contains("forward-addr: 203.0.113.8")
            && !text.contains("dnsvane warm")
            && !text.contains("s3fifo")
    );

    // These are all of its clients, so a cache in front of it would take over its hits.
    let local = &sandbox
        .rows("out/cache_plans")
        .into_iter()
        .find(|row| row["policy"] == "local")
        .unwrap();
    assert!((local["hit_rate"].parse::<f64>().unwrap() - truth).abs() < 0.01);
    sandbox
        .ok("report out -o -")
        .shows("forward-addr: 203.0.113.8");
    sandbox.ok("cache out --grid").shows("s3fifo");
    sandbox
        .ok("cache out --resolver 203.0.113.8=203.0.113.9")
        .shows("dnsvane warm");
}

#[test]
fn quick_replies_with_a_full_ttl_widen_the_hit_rate_of_a_far_resolver() {
    let (client, resolver) = (at("10.0.0.1:5000"), at("203.0.113.8:53"));
    // Of every four names, two are aged hits, one is a slow miss, and one could be either.
    let mut capture = Capture::default();
    for id in 0..200_u16 {
        let aged = 100 + u32::from(id);
        let (wait, ttl) =
            [(0.02, aged), (0.02, aged), (0.2, 600), (0.02, 600)][usize::from(id % 4)];
        let name = format!("host{id}.example");
        let query = Dns::query(id, &name, 1);
        let reply = query.reply().address(&name, ttl, [192, 0, 2, 1]);
        capture.udp(id.into(), client, resolver, &query).udp(
            f64::from(id) + wait,
            resolver,
            client,
            &reply,
        );
    }
    let sandbox = metered(&capture);
    let group = &sandbox.ok("cache out --json").json()["groups"][0];
    assert_eq!(
        [
            number(&group["hit_rate"]),
            number(&group["highest_hit_rate"])
        ],
        [0.5, 0.75]
    );
    let words = sandbox.ok("cache out").stdout.replace('\n', " ");
    assert!(words.contains("the real rate is 75"), "{words}");
}
