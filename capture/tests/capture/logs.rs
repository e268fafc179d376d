//! No damage to a log causes a panic, and every frame is counted once.

use std::io::Cursor;

use dnsvane_capture::logs::LogDecoder;
use dnsvane_capture::source::{CaptureFile, SourceError};
use dnsvane_capture::{Counter, Counters, DecoderConfig, Event};
use dnsvane_synth::log_seeds;
use proptest::prelude::*;

use crate::seeded;

/// The counters, and the error that ended the file.
fn read(bytes: &[u8]) -> (Counters, Option<SourceError>) {
    let (mut decoder, mut messages, mut frames) = (LogDecoder::new(DecoderConfig::default()), 0, 0);
    let mut sink = |_: Event<'_>| messages += 1;
    let outcome =
        CaptureFile::open(Box::new(Cursor::new(bytes.to_vec())), false).and_then(|mut file| {
            while file.advance()? {
                decoder.handle_packet(&file.packet(), &mut sink);
                frames += 1;
            }
            Ok(())
        });
    decoder.finish(&mut sink);

    let counters = decoder.counters();
    let fates = Counter::ALL.iter().filter(|counter| counter.is_fate());
    assert_eq!(fates.map(|&fate| counters[fate]).sum::<u64>(), frames);
    assert_eq!(
        counters[Counter::Queries] + counters[Counter::Responses],
        messages
    );
    (counters, outcome.err())
}

fn logs() -> [(Vec<u8>, Counter, u64); 2] {
    [
        (log_seeds::dnstap(), Counter::Dnstap, 6),
        (log_seeds::cdns(), Counter::Cdns, 5),
    ]
}

#[test]
fn a_log_cut_anywhere_is_unfinished_and_not_damaged() {
    for (log, counter, all) in logs() {
        let mut before = 0;
        for length in 12..=log.len() {
            let (counters, error) = read(&log[..length]);
            assert!(
                matches!(error, None | Some(SourceError::Unfinished { .. })),
                "{length}: {error:?}"
            );
            assert!(counters[counter] >= before);
            before = counters[counter];
        }
        assert_eq!(before, all);
    }
}

#[test]
fn joined_logs_are_read_to_the_end() {
    for (log, counter, all) in logs() {
        let (counters, error) = read(&log.repeat(3));
        assert_eq!((counters[counter], error.is_none()), (3 * all, true));
    }
}

#[test]
fn one_bad_byte_costs_dnstap_no_more_than_two_frames() {
    let log = log_seeds::dnstap();
    let first_frame = 42;
    for at in first_frame..log.len() {
        for flip in [0x01, 0x80, 0xff] {
            let mut damaged = log.clone();
            damaged[at] ^= flip;
            assert!(
                read(&damaged).0[Counter::Dnstap] >= 4,
                "byte {at}, flip {flip}"
            );
        }
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn damaged_logs_are_accounted_for(edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..6)) {
        for (mut log, ..) in logs() {
            for (place, byte) in &edits {
                *place.get_mut(&mut log) = *byte;
            }
            read(&log);
        }
    }
}
