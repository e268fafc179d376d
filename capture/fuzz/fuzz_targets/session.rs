//! Any bytes from a dnstap socket. The outcome must not depend on how they are cut into reads.
#![no_main]

use dnsvane_capture::logs::frames::Control;
use dnsvane_capture::logs::{LogDecoder, Received, Session, SessionError};
use dnsvane_capture::{Counter, DecoderConfig, Nanos, SECOND};

const NOW: Nanos = 1_767_268_801 * SECOND;

/// The frames, the replies and the end of a session.
fn receive(bytes: &[u8], read_size: usize) -> (Vec<Vec<u8>>, Vec<u8>, Result<(), SessionError>) {
    let (mut session, mut decoder) = (
        Session::default(),
        LogDecoder::new(DecoderConfig::default()),
    );
    let (mut frames, mut replies) = (Vec::new(), Vec::new());
    let mut each = |received: Received<'_>| {
        frames.push(received.packet.data.to_vec());
        decoder.handle_packet(&received.packet, &mut |event| assert!(event.time >= 0));
    };
    let read = bytes.chunks(read_size).try_for_each(|read| {
        let outcome = session.handle_bytes(NOW, read, &mut each);
        replies.extend(session.poll_reply().unwrap_or_default());
        outcome
    });
    let outcome = read.and_then(|()| session.handle_end(NOW, &mut each));
    decoder.finish(&mut |_| {});

    let counters = decoder.counters();
    let fates = Counter::ALL.iter().filter(|counter| counter.is_fate());
    assert_eq!(
        fates.map(|&fate| counters[fate]).sum::<u64>(),
        frames.len() as u64
    );
    assert!(replies.len() <= 54);
    (frames, replies, outcome)
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let read_size = 1 + usize::from(bytes.last().copied().unwrap_or(0));
    for opening in [Vec::new(), Control::Ready.encode()] {
        let bytes = [&opening, bytes].concat();
        assert_eq!(receive(&bytes, read_size), receive(&bytes, usize::MAX));
    }
});
