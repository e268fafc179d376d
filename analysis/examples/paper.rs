//! Reproduces the accuracy tables and the timing table of Xiao, Li, Cline and Loguinov, as Markdown.
//!
//! usage: paper [accuracy [TRIALS] | speed]

#[path = "../tests/analysis/direct_em.rs"]
mod direct_em;
#[expect(dead_code, reason = "the paper has two of the four vantages")]
#[path = "../tests/analysis/observe.rs"]
mod observe;

use std::time::Instant;

use dnsvane_analysis::freshness::{FreshnessRow, Shape};
use dnsvane_distributions::moments::Moments;
use dnsvane_synth::cache::{History, Law, Model, Until};
use observe::{Vantage, observe};

const SIZES: [u64; 3] = [100, 1000, 10_000];
const LAWS: [(&str, Law); 4] = [
    ("Pareto", Law::Pareto(3.0)),
    ("exponential", Law::Exponential),
    ("uniform", Law::Uniform),
    ("constant", Law::Constant),
];

/// The paper's mean relative errors in percent, by size: of f for each law, then of h, E\[T\] and λ.
const CHAMELEON: [[f64; 7]; 3] = [
    [5.6, 4.4, 3.4, 3.4, 1.58, 4.18, 7.93],
    [1.7, 1.5, 1.1, 1.0, 0.42, 1.58, 2.79],
    [0.6, 0.5, 0.5, 0.4, 0.16, 0.41, 0.80],
];
const SHARK: [[f64; 7]; 3] = [
    [5.8, 5.3, 4.8, 5.2, 2.94, 16.8, 51.6],
    [1.8, 1.6, 1.5, 1.6, 0.88, 5.81, 11.5],
    [0.4, 0.5, 0.4, 0.8, 0.29, 2.40, 3.73],
];

/// For whole-second TTLs from 1 to 19, as DNS has them. The paper's continuous TTLs give about 0.004 more.
fn true_freshness(law: Law) -> f64 {
    let unchanged_for = |age: f64| match law {
        Law::Pareto(_) => (1.0 + age / 40.0).powi(-2),
        Law::Exponential => (-age / 20.0).exp(),
        Law::Uniform => (1.0 - age / 40.0).powi(2),
        _ => 1.0 - age / 20.0,
    };
    let fresh_time = |ttl: u32| {
        (0..ttl * 100)
            .map(|step| unchanged_for((f64::from(step) + 0.5) / 100.0) / 100.0)
            .sum::<f64>()
    };
    (1.0 + (1..=19).map(fresh_time).sum::<f64>() / 19.0) / 11.0
}

/// The estimate, and the share of the run's own replies that were fresh.
type Trial = (FreshnessRow, f64);

fn trials(vantage: Vantage, law: Law, size: u64, count: u64) -> Vec<Trial> {
    let until = if vantage == Vantage::Probe {
        Until::Probes(size)
    } else {
        Until::Downloads(size)
    };
    let model = Model {
        law,
        probes: (vantage == Vantage::Probe).then_some(4.0),
        until,
        ..Model::default()
    };
    let trial = |history: History| (observe(&history, vantage), history.freshness());
    let every_other = |first: u64| {
        (first..count)
            .step_by(2)
            .map(|seed| trial(model.run(seed)))
            .collect::<Vec<_>>()
    };
    std::thread::scope(|scope| {
        let odd = scope.spawn(|| every_other(1));
        [every_other(0), odd.join().expect("no panic")].concat()
    })
}

/// The mean relative error in percent, and its standard error.
fn error(rows: &[Trial], truth: f64, value: impl Fn(&Trial) -> Option<f64>) -> (f64, f64) {
    let errors: Moments = rows
        .iter()
        .filter_map(value)
        .map(|value| 100.0 * (value / truth - 1.0).abs())
        .collect();
    (
        errors.mean().unwrap_or(f64::NAN),
        errors.deviation().unwrap_or(0.0) / (rows.len() as f64).sqrt(),
    )
}

fn accuracy(count: u64) {
    println!(
        "Mean relative error in percent over {count} trials: ours, with the paper's in brackets."
    );
    println!(
        "An asterisk marks ours as worse by more than two standard errors and the paper's rounding.\n"
    );
    println!(
        "| method | n | f, {} | h | E[T] | λ |",
        LAWS.map(|law| law.0).join(" | f, ")
    );
    println!("{}|", "|---".repeat(9));
    for (method, vantage, paper) in [
        ("Chameleon", Vantage::Both, CHAMELEON),
        ("Shark", Vantage::Probe, SHARK),
    ] {
        for (size, paper) in SIZES.into_iter().zip(paper) {
            let rows = LAWS.map(|(_, law)| trials(vantage, law, size, count));
            let freshness = |value: fn(&Trial) -> f64| {
                rows.iter().zip(LAWS).map(move |(rows, (_, law))| {
                    error(rows, true_freshness(law), |row| Some(value(row)))
                })
            };
            let all = rows.concat();
            let rates = [
                error(&all, 10.0 / 11.0, |row| row.0.hit_rate),
                error(&all, 10.0, |row| Some(row.0.ttl_mean_s)),
                error(&all, 1.0, |row| row.0.query_rate),
            ];
            let cell = |((ours, spread), theirs): ((f64, f64), f64)| {
                format!(
                    "{ours:.2}{} ({theirs})",
                    if ours - 2.0 * spread > theirs + 0.05 {
                        "*"
                    } else {
                        ""
                    }
                )
            };
            println!(
                "| {method} | {size} | {} |",
                freshness(|row| row.0.freshness)
                    .chain(rates)
                    .zip(paper)
                    .map(cell)
                    .collect::<Vec<_>>()
                    .join(" | ")
            );
            if vantage == Vantage::Probe {
                let floor: Vec<_> = freshness(|row| row.1)
                    .map(|(error, _)| format!("{error:.2}"))
                    .collect();
                println!(
                    "| counting every reply | {size} | {} | | | |",
                    floor.join(" | ")
                );
                let bias = |(rows, (_, law)): (&Vec<Trial>, _)| {
                    let mean =
                        rows.iter().map(|row| row.0.freshness).sum::<f64>() / rows.len() as f64;
                    format!("{:+.2}", 100.0 * (mean / true_freshness(law) - 1.0))
                };
                let biases: Vec<_> = rows.iter().zip(LAWS).map(bias).collect();
                println!("| Shark's bias | {size} | {} | | | |", biases.join(" | "));
            }
        }
    }
}

fn seconds<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (std::hint::black_box(work()), start.elapsed().as_secs_f64())
}

/// The direct EM runs under the paper's stopping rule, a change below 10⁻⁴, which is looser than ours.
fn speed() {
    println!("| intervals | gather and fit, s | direct EM, s | ratio |\n|---|---|---|---|");
    for count in (4..=8).map(|power| 10_usize.pow(power)) {
        let (_, making) = seconds(|| {
            direct_em::bounds(count, 1)
                .map(|bounds| bounds.1)
                .sum::<f64>()
        });
        let (intervals, gathering) = seconds(|| direct_em::gathered(direct_em::bounds(count, 1)));
        let fast = (gathering - making).max(0.0) + seconds(|| intervals.fit(Shape::Concave)).1;

        let problem = intervals.censored();
        let start = vec![1.0 / (problem.bounds.len() - 1) as f64; problem.bounds.len() - 1];
        let (mut weights, mut scratch, mut steps) = (start.clone(), Default::default(), 0.0);
        loop {
            let before = weights.clone();
            problem.step(Shape::Concave, &mut weights, &mut scratch);
            steps += 1.0;
            if before
                .iter()
                .zip(&weights)
                .map(|(before, after)| (before - after).powi(2))
                .sum::<f64>()
                .sqrt()
                < 1e-4
            {
                break;
            }
        }
        // Its steps all cost the same, and in proportion to the intervals, so one is timed on up to a million.
        let sample: Vec<_> = direct_em::bounds(count.min(1_000_000), 1)
            .map(|(lower, upper)| (lower, upper, 1.0))
            .collect();
        let one = seconds(|| direct_em::step(Shape::Concave, &problem.bounds, &sample, &start)).1;
        let direct = one * steps * (count / sample.len()) as f64;
        println!(
            "| 10^{} | {fast:.3} | {direct:.0} | {:.0} |",
            count.ilog10(),
            direct / fast
        );
    }
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let wants = |table: &str| arguments.first().is_none_or(|first| first == table);
    if wants("accuracy") {
        accuracy(
            arguments
                .get(1)
                .and_then(|trials| trials.parse().ok())
                .unwrap_or(200),
        );
    }
    if wants("speed") {
        println!();
        speed();
    }
}
