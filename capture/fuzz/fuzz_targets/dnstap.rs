//! Any bytes as the frames of a dnstap file, and as a stream from a socket.
#![no_main]

mod log;

use dnsvane_capture::logs::frames::{self, Control, Parsed};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    log::check(&[&Control::Start.encode(), bytes].concat());
    match frames::parse(bytes) {
        Ok(Parsed::Whole(_, length)) => assert!((1..=bytes.len()).contains(&length)),
        Ok(Parsed::Needs(length)) => assert!(length > bytes.len()),
        Err(_) => {}
    }
});
