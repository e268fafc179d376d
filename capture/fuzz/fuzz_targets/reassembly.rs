//! Any series of TCP segments and fragments, on a few streams. Each is eight bytes of fields and then its data.
#![no_main]

mod decode;

use dnsvane_capture::{MILLISECOND, Packet};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (mut packets, mut rest, mut time) = (Vec::new(), bytes, 0_i64);
    while let Some((&[kind, flags, step, high, low, acknowledged, missing, length], after)) =
        rest.split_first_chunk()
    {
        let data;
        (data, rest) = after.split_at(after.len().min(length.into()));
        let (mut ends, mut ports) = (
            [[10, 0, 0, 1], [10, 0, 0, 2]],
            [[0x9c, kind & 2], [0, 53 + (kind & 4)]],
        );
        if kind & 1 == 1 {
            ends.reverse();
            ports.reverse();
        }
        let (fragment, transport) = if kind & 8 == 0 {
            let numbers = [
                kind & 0xf0,
                0,
                high,
                low,
                0,
                0,
                0,
                acknowledged,
                0x50,
                flags,
                0,
                0,
                0,
                0,
                0,
                0,
            ];
            ([0, 0, 64, 6], [ports.as_flattened(), &numbers].concat())
        } else {
            ([flags & 0x3f, low, 64, high], Vec::new())
        };
        let total = (20 + transport.len() + data.len()) as u16 + u16::from(missing);
        let header = [
            &[0x45, 0][..],
            &total.to_be_bytes(),
            &[0, kind & 2],
            &fragment,
            &[0, 0],
            ends.as_flattened(),
        ];
        time += i64::from(step as i8).pow(5) * MILLISECOND / 1000;
        packets.push((time, [&header.concat(), &transport, data].concat()));
    }
    decode::check(packets.iter().map(|(time, data)| Packet {
        time: *time,
        link: 101,
        data,
        missing: 0,
    }));
});
