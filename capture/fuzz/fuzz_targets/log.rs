//! Reads a log to its messages, and checks that each frame is counted once.

use dnsvane_capture::logs::LogDecoder;
use dnsvane_capture::source::CaptureFile;
use dnsvane_capture::{Counter, DecoderConfig, Event};

pub fn check(bytes: &[u8]) {
    let Ok(mut file) = CaptureFile::open(Box::new(std::io::Cursor::new(bytes.to_vec())), false)
    else {
        return;
    };
    let (mut decoder, mut messages, mut count) = (LogDecoder::new(DecoderConfig::default()), 0, 0);
    let mut sink = |event: Event<'_>| {
        assert!(event.time >= 0);
        messages += u64::from(event.icmp.is_none());
    };
    while count < 10_000 && file.advance().unwrap_or(false) {
        decoder.handle_packet(&file.packet(), &mut sink);
        count += 1;
    }
    decoder.finish(&mut sink);

    let counters = decoder.counters();
    let fates = Counter::ALL.iter().filter(|counter| counter.is_fate());
    assert_eq!(fates.map(|&fate| counters[fate]).sum::<u64>(), count);
    assert_eq!(
        counters[Counter::Queries] + counters[Counter::Responses],
        messages
    );
    decoder.decoder().log_caveats();
}
