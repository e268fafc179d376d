//! Decodes packets, and checks that each is counted once.

use dnsvane_capture::{Counter, Decoder, DecoderConfig, Event, Packet};

pub fn check<'a>(packets: impl Iterator<Item = Packet<'a>>) {
    let mut config = DecoderConfig::default();
    config.find_dns = true;
    let (mut decoder, mut messages, mut count) = (Decoder::new(config), 0, 0);
    let mut sink = |event: Event<'_>| {
        assert!(event.icmp.is_some() || event.bytes.len() >= 12);
        messages += u64::from(event.icmp.is_none());
    };
    for packet in packets {
        decoder.handle_packet(&packet, &mut sink);
        count += 1;
    }
    decoder.finish(&mut sink);
    let counters = decoder.counters();
    assert_eq!(
        Counter::ALL
            .iter()
            .filter(|counter| counter.is_fate())
            .map(|&fate| counters[fate])
            .sum::<u64>(),
        count
    );
    assert_eq!(
        counters[Counter::Queries] + counters[Counter::Responses],
        messages
    );
}
