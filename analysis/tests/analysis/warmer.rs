//! The warmer's decisions, on a clock of our own.

use dnsvane_analysis::Micros;
use dnsvane_analysis::cache::warmer::{Memory, Question, Warmer};
use dnsvane_analysis::cache::{Spacing, Thresholds, Tuning};

const TTL: u32 = 10;

fn at(seconds: f64) -> Micros {
    Micros(1_767_268_800_000_000).plus_seconds(seconds)
}

fn warmer(rate: f64, memory: Memory) -> Warmer {
    let tuning = Tuning {
        factor: 2.0,
        thresholds: Thresholds {
            increments: 1.5,
            fraction: 0.1,
        },
        rate,
    };
    Warmer::new(tuning, Spacing::Mean, Default::default(), memory)
}

/// A client's query, and a reply that has `left` seconds to live.
fn ask(warmer: &mut Warmer, time: f64, name: &str, left: u32) {
    let question = Question {
        name: name.into(),
        qtype: 1,
    };
    warmer.handle_query(at(time), 1, question.clone());
    warmer.handle_reply(at(time + 0.01), &question, Some(left), false);
}

/// What is sent from `from` to `to`, if each prefetch is answered with `ttl`.
fn sent(warmer: &mut Warmer, (from, to): (f64, f64), ttl: Option<u32>) -> Vec<(f64, String)> {
    let mut sent = Vec::new();
    for time in (0..)
        .map(|step| from + f64::from(step) / 100.0)
        .take_while(|&time| time < to)
    {
        while let Some(question) = warmer.poll(at(time), true).cloned() {
            warmer.handle_reply(at(time), &question, ttl, true);
            sent.push((time, question.name));
        }
    }
    sent
}

fn with_busy_names(rate: f64, names: impl Iterator<Item = String> + Clone) -> Warmer {
    let mut warmer = warmer(rate, Memory::default());
    (0..TTL).for_each(|second| {
        names
            .clone()
            .for_each(|name| ask(&mut warmer, second.into(), &name, TTL - second))
    });
    warmer
}

#[test]
fn a_busy_record_is_refreshed_just_after_it_expires_until_its_clients_leave() {
    let one_time = format!("{}.example", "x".repeat(40));
    let mut warmer = with_busy_names(100.0, ["www.example".into(), one_time].into_iter());
    let sent = sent(&mut warmer, (10.0, 600.0), Some(TTL));
    assert!(
        (11.0..11.1).contains(&sent[0].0)
            && sent
                .iter()
                .all(|(time, name)| *time < 300.0 && name == "www.example"),
        "{sent:?}"
    );
    assert!(sent.len() > 1, "it is refreshed again: {sent:?}");
}

#[test]
fn the_rate_is_a_hard_limit_and_failures_pause_the_sending() {
    let names = (0..200).map(|number| format!("n{number}.example"));
    let mut limited = with_busy_names(5.0, names.clone());
    assert!(
        (1..=10).contains(&sent(&mut limited, (10.0, 12.0), Some(TTL)).len())
            && limited.counts().withheld > 0
    );
    let mut failing = with_busy_names(1000.0, names);
    assert_eq!(
        (
            sent(&mut failing, (10.0, 30.0), None).len(),
            failing.counts().pauses
        ),
        (4, 1)
    );
}

#[test]
fn what_was_learned_predicts_after_a_restart() {
    let mut first = warmer(100.0, Memory::default());
    for time in [0.0, 100.0, 200.0, 300.0] {
        ask(&mut first, time, "www.example", TTL);
        ask(&mut first, time + 0.3, "img.example", TTL);
    }
    let mut second = warmer(100.0, first.memory());
    ask(&mut second, 400.0, "www.example", TTL);
    assert_eq!(
        sent(&mut second, (400.0, 400.2), Some(TTL))
            .into_iter()
            .map(|sent| sent.1)
            .collect::<Vec<_>>(),
        ["img.example"]
    );
    ask(&mut second, 400.3, "img.example", TTL);
    assert_eq!(second.counts().used, 1);
}
