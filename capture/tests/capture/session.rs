//! The receiving end of a dnstap socket.

use dnsvane_capture::logs::frames::{Control, FrameError};
use dnsvane_capture::logs::{HOLD, LogDecoder, Received, Session, SessionError};
use dnsvane_capture::{DecoderConfig, MILLISECOND};
use dnsvane_synth::dnstap::{self, CLIENT, Frame};
use dnsvane_synth::packet::at;
use dnsvane_synth::{Dns, log_seeds, stamp};
use proptest::prelude::*;

use crate::seeded;

/// Whether each frame is sound, the replies, and how the session ended.
fn receive(bytes: &[u8], read_size: usize) -> (Vec<bool>, Vec<u8>, Result<(), SessionError>) {
    let (mut session, mut frames, mut replies) = (Session::default(), Vec::new(), Vec::new());
    let mut each = |received: Received<'_>| frames.push(received.is_sound);
    let read = bytes.chunks(read_size).try_for_each(|read| {
        let outcome = session.handle_bytes(stamp(1.0), read, &mut each);
        replies.extend(session.poll_reply().unwrap_or_default());
        outcome
    });
    let outcome = read.and_then(|()| session.handle_end(stamp(1.0), &mut each));
    (frames, replies, outcome)
}

fn two_way() -> Vec<u8> {
    [Control::Ready.encode(), log_seeds::dnstap()].concat()
}

#[test]
fn only_a_sender_that_says_ready_is_answered() {
    let replies = [Control::Accept.encode(), Control::Finish.encode()].concat();
    for read_size in [1, 7, usize::MAX] {
        assert_eq!(
            receive(&two_way(), read_size),
            (vec![true; 6], replies.clone(), Ok(()))
        );
        assert_eq!(
            receive(&log_seeds::dnstap().repeat(2), read_size),
            (vec![true; 12], vec![], Ok(()))
        );
    }
}

#[test]
fn a_wrong_opening_is_refused_and_counts_no_frame() {
    let mut foreign = Control::Ready.encode();
    *foreign.last_mut().unwrap() = b'x';
    for (bytes, error) in [
        (b"G".to_vec(), SessionError::NoHandshake),
        (foreign, SessionError::NotDnstap),
        (Control::Stop.encode(), SessionError::OutOfTurn),
    ] {
        assert_eq!(receive(&bytes, 3), (vec![], vec![], Err(error)));
    }
}

#[test]
fn a_bad_frame_is_passed_over_and_broken_framing_ends_the_session() {
    let after_start = |bytes: &[u8]| receive(&[&Control::Start.encode(), bytes].concat(), 5);
    let sound_frames = &log_seeds::dnstap()[Control::Start.encode().len()..];
    let (frames, _, outcome) = after_start(&[&[0, 0, 0, 1, 0xff], sound_frames].concat());
    assert_eq!(
        (frames[0], &frames[1..], outcome),
        (false, &[true; 6][..], Ok(()))
    );

    let too_long = FrameError::TooLong(1 << 24).into();
    assert_eq!(
        after_start(&[1, 0, 0, 0]),
        (vec![false], vec![], Err(too_long))
    );
    assert_eq!(
        after_start(&sound_frames[..9]),
        (vec![false], vec![], Err(SessionError::Unfinished))
    );
}

#[test]
fn frames_leave_in_order_and_a_wrong_stamp_does_not_move_the_clock() {
    let (client, server, query) = (
        at("10.0.0.1:4000"),
        at("10.0.0.2:53"),
        Dns::query(1, "a", 1),
    );
    let frames = [0.9, 3600.0, 0.1, -3600.0, 0.5]
        .map(|time| Frame::query(CLIENT, time, client, server, &query));
    let mut decoder = LogDecoder::new(DecoderConfig::default());
    let mut events = Vec::new();
    let mut sink = |event: dnsvane_capture::Event<'_>| events.push((event.time, event.clock));

    decoder.handle_idle(stamp(1.0), &mut sink);
    let mut each = |received: Received<'_>| decoder.handle_packet(&received.packet, &mut sink);
    Session::default()
        .handle_bytes(stamp(1.0), &dnstap::file(&frames), &mut each)
        .unwrap();
    decoder.handle_idle(stamp(1.0) + HOLD + MILLISECOND, &mut sink);

    let (times, clocks): (Vec<_>, Vec<_>) = events.into_iter().unzip();
    assert_eq!(times, [-3600.0, 0.1, 0.5, 0.9, 3600.0].map(stamp));
    assert!(
        clocks.iter().all(|&clock| clock < HOLD + MILLISECOND),
        "{clocks:?}"
    );
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn the_size_of_reads_changes_nothing(
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
        read_size in 1..200usize,
    ) {
        let mut bytes = two_way();
        for (place, byte) in &edits {
            *place.get_mut(&mut bytes) = *byte;
        }
        prop_assert_eq!(receive(&bytes, read_size), receive(&bytes, usize::MAX));
    }
}
