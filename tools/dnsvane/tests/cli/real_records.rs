//! Freshness on the kinds of record and resolver that the paper's model leaves out.

use dnsvane_synth::cache::exponential;
use dnsvane_synth::packet::at;
use dnsvane_synth::{Capture, Dns, Rng, rng};
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::freshness::sorted_cells;
use crate::support::{Sandbox, cells, number};

const NAME: &str = "www.example";
const SERVERS: [&str; 2] = ["198.51.100.1:53", "198.51.100.2:53"];

/// A source whose value is the number of its updates so far. They come at random times.
struct Source(Vec<f64>);

impl Source {
    fn new(mean_gap: f64, rng: &mut Rng) -> Self {
        let mut time = 0.0;
        Self(
            (0..1000)
                .map(|_| (time += mean_gap * exponential(rng), time).1)
                .collect(),
        )
    }

    fn at(&self, time: f64) -> u32 {
        self.0.partition_point(|&update| update <= time) as u32
    }
}

fn download(capture: &mut Capture, time: f64, server: &str, fill: impl FnOnce(Dns) -> Dns) {
    let query = Dns::query(time as u16, NAME, 1).clear(Dns::RD);
    capture.exchange(
        (time, 0.001),
        at("192.0.2.53:50000"),
        at(server),
        &query,
        &fill(query.authoritative()),
    );
}

fn reply(capture: &mut Capture, time: f64, fill: impl FnOnce(Dns) -> Dns) {
    let query = Dns::query((time * 10.0) as u16, NAME, 1);
    capture.exchange(
        (time, 0.002),
        at("10.0.0.1:40000"),
        at("192.0.2.53:53"),
        &query,
        &fill(query.reply()),
    );
}

fn read(capture: Capture) -> Sandbox {
    let sandbox = Sandbox::with(&capture.sorted().pcap());
    sandbox.ok("read in.pcap -o out");

    // The meter takes its sightings from the wire, and `freshness` from the stored rows.
    let tables = || ["out/downloads", "out/freshness"].map(|table| sandbox.rows(table));
    let metered = tables();
    sandbox.ok("freshness out");
    assert!(tables() == metered);
    sandbox
}

/// Checks the estimate of the record of this type.
fn assert_near(sandbox: &Sandbox, rtype: &str, truth: f64) {
    let rows = sandbox.rows("out/freshness");
    let row = rows.iter().find(|row| row["rtype"] == rtype).unwrap();
    let interval = number(row, "freshness_low")..=number(row, "freshness_high");
    assert!(
        (number(row, "freshness") - truth).abs() < 0.05 && interval.contains(&truth),
        "{truth}: {row:?}"
    );
}

/// A cache that keeps two of twelve members for 10 s. Returns the true freshness too.
fn pool(replacements_apart: f64) -> (Sandbox, f64) {
    let mut rng = rng(1);
    let source = Source::new(replacements_apart, &mut rng);
    let mut pools = vec![(0..12).collect::<Vec<u32>>()];
    for new in 12..1012 {
        let mut members = pools[pools.len() - 1].clone();
        members[rng.random_range(0..12)] = new;
        pools.push(members);
    }

    let (mut capture, mut fresh) = (Capture::default(), 0.0);
    for start in (0..6000).step_by(10).map(f64::from) {
        let drawn = pools[source.at(start) as usize]
            .sample(&mut rng, 2)
            .collect::<Vec<_>>();
        for age in 0..10 {
            let time = start + f64::from(age);
            let add = |response: Dns, member: &&u32| {
                response.address(NAME, 10 - age, member.to_be_bytes())
            };
            reply(&mut capture, time, |response| {
                drawn.iter().fold(response, add)
            });
            fresh += f64::from(
                drawn
                    .iter()
                    .all(|member| pools[source.at(time) as usize].contains(member)),
            );
        }
    }
    (read(capture), fresh / 6000.0)
}

#[test]
fn a_pool_that_keeps_its_members_is_fresh_and_gets_no_advice() {
    let (sandbox, _) = pool(1e9);
    assert_eq!(
        sorted_cells(&sandbox, "behaviour pool_size advised_ttl_s advice"),
        ["pool 12 null null"]
    );
    assert!(number(&sandbox.rows("out/freshness")[0], "freshness") > 0.999);
    sandbox
        .ok("freshness out")
        .shows("No record is shown to have been served stale");
}

#[test]
fn a_pool_is_stale_once_a_member_is_withdrawn() {
    let (sandbox, truth) = pool(15.0);
    assert!(truth < 0.97);
    assert_eq!(sorted_cells(&sandbox, "behaviour"), ["pool"]);
    assert_near(&sandbox, "A", truth);
}

fn two_servers(lag: f64) -> Sandbox {
    let (mut capture, mut rng) = (Capture::default(), rng(2));
    let source = Source::new(60.0, &mut rng);
    for time in (0..6000).step_by(5).map(f64::from) {
        let server = rng.random_range(0..2);
        let value = source.at(time - lag * server as f64);
        download(&mut capture, time, SERVERS[server], |response| {
            response.address(NAME, 4, value.to_be_bytes())
        });
    }
    read(capture)
}

#[test]
fn a_lagging_secondary_is_named_with_its_lag() {
    let sandbox = two_servers(20.0);
    let rows = sandbox.rows("out/freshness");
    assert_eq!(
        cells(&rows, "behaviour lagging_server advice_for advised_ttl_s"),
        ["changing 198.51.100.2 zone_owner null"]
    );
    assert!((number(&rows[0], "lag_low_s")..number(&rows[0], "lag_high_s")).contains(&20.0));
    sandbox
        .ok("freshness out")
        .shows("The server 198.51.100.2 is about");

    assert_eq!(
        sorted_cells(&two_servers(0.0), "behaviour lagging_server"),
        ["changing null"]
    );
}

/// What a client sees of a cache with a TTL of 20 s.
struct Cache {
    /// A hit with less than so many seconds left starts a download.
    prefetch: f64,
    /// The TTL of a reply from an expired copy, if the cache gives those.
    expired_ttl: Option<u32>,
    mean_gap: f64,
}

impl Cache {
    /// Returns the true freshness too.
    fn serve(&self, fill: impl Fn(Dns, u32, u32) -> Dns) -> (Sandbox, f64) {
        let (mut capture, mut rng) = (Capture::default(), rng(3));
        let source = Source::new(40.0, &mut rng);
        let (mut time, mut expiry, mut value, mut fresh) = (0.0, 20.0, 0, 0.0);
        for _ in 0..4000 {
            time += 0.01 + self.mean_gap * exponential(&mut rng);
            if time >= expiry && self.expired_ttl.is_none() {
                (expiry, value) = (time + 20.0, source.at(time));
            }
            let ttl = self
                .expired_ttl
                .filter(|_| time >= expiry)
                .unwrap_or((expiry - time).ceil() as u32);
            reply(&mut capture, time, |response| fill(response, ttl, value));
            fresh += f64::from(value == source.at(time));
            if expiry - time < self.prefetch {
                (expiry, value) = (time + 20.0, source.at(time));
            }
        }
        (read(capture), fresh / 4000.0)
    }
}

fn address(response: Dns, ttl: u32, value: u32) -> Dns {
    response.address(NAME, ttl, value.to_be_bytes())
}

#[test]
fn expired_replies_are_known_without_an_extended_error() {
    for expired_ttl in [Some(30), Some(1)] {
        let (sandbox, truth) = Cache {
            prefetch: 0.0,
            expired_ttl,
            mean_gap: 8.0,
        }
        .serve(address);
        assert_near(&sandbox, "A", truth);
        let row = &sandbox.rows("out/freshness")[0];
        assert!(row["caveats"].contains("serve_stale"), "{row:?}");
        assert!(row["advised_ttl_s"] == "null" || number(row, "advised_ttl_s") < 20.0);
    }
}

#[test]
fn a_prefetch_just_before_expiry_is_no_capped_ttl() {
    let (sandbox, truth) = Cache {
        prefetch: 2.0,
        expired_ttl: None,
        mean_gap: 0.5,
    }
    .serve(address);
    assert_near(&sandbox, "A", truth);
    let caveats = &sandbox.rows("out/freshness")[0]["caveats"];
    assert!(
        caveats.contains("prefetch") && !caveats.contains("capped_ttl"),
        "{caveats}"
    );
}

#[test]
fn an_alias_that_changes_is_found_from_the_clients_side() {
    let (sandbox, truth) = Cache {
        prefetch: 0.0,
        expired_ttl: None,
        mean_gap: 2.0,
    }
    .serve(|response, ttl, value| {
        let target = format!("edge{value}.cdn.example");
        response
            .alias(NAME, ttl, &target)
            .address(&target, 3600, [10; 4])
    });
    assert_near(&sandbox, "CNAME", truth);
    sandbox
        .ok("freshness out --name www.example")
        .shows("www.example CNAME at 192.0.2.53");
}

#[test]
fn the_scope_of_the_response_decides_which_subnets_share_a_record() {
    let mut capture = Capture::default();
    for step in 0..60 {
        download(
            &mut capture,
            f64::from(step) * 10.0,
            SERVERS[0],
            |response| {
                response
                    .client_subnet([10, 0, step], 16)
                    .address(NAME, 9, [10; 4])
            },
        );
    }
    assert_eq!(
        sorted_cells(&read(capture), "client_subnet downloads"),
        ["10.0.0.0/16 60"]
    );
}

#[test]
fn the_capture_that_would_do_is_longer_than_the_one_at_hand() {
    let mut capture = Capture::default();
    for time in [0.0, 2.0, 4.0] {
        download(&mut capture, time, SERVERS[0], |response| {
            response.address(NAME, 1, [10; 4])
        });
    }
    reply(&mut capture, 65.0, |response| response.rcode(2));
    let totals = read(capture).ok("freshness out --json").json();
    assert!(totals["capture_needed_s"].as_u64().unwrap() > 65);
}

#[test]
fn a_busy_record_is_cut_at_the_same_place_with_any_number_of_threads() {
    let mut capture = Capture::default();
    for step in 0..70_000 {
        let time = f64::from(step) / 10.0;
        reply(&mut capture, time, |response| {
            address(response, 20 - step / 10 % 20, step / 700)
        });
    }
    let sandbox = read(capture);
    let with = |threads: u8| {
        sandbox
            .ok(&format!(
                "freshness out --memory 64MiB --threads {threads} --json"
            ))
            .json()
    };
    let alone = with(1);
    assert!(alone["overflow_sightings"].as_u64().unwrap() > 0);
    assert_eq!(alone, with(4));
}
