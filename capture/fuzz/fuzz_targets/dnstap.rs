//! Any bytes as the frames of a dnstap file.
#![no_main]

mod log;

use dnsvane_capture::logs::frames::Control;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    log::check(&[&Control::Start.encode(), bytes].concat());
});
