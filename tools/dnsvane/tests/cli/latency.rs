//! `dnsvane latency` on the demo, whose servers' behaviour is known.

use crate::support::{Sandbox, cells, demo, number};
use crate::traffic::mixed;

fn medians(sandbox: &Sandbox, server: &str) -> Vec<f64> {
    let modes = sandbox.rows("out/modes");
    let mut medians: Vec<f64> = modes
        .iter()
        .filter(|row| row["server"] == server)
        .map(|row| number(row, "median_ms").round())
        .collect();
    medians.sort_by(f64::total_cmp);
    medians
}

#[test]
fn it_finds_the_modes_the_shifts_and_their_common_path() {
    let sandbox = demo();
    sandbox.ok("read in.pcap -o out --interval 1m");
    sandbox.ok("latency out");
    let run = sandbox
        .ok("latency out")
        .shows("198.51.100.20 (")
        .shows("has 2 modes");
    run.shows("lookups from its cache. At the median, hits took 0.2")
        .shows("2 servers became slower together");
    assert_eq!(
        [
            medians(&sandbox, "198.51.100.20"),
            medians(&sandbox, "2001:db8:53::1")
        ],
        [[42.0, 54.0], [17.0, 77.0]]
    );
    let shifts = sandbox.rows("out/shifts");
    assert_eq!(cells(&shifts, "group"), ["1", "1"]);
    assert!(
        shifts
            .iter()
            .all(|row| (number(row, "time") / 1e6 - 1_767_270_300.0).abs() < 60.0)
    );

    std::fs::remove_dir_all(sandbox.path("out/transactions")).unwrap();
    sandbox
        .ok("latency out")
        .shows("explained from `flows`, with 2 shifts")
        .shows("or, if it is a resolver, cache hits and misses");
    assert_eq!(medians(&sandbox, "198.51.100.20"), [42.0, 54.0]);
}

#[test]
fn too_few_values_give_no_finding() {
    let sandbox = Sandbox::with(&mixed().pcap());
    sandbox.ok("read in.pcap -o out");
    sandbox
        .ok("latency out")
        .shows("No server can be explained. 2 servers had fewer than 50 response times");
    assert!(sandbox.rows("out/modes").is_empty() && sandbox.tree("out/modes").len() == 2);
}
