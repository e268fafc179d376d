//! Nothing is lost or counted twice, whatever the network and the tap do.

use dnsvane_matcher::Status;
use dnsvane_synth::Dns;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{Tap, tcp, udp};

/// For each copy of a message that the tap sees: its delay, and how much later than that it is stored.
fn copies() -> impl Strategy<Value = Vec<(f64, f64)>> {
    let delay = prop_oneof![3 => 0.0..0.005, 1 => 0.0..12.0];
    prop::collection::vec((delay, prop_oneof![3 => Just(0.0), 1 => 0.0..0.3]), 0..3)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn counts_add_up_under_loss_duplication_and_reordering(
        exchanges in prop::collection::vec((0.0..40.0, 0..3_u16, 0..4_usize, 0..4_u16, copies(), copies()), 0..60),
        capacity in prop_oneof![Just(1000), 1..8_usize],
    ) {
        // Few IDs, ports and names, so that keys collide.
        let mut seen = Vec::new();
        for (start, port, name, rcode, queries, responses) in exchanges {
            let query = Dns::query(port % 2, ["a", "b", "zone", ""][name], if name == 2 { 252 } else { 1 });
            let query = if name == 3 { query.without_question() } else { query };
            let stream = if port == 2 { tcp(port, 1) } else { udp(1, port as u8) };
            for (copies, message) in [(queries, query.clone()), (responses, query.reply().rcode(rcode))] {
                seen.extend(copies.iter().map(|(delay, held)| (start + delay + held, start + delay, stream, message.clone())));
            }
        }
        seen.sort_by(|a, b| f64::total_cmp(&a.0, &b.0));
        let responses = seen.iter().filter(|seen| seen.3.flags & Dns::QR != 0).count() as u32;
        let queries = seen.len() as u32 - responses;
        let outcome = seen.iter().fold(Tap::with_capacity(capacity), |tap, (_, time, stream, message)| tap.see(*time, *stream, message)).end(53.0);

        prop_assert_eq!(outcome.rows.iter().map(|row| row.sends).sum::<u32>(), queries);
        prop_assert_eq!(outcome.rows.iter().map(|row| row.responses).sum::<u32>(), responses);
        prop_assert_eq!(outcome.lookups.iter().map(|lookup| 1 + lookup.retries() + lookup.duplicates).sum::<u32>(), queries);
        prop_assert_eq!(outcome.rows.iter().filter(|row| row.status == Status::Evicted).count() as u64, outcome.overflow.pending);
        for row in &outcome.rows {
            prop_assert_eq!(row.sends == 0, matches!(row.status, Status::Unrequested | Status::Late | Status::Duplicate));
            prop_assert_eq!(row.responses == 0, matches!(row.status, Status::Unanswered | Status::CutOff | Status::Evicted));
            prop_assert!(row.rtts.is_none_or(|rtts| rtts.1 <= 7_000_000));
        }
    }
}
