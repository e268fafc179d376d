//! `dnsvane replicate`, on the load of the CoDoNS paper.

use dnsvane_synth::resolver::{serve, zipf};
use serde_json::Value;

use crate::support::{Sandbox, demo};

fn by_method<'a>(rows: &'a Value, method: &str) -> &'a Value {
    rows.as_array()
        .unwrap()
        .iter()
        .find(|row| row["method"] == method)
        .unwrap()
}

#[test]
fn beehive_meets_its_target_beats_passive_caching_and_survives_failures() {
    let sandbox = Sandbox::with(&serve(zipf(400_000, 40_960, 0.91, 86_400.0), 3600).0.pcap());
    sandbox.ok("read in.pcap -o out --no-freshness");
    let result = sandbox
        .ok("replicate out --nodes 1024 --target-hops 0.5 --fail-nodes 20% --json")
        .json();
    let value = |method: &str, column: &str| {
        by_method(&result["plans"], method)[column]
            .as_f64()
            .unwrap()
    };
    let [beehive, passive, none] =
        ["beehive", "passive", "none"].map(|method| value(method, "mean_hops"));
    println!("hops: Beehive {beehive:.2}, passive {passive:.2}, none {none:.2}");
    assert!((result["zipf"]["alpha"].as_f64().unwrap() - 0.91).abs() < 0.02);
    assert!(
        (beehive - 0.5).abs() <= 0.1
            && beehive < passive
            && passive < none
            && (2.0..3.0).contains(&none)
    );
    assert!(value("optimal", "records_per_node") <= value("beehive", "records_per_node"));
    for method in ["beehive", "passive", "none"] {
        assert_eq!(by_method(&result["recoveries"], method)["lost_lookups"], 0);
    }
    assert!(by_method(&result["recoveries"], "beehive")["recovery_s"].is_number());
    assert_eq!(
        Some(sandbox.rows("out/replication_levels").len() as u64),
        result["names"].as_u64()
    );
}

#[test]
fn a_flash_crowd_is_spread_and_what_cannot_be_helped_is_counted() {
    let sandbox = demo();
    sandbox.ok("read in.pcap -o out");
    let result = sandbox
        .ok("replicate out --flash-crowd --local shop.example --json")
        .json();
    let is_last_of =
        |method| move |row: &&Value| row["method"] == method && row["lookups"].as_u64() > Some(50);
    let load = |method| {
        result["timeline"]
            .as_array()
            .unwrap()
            .iter()
            .rfind(is_last_of(method))
            .unwrap()["busiest_node_share"]
            .as_f64()
            .unwrap()
    };
    assert!(load("beehive") < 0.1 && load("none") > 0.35);
    assert!(
        ["short_ttl", "local", "negative"]
            .iter()
            .all(|share| result["shares"][share].as_f64() > Some(0.01))
    );
    sandbox
        .run("replicate out --local example")
        .exits(1)
        .warns("can be replicated");
}
