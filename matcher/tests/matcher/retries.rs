//! Lookups. The first three tests are the cases of Brownlee and Ziedins.

use dnsvane_matcher::RetryKind::{self, *};
use dnsvane_synth::Dns;

use crate::{Matched, Tap, nanos, tcp, udp};

fn query(id: u16) -> Dns {
    Dns::query(id, "www.example", 1)
}

fn tries(outcome: &Matched) -> Vec<(u32, Option<RetryKind>)> {
    outcome
        .rows
        .iter()
        .filter_map(|row| row.attempt)
        .map(|attempt| (attempt.retry, attempt.kind))
        .collect()
}

/// Retries, duplicates and time to the answer, for each lookup.
fn lookups(outcome: &Matched) -> Vec<(u32, u32, Option<i64>)> {
    outcome
        .lookups
        .iter()
        .map(|lookup| (lookup.retries(), lookup.duplicates, lookup.time_to_answer))
        .collect()
}

#[test]
fn three_servers_in_turn_are_one_lookup_with_two_retries() {
    let outcome = (Tap::new()
        .see(0.0, udp(1, 1), &query(1))
        .see(3.516, udp(2, 2), &query(2)))
    .see(7.517, udp(3, 3), &query(3))
    .see(7.523, udp(3, 3), &query(3).reply())
    .end(30.0);
    assert_eq!(lookups(&outcome), [(2, 0, Some(nanos(7.523)))]);
    assert_eq!(
        tries(&outcome),
        [(0, None), (1, Some(Failover)), (2, Some(Failover))]
    );
    assert_eq!(outcome.rows[2].rtts, Some((6000, 6000)));
    assert_eq!(outcome.lookups[0].first_server, udp(1, 1).server.address);
}

#[test]
fn two_copies_at_once_are_no_retry() {
    let outcome = (Tap::new()
        .see(0.0, udp(1, 1), &query(1))
        .see(0.0, udp(1, 1), &query(1)))
    .see(0.122, udp(1, 1), &query(1).reply())
    .end(30.0);
    assert_eq!(lookups(&outcome), [(0, 1, Some(nanos(0.122)))]);
    assert_eq!(
        (outcome.rows[0].rtts, outcome.rows[0].is_sample),
        (Some((122_000, 122_000)), true)
    );
}

#[test]
fn two_copies_and_two_more_to_another_server_are_one_retry() {
    let outcome = (Tap::new()
        .see(0.0, udp(1, 1), &query(1))
        .see(0.0, udp(1, 1), &query(1)))
    .see(3.763, udp(1, 2), &query(1))
    .see(3.763, udp(1, 2), &query(1))
    .see(3.8, udp(1, 2), &query(1).reply())
    .end(30.0);
    assert_eq!(lookups(&outcome), [(1, 2, Some(nanos(3.8)))]);
}

#[test]
fn a_copy_well_after_the_first_is_a_resend() {
    let outcome = Tap::new()
        .see(0.0, udp(1, 1), &query(1))
        .see(1.0, udp(1, 1), &query(1))
        .end(30.0);
    assert_eq!(
        (
            lookups(&outcome),
            outcome.lookups[0].resends,
            outcome.rows.len()
        ),
        (vec![(1, 0, None)], 1, 1)
    );
}

#[test]
fn a_failure_continues_the_lookup_for_a_second() {
    let after = |response: Dns, time, stream| {
        let tap = Tap::new()
            .see(0.0, udp(1, 1), &query(1))
            .see(0.002, udp(1, 1), &response);
        tries(&tap.see(time, stream, &query(2)).end(30.0))[1]
    };
    let reply = query(1).reply();
    assert_eq!(
        after(reply.clone().set(Dns::TC), 0.003, tcp(2, 1)),
        (1, Some(TcpFallback))
    );
    for rcode in [1, 2, 5] {
        assert_eq!(
            after(reply.clone().rcode(rcode), 0.003, udp(2, 1)),
            (1, Some(Resend))
        );
        assert_eq!(
            after(reply.clone().rcode(rcode), 0.9, udp(2, 2)),
            (1, Some(Failover))
        );
        assert_eq!(after(reply.clone().rcode(rcode), 1.1, udp(2, 2)), (0, None));
    }
    assert_eq!(after(reply.clone().rcode(3), 0.1, udp(2, 2)), (0, None));
    assert_eq!(
        after(reply.referral("example", "ns.example"), 0.1, udp(2, 2)),
        (0, None)
    );
}

#[test]
fn silence_past_the_timeout_or_an_answer_to_any_try_ends_the_lookup() {
    let silent = Tap::new()
        .see(0.0, udp(1, 1), &query(1))
        .see(7.1, udp(2, 1), &query(2))
        .end(30.0);
    assert_eq!(lookups(&silent), [(0, 0, None); 2]);
    let slow = (Tap::new()
        .see(0.0, udp(1, 1), &query(1))
        .see(0.4, udp(2, 2), &query(2)))
    .see(0.5, udp(1, 1), &query(1).reply())
    .see(0.6, udp(3, 1), &query(3))
    .see(0.7, udp(2, 2), &query(2).reply())
    .end(30.0);
    assert_eq!(lookups(&slow), [(1, 0, Some(nanos(0.5))), (0, 0, None)]);
}
