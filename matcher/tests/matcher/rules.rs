//! One test for each matching rule and status.

use dnsvane_capture::IcmpError;
use dnsvane_matcher::Status::*;
use dnsvane_synth::Dns;

use crate::{Tap, tcp, udp};

fn query(name: &str) -> Dns {
    Dns::query(1, name, 1)
}

#[test]
fn stream_id_and_question_must_all_agree_but_not_in_case() {
    let (stream, asked) = (udp(1, 1), query("wWw.example"));
    let outcome = (Tap::new().see(0.0, stream, &asked))
        .see(0.1, udp(2, 1), &asked.reply())
        .see(0.2, tcp(1, 1), &asked.reply())
        .see(0.3, stream, &Dns::query(2, "www.example", 1).reply())
        .see(0.4, stream, &Dns::query(1, "www.example", 28).reply())
        .see(0.5, stream, &query("WWW.example").reply())
        .end(1.0);
    assert_eq!(
        outcome.statuses(),
        [Answered, Unrequested, Unrequested, Unrequested, Unrequested]
    );
    assert_eq!(outcome.rows[0].rtts, Some((500_000, 500_000)));
}

#[test]
fn a_missing_question_matches_the_oldest_query() {
    let stream = udp(1, 1);
    let tap = [
        query("a"),
        query("b"),
        query("").without_question(),
        query("c"),
    ]
    .iter()
    .zip([0.0, 0.1, 0.2, 0.3])
    .fold(Tap::new(), |tap, (query, time)| {
        tap.see(time, stream, query)
    });
    let outcome = (tap.see(1.0, stream, &query("b").reply()))
        .see(2.0, stream, &query("c").reply())
        .see(3.0, stream, &query("").reply().without_question())
        .end(4.0);
    let answered_after = |row: &crate::Row| row.rtts.map(|rtts| rtts.0 / 1000);
    assert_eq!(
        outcome.rows.iter().map(answered_after).collect::<Vec<_>>(),
        [Some(3000), Some(900), Some(1800), None]
    );
    assert_eq!(outcome.rows[2].name.as_deref(), Some("c"));
}

#[test]
fn copies_join_a_row_until_it_is_answered() {
    let (stream, asked) = (udp(1, 1), query("a"));
    let outcome = (Tap::new()
        .see(0.0, stream, &asked)
        .see(5.0, stream, &asked)
        .see(10.0, stream, &asked))
    .see(10.5, stream, &asked.reply())
    .see(10.6, stream, &asked.reply())
    .see(11.0, stream, &asked)
    .see(11.1, stream, &asked.reply())
    .end(12.0);
    assert_eq!(outcome.statuses(), [Answered, Duplicate, Answered]);
    let first = &outcome.rows[0];
    assert_eq!(
        (first.sends, first.rtts, first.is_sample),
        (3, Some((10_500_000, 500_000)), false)
    );
    assert!(outcome.rows[2].is_sample);
}

#[test]
fn a_second_response_to_a_single_send_is_unrequested() {
    let (stream, asked) = (udp(1, 1), query("a"));
    let outcome = Tap::new()
        .see(0.0, stream, &asked)
        .see(0.1, stream, &asked.reply())
        .see(0.2, stream, &asked.reply());
    assert_eq!(outcome.end(1.0).statuses(), [Answered, Unrequested]);
}

#[test]
fn after_the_timeout_a_response_is_late_for_a_minute() {
    let (stream, asked) = (udp(1, 1), query("a"));
    let statuses = |time| {
        Tap::new()
            .see(0.0, stream, &asked)
            .see(time, stream, &asked.reply())
            .end(time)
            .statuses()
    };
    assert_eq!(statuses(7.0), [Answered]);
    assert_eq!(statuses(7.001), [Unanswered, Late]);
    assert_eq!(statuses(66.9), [Unanswered, Late]);
    assert_eq!(statuses(67.1), [Unanswered, Unrequested]);
}

#[test]
fn the_end_of_the_capture_is_no_loss() {
    let outcome = Tap::new()
        .see(0.0, udp(1, 1), &query("a"))
        .see(2.0, udp(2, 1), &query("b"))
        .end(8.0);
    assert_eq!(outcome.statuses(), [Unanswered, CutOff]);
    assert_eq!(
        outcome
            .lookups
            .iter()
            .map(|lookup| lookup.cut_off)
            .collect::<Vec<_>>(),
        [false, true]
    );
}

#[test]
fn a_response_stored_first_pairs_within_100_ms() {
    let (stream, asked) = (udp(1, 1), query("a"));
    let statuses = |time| {
        Tap::new()
            .see(1.0, stream, &asked.reply())
            .see(time, stream, &asked)
            .end(2.0)
            .statuses()
    };
    assert_eq!([statuses(1.0), statuses(0.9)], [[Answered], [Answered]]);
    assert_eq!(statuses(0.899), [CutOff, Unrequested]);
    assert_eq!(statuses(1.001), [Unrequested, CutOff]);
}

#[test]
fn a_negative_rtt_stays_in_its_row_but_is_no_sample() {
    let outcome = Tap::new()
        .see(1.0, udp(1, 1), &query("a"))
        .see(0.999, udp(1, 1), &query("a").reply())
        .end(2.0);
    assert_eq!(
        (outcome.rows[0].rtts, outcome.rows[0].is_sample),
        (Some((-1000, -1000)), false)
    );
}

#[test]
fn a_zone_transfer_is_one_row() {
    let (stream, asked) = (tcp(1, 1), Dns::query(1, "example", 252));
    let tap = Tap::new()
        .see(0.0, stream, &asked)
        .see(0.1, stream, &asked.authoritative());
    let outcome = (1..=4).fold(tap, |tap, step| {
        tap.see(
            5.0 * f64::from(step),
            stream,
            &asked.authoritative().without_question(),
        )
    });
    let rows = outcome.end(21.0).rows;
    assert_eq!(
        (rows.len(), rows[0].responses, rows[0].rtts),
        (1, 5, Some((100_000, 100_000)))
    );
}

#[test]
fn a_full_table_evicts_the_oldest_and_counts_it() {
    let tap = (0..5).fold(Tap::with_capacity(3), |tap, port| {
        tap.see(port.into(), udp(port, 1), &query(&port.to_string()))
    });
    let outcome = tap.end(20.0);
    assert_eq!(
        outcome.statuses(),
        [Evicted, Evicted, Unanswered, Unanswered, Unanswered]
    );
    assert_eq!(
        (
            outcome.overflow.pending,
            outcome.overflow.lookups,
            outcome.lookups.len()
        ),
        (2, 2, 5)
    );
}

#[test]
fn an_icmp_error_marks_the_query_that_it_quotes() {
    let error = Some(IcmpError::PortUnreachable);
    let outcome =
        (Tap::new()
            .see(0.0, udp(1, 1), &query("a"))
            .see(0.1, udp(1, 1), &Dns::query(2, "b", 1)))
        .see(0.2, udp(2, 1), &query("c"))
        .event(0.3, udp(1, 1), &[0, 2], error)
        .event(0.3, udp(2, 1), &[], error)
        .see(0.4, udp(2, 1), &Dns::query(3, "sent after the error", 1))
        .end(30.0);
    assert_eq!(
        outcome.rows.iter().map(|row| row.icmp).collect::<Vec<_>>(),
        [None, error, error, None]
    );
    assert_eq!(outcome.statuses(), [Unanswered; 4]);
}
