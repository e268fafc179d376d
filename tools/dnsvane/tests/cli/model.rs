//! Random sequences of commands on two sensors. After each step the dataset holds what a simple model says.
//!
//! Each sensor has four captures, called blocks: two on one day and two on the next. In each, its resolver downloads
//! every name equally often. Scopes begin and end between blocks, so the model can count in whole blocks.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use dnsvane_analysis::Micros;
use dnsvane_synth::packet::at;
use dnsvane_synth::{Capture, Dns, Rng, rng, stamp};
use dnsvane_tables::{Dataset, Retention, Shard};
use rand::RngExt;

use crate::support::{Row, Sandbox, number};

const SENSORS: [&str; 2] = ["a", "b"];
const NAMES: [&str; 3] = ["one.example", "two.example", "three.example"];
const BLOCK_SECONDS: [f64; 5] = [0.0, 1000.0, 86_400.0, 87_400.0, 90_000.0];
const BLOCKS: usize = 4;
const FIRST_OF_SECOND_DAY: usize = 2;
/// Of one name in one block. Each comes with two client queries.
const DOWNLOADS: usize = 24;
const ZONE_SERVER: &str = "198.51.100.1";

type Sensor = &'static str;

fn capture(sensor: usize, block: usize) -> Vec<u8> {
    let resolver = SocketAddr::from(([192, 0, 2, 53 + sensor as u8], 53));
    let mut capture = Capture::default();
    for (id, name) in (0..).zip(NAMES.iter().cycle().take(NAMES.len() * DOWNLOADS)) {
        let time = BLOCK_SECONDS[block] + 1.0 + f64::from(id) * 11.0;
        let address = [203, 0, 113, id as u8 / 12];
        let query = Dns::query(id, name, 1);
        let upstream = query.clone().clear(Dns::RD);
        let fetched = upstream.authoritative().address(name, 30, address);
        let (outgoing, zone) = (
            SocketAddr::new(resolver.ip(), 2000 + id),
            at(&format!("{ZONE_SERVER}:53")),
        );
        capture.exchange((time + 0.001, 0.02), outgoing, zone, &upstream, &fetched);
        for (after, rtt, ttl) in [(0.0, 0.022, 30), (3.0, 0.0002, 27)] {
            let reply = query.reply().address(name, ttl, address);
            capture.exchange(
                (time + after, rtt),
                at("10.0.0.1:4000"),
                resolver,
                &query,
                &reply,
            );
        }
    }
    capture.sorted().pcap()
}

fn start_of(block: usize) -> Micros {
    Micros::from_nanos(stamp(BLOCK_SECONDS[block]))
}

fn block_of(row: &Row, column: &str) -> usize {
    (0..BLOCKS)
        .rfind(|&block| start_of(block).0 as f64 <= number(row, column))
        .unwrap()
}

/// The first block and the last.
type Window = (usize, usize);

/// What a dataset holds. Every list is sorted.
#[derive(Clone, Debug, Default, PartialEq)]
struct State {
    runs: Vec<(Sensor, usize)>,
    downloads: Vec<(Sensor, usize, &'static str)>,
    /// With the number of downloads behind each.
    estimates: Vec<(Sensor, Window, &'static str, usize)>,
    modes: Vec<(Sensor, Window)>,
    /// No sensor stands for both.
    cache_plans: Vec<(Option<Sensor>, Window)>,
    replication_plans: Vec<(Option<Sensor>, Window)>,
}

#[derive(Clone, Debug)]
struct Scope {
    sensor: Option<Sensor>,
    blocks: Range<usize>,
    shard: Option<Shard>,
}

impl Scope {
    fn of_sensor(sensor: Sensor, blocks: Range<usize>) -> Self {
        Self {
            sensor: Some(sensor),
            blocks,
            shard: None,
        }
    }

    fn random(rng: &mut Rng) -> Self {
        let first = rng.random_range(0..BLOCKS);
        let part = first..rng.random_range(first..BLOCKS) + 1;
        Self {
            sensor: SENSORS.get(rng.random_range(0..4)).copied(),
            blocks: if rng.random_bool(0.5) {
                part
            } else {
                0..BLOCKS
            },
            shard: None,
        }
    }

    fn flags(&self) -> String {
        let mut flags = Vec::new();
        flags.extend(self.sensor.map(|sensor| format!("--sensor {sensor}")));
        flags.extend(
            self.shard
                .map(|shard| format!("--shard {}/{} -o out", shard.part, shard.parts)),
        );
        if self.blocks != (0..BLOCKS) {
            flags.push(format!(
                "--from {} --to {}",
                start_of(self.blocks.start),
                start_of(self.blocks.end)
            ));
        }
        flags.join(" ")
    }

    fn holds(&self, sensor: Option<Sensor>, (first, last): Window) -> bool {
        (self.sensor.is_none() || self.sensor == sensor)
            && self.blocks.contains(&first)
            && self.blocks.contains(&last)
    }

    fn has_name(&self, name: &str) -> bool {
        self.shard.is_none_or(|shard| shard.holds(name))
    }
}

fn window_around(runs: &[(Sensor, usize)]) -> Window {
    let blocks = || runs.iter().map(|run| run.1);
    (blocks().min().unwrap(), blocks().max().unwrap())
}

impl State {
    fn selected(&self, scope: &Scope) -> Vec<(Sensor, usize)> {
        let is_selected =
            |&(sensor, block): &(Sensor, usize)| scope.holds(Some(sensor), (block, block));
        self.runs.iter().copied().filter(is_selected).collect()
    }

    fn freshness(&mut self, scope: &Scope) {
        self.downloads.retain(|&(sensor, block, name)| {
            !(scope.holds(Some(sensor), (block, block)) && scope.has_name(name))
        });
        self.estimates.retain(|&(sensor, window, name, _)| {
            !(scope.holds(Some(sensor), window) && scope.has_name(name))
        });
        for runs in self.selected(scope).chunk_by(|a, b| a.0 == b.0) {
            for name in NAMES.into_iter().filter(|name| scope.has_name(name)) {
                self.downloads
                    .extend(runs.iter().map(|&(sensor, block)| (sensor, block, name)));
                self.estimates
                    .push((runs[0].0, window_around(runs), name, runs.len() * DOWNLOADS));
            }
        }
    }

    fn latency(&mut self, scope: &Scope) {
        self.modes
            .retain(|&(sensor, window)| !scope.holds(Some(sensor), window));
        for runs in self.selected(scope).chunk_by(|a, b| a.0 == b.0) {
            self.modes.push((runs[0].0, window_around(runs)));
        }
    }

    fn plan(&mut self, command: &str, scope: &Scope) {
        let runs = self.selected(scope);
        let plans = if command == "cache" {
            &mut self.cache_plans
        } else {
            &mut self.replication_plans
        };
        plans.retain(|&(sensor, window)| !scope.holds(sensor, window));
        let only = Some(runs[0].0).filter(|&first| runs.iter().all(|run| run.0 == first));
        plans.push((only, window_around(&runs)));
    }

    fn forget_first_day(&mut self, sensor: Sensor) {
        let stays = |owner: Sensor, block: usize| owner != sensor || block >= FIRST_OF_SECOND_DAY;
        self.runs.retain(|run| stays(run.0, run.1));
        self.downloads
            .retain(|download| stays(download.0, download.1));
        self.estimates
            .retain(|&(owner, (_, last), ..)| stays(owner, last));
        self.modes.retain(|&(owner, (_, last))| stays(owner, last));
        for plans in [&mut self.cache_plans, &mut self.replication_plans] {
            plans.retain(|&(owner, (first, _))| stays(owner.unwrap_or(sensor), first));
        }
    }

    fn sorted(mut self) -> Self {
        self.runs.sort();
        self.downloads.sort();
        self.estimates.sort();
        self.modes.sort();
        self.cache_plans.sort();
        self.replication_plans.sort();
        self
    }

    fn stored(sandbox: &Sandbox) -> Self {
        let rows = |table: &str| sandbox.rows(&format!("out/{table}")).into_iter();
        let sensor = |row: &Row| SENSORS.into_iter().find(|sensor| row["sensor"] == *sensor);
        let name = |row: &Row| NAMES.into_iter().find(|name| row["name"] == *name).unwrap();
        let window = |row: &Row| (block_of(row, "window_start"), block_of(row, "window_end"));
        let plan = |row: Row| (sensor(&row), window(&row));

        let transactions =
            rows("transactions").map(|row| (sensor(&row).unwrap(), block_of(&row, "time")));
        let runs = in_groups_of(3 * NAMES.len() * DOWNLOADS, transactions);
        let listed = in_groups_of(
            1,
            rows("runs").map(|row| (sensor(&row).unwrap(), block_of(&row, "first_time"))),
        );
        assert_eq!(listed, runs);
        let queries: f64 = rows("flows").map(|row| number(&row, "queries")).sum();
        assert_eq!(queries as usize, runs.len() * 3 * NAMES.len() * DOWNLOADS);

        let downloads = rows("downloads")
            .map(|row| (sensor(&row).unwrap(), block_of(&row, "time"), name(&row)));
        let estimate = |row: Row| {
            (
                sensor(&row).unwrap(),
                window(&row),
                name(&row),
                number(&row, "downloads") as usize,
            )
        };
        let modes = rows("modes").filter(|row| row["server"] == ZONE_SERVER);
        let state = Self {
            runs,
            downloads: in_groups_of(DOWNLOADS, downloads),
            estimates: rows("freshness").map(estimate).collect(),
            modes: modes
                .map(|row| (sensor(&row).unwrap(), window(&row)))
                .collect(),
            cache_plans: rows("cache_plans")
                .filter(|row| row["policy"] == "observed")
                .map(plan)
                .collect(),
            replication_plans: rows("replication_plans")
                .filter(|row| row["method"] == "beehive")
                .map(plan)
                .collect(),
        };
        state.sorted()
    }
}

/// The distinct items, each of which must come exactly `size` times.
fn in_groups_of<T: Ord + Copy + std::fmt::Debug>(
    size: usize,
    items: impl Iterator<Item = T>,
) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.sort();
    for group in items.chunk_by(|a, b| a == b) {
        assert_eq!(group.len(), size, "{:?}", group[0]);
    }
    items.dedup();
    items
}

/// A command, and the states that it may leave.
fn random_step(state: &State, rng: &mut Rng) -> (String, Vec<State>) {
    let mut next = state.clone();
    let mut scope = Scope::random(rng);
    let sensor = SENSORS[rng.random_range(0..2)];
    let has_second_day = !state
        .selected(&Scope::of_sensor(sensor, FIRST_OF_SECOND_DAY..BLOCKS))
        .is_empty();
    let choice = if state.selected(&scope).is_empty() {
        0
    } else {
        rng.random_range(0..12)
    };
    let command = match choice {
        4..=6 => {
            scope.shard = rng.random_bool(0.3).then(|| Shard {
                part: rng.random_range(1..=2),
                parts: 2,
            });
            next.freshness(&scope);
            format!("freshness out {}", scope.flags())
        }
        7 => {
            next.latency(&scope);
            format!("latency out {}", scope.flags())
        }
        8 => {
            next.plan("cache", &scope);
            format!("cache out --policy lru {}", scope.flags())
        }
        9 => {
            next.plan("replicate", &scope);
            format!("replicate out --nodes 4 {}", scope.flags())
        }
        10 => "compact out".into(),
        11 if has_second_day => {
            next.forget_first_day(sensor);
            format!("retention {sensor}")
        }
        _ => {
            let block = rng.random_range(0..BLOCKS);
            let command = format!("read {sensor}{block} -o out --sensor {sensor}");
            if state.runs.contains(&(sensor, block)) {
                // Reading again changes nothing, but may pool that sensor's estimates anew.
                next.freshness(&Scope::of_sensor(sensor, 0..BLOCKS));
                return (command, vec![state.clone(), next.sorted()]);
            }
            next.runs.push((sensor, block));
            next.downloads
                .extend(NAMES.map(|name| (sensor, block, name)));
            next.estimates
                .extend(NAMES.map(|name| (sensor, (block, block), name, DOWNLOADS)));
            command
        }
    };
    (command, vec![next.sorted()])
}

#[test]
fn after_every_step_the_dataset_is_what_the_model_says() {
    let mut verbs = BTreeSet::new();
    for seed in 0..4 {
        let (sandbox, rng) = (Sandbox::new(), &mut rng(seed));
        for (index, sensor) in SENSORS.iter().enumerate() {
            for block in 0..BLOCKS {
                sandbox.write(&format!("{sensor}{block}"), &capture(index, block));
            }
        }

        let (mut state, mut history) = (State::default(), Vec::new());
        for step in 0..40 {
            let (command, mut allowed) = random_step(&state, rng);
            let kill_after = rng
                .random_bool(0.15)
                .then(|| Duration::from_micros(rng.random_range(0..40_000)));
            if let Some(sensor) = command.strip_prefix("retention ") {
                let mut retention =
                    Retention::new(&Dataset::open(&sandbox.path("out")).unwrap(), sensor);
                retention
                    .apply(
                        start_of(FIRST_OF_SECOND_DAY),
                        u64::MAX,
                        &format!("@trim{step}"),
                    )
                    .unwrap();
            } else if let Some(delay) = kill_after {
                let mut child = sandbox.command(&command).spawn().unwrap();
                std::thread::sleep(delay);
                child.kill().and_then(|()| child.wait()).unwrap();
                // The next dnsvane finishes or discards what was half done.
                sandbox.run("summary out");
                allowed.push(state);
            } else {
                sandbox.ok(&command);
            }

            verbs.insert(command.split(' ').next().unwrap().to_owned());
            history.push(format!("{command} (killed after {kill_after:?})"));
            state = State::stored(&sandbox);
            assert!(
                allowed.contains(&state),
                "seed {seed}: {history:#?}\ngave {state:?}\nnot {allowed:?}"
            );
        }
    }
    assert_eq!(verbs.len(), 7, "{verbs:?}");
}
