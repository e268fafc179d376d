//! Any bytes as a frame: a link type, the bytes not captured, and the frame itself.
#![no_main]

mod decode;

use dnsvane_capture::Packet;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [high, low, missing, data @ ..] = bytes else {
        return;
    };
    let (link, missing) = (
        u16::from_be_bytes([*high, *low]),
        u32::from(*missing).pow(4),
    );
    decode::check(
        [Packet {
            time: 0,
            link,
            data,
            missing,
        }; 2]
            .into_iter(),
    );
});
