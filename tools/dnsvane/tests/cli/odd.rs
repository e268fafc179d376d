//! Every analysis ends in a result or a plain refusal, however odd the times, TTLs and names.

use std::net::SocketAddr;

use dnsvane_synth::packet::at;
use dnsvane_synth::{Capture, Dns, Rng, rng};
use rand::RngExt;

use crate::support::{Sandbox, sum};
use crate::traffic::server;

const YEAR: f64 = 365.0 * 86_400.0;

const COMMANDS: [&str; 9] = [
    "summary out",
    "freshness out --top 0 --target 0.999",
    "freshness out --name n0.example --em plain",
    "explain out",
    "latency out --lasting 1s",
    "cache out --capacity 1,100 --policy plru+tree+prefetch,s3fifo+forest+triage_rms+predict,fifo+triage_burst",
    "replicate out --nodes 2 --target-hops 9 --flash-crowd --fail-nodes 99%",
    "replicate out --nodes 17 --target-hops 0.001 --aggregate-every 1s",
    "compact out",
];

const PLAN_REFUSALS: [&str; 3] = [
    "is too short to judge",
    "has no client side",
    "can be replicated",
];

fn one_of<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.random_range(0..choices.len())]
}

/// A resolver's clients, probes and downloads. The seed picks one oddity of each kind.
fn odd_capture(seed: u64) -> Capture {
    let (rng, mut capture) = (&mut rng(seed), Capture::default());
    let gap = one_of(rng, &[0.0, 1e-6, 0.5, 3.0, 40_000.0]);
    let rtts: &[f64] = one_of(
        rng,
        &[
            &[0.0][..],
            &[0.02],
            &[0.0, 1e-6],
            &[-0.01, 0.0, 6.9],
            &[0.001, 0.05],
        ],
    );
    let ttls: &[u32] = one_of(
        rng,
        &[
            &[0][..],
            &[1],
            &[30],
            &[i32::MAX as u32],
            &[0, 5, 60, 86_400, u32::MAX],
        ],
    );
    let (names, versions) = (one_of(rng, &[1, 3, 1000]), one_of(rng, &[1, 2, u32::MAX]));
    let (wild_share, jump) = (
        one_of(rng, &[0.0, 0.02]),
        one_of(rng, &[0.0, 0.0, 20.0 * YEAR, -20.0 * YEAR]),
    );
    for id in 0..400_u16 {
        let wild = if rng.random_bool(wild_share) {
            one_of(rng, &[-30.0 * YEAR, 10.0 * YEAR])
        } else {
            0.0
        };
        let time = f64::from(id) * gap + wild + if id < 250 { 0.0 } else { jump };
        let name = format!("n{}.example", rng.random_range(0..names));
        let (client, query) = (
            SocketAddr::from(([10, 0, id as u8 % 3, 1], 1024 + id)),
            Dns::query(id, &name, 1),
        );
        let iterative = query.clone().clear(Dns::RD);
        let (from, to, query, response) = match id % 5 {
            0 => (
                SocketAddr::new(server().ip(), 1024 + id),
                at("198.51.100.1:53"),
                &iterative,
                iterative.authoritative(),
            ),
            1 => (client, server(), &iterative, iterative.reply()),
            _ => (client, server(), &query, query.reply()),
        };
        let response = response.address(
            &name,
            one_of(rng, ttls),
            rng.random_range(0..versions).to_be_bytes(),
        );
        capture.exchange((time, one_of(rng, rtts)), from, to, query, &response);
    }
    capture
}

#[test]
fn no_analysis_panics_or_prints_nonsense() {
    let mut results = 0;
    for seed in 0..12 {
        let sandbox = Sandbox::with(&odd_capture(seed).pcap());
        for command in ["read in.pcap -o out"]
            .into_iter()
            .chain(COMMANDS)
            .chain(["report out -o -"])
        {
            let run = sandbox.run(command);
            let is_plan = command.starts_with("cache") || command.starts_with("replicate");
            let is_refusal = match run.code {
                1 if is_plan => PLAN_REFUSALS
                    .iter()
                    .any(|reason| run.stderr.contains(reason)),
                1 => {
                    command.contains("--name") && run.stderr.contains("shows no cache downloading")
                }
                _ => false,
            };
            results += usize::from(is_plan && run.code == 0);
            assert!(
                run.code == 0 || is_refusal,
                "seed {seed}, {command}: {run:#?}"
            );
            let nonsense = run
                .stdout
                .split(|c: char| !c.is_alphabetic())
                .find(|word| matches!(*word, "NaN" | "inf"));
            assert_eq!(nonsense, None, "seed {seed}, {command}: {}", run.stdout);
        }
        assert_eq!(
            sum(&sandbox.rows("out/transactions"), "sends"),
            400.0,
            "seed {seed}"
        );
    }
    assert!(results >= 18, "only {results} of 36 plans were made");
}
