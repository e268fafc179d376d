//! Property tests of the wire view, TCP reassembly, and of everything against damaged input.

mod damage;
mod logs;
mod session;
mod tcp;
mod wire;
mod wrappers;

use dnsvane_capture::{Counter, Counters, Decoder, DecoderConfig, Event, Packet};
use dnsvane_synth::file::Frame;
use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// The messages in some frames, each with its time. Checks that every packet was counted once.
fn decode(link: u16, frames: &[Frame]) -> (Vec<(i64, Vec<u8>)>, Counters) {
    let mut config = DecoderConfig::default();
    config.find_dns = true;
    let (mut decoder, mut messages) = (Decoder::new(config), Vec::new());
    let mut sink = |event: Event<'_>| {
        messages.extend(
            event
                .icmp
                .is_none()
                .then(|| (event.time, event.bytes.to_vec())),
        )
    };
    for Frame { time, data, length } in frames {
        let missing = length.saturating_sub(data.len() as u32);
        decoder.handle_packet(
            &Packet {
                time: *time,
                link,
                data,
                missing,
            },
            &mut sink,
        );
    }
    decoder.finish(&mut sink);
    let counters = decoder.counters();
    let fates: u64 = Counter::ALL
        .iter()
        .filter(|counter| counter.is_fate())
        .map(|&fate| counters[fate])
        .sum();
    assert_eq!(
        [counters[Counter::Packets], fates],
        [frames.len() as u64; 2]
    );
    assert_eq!(
        counters[Counter::Queries] + counters[Counter::Responses],
        messages.len() as u64
    );
    (messages, counters)
}
