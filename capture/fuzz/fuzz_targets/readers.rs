//! Any bytes as a capture file, compressed or not.
#![no_main]

use dnsvane_capture::source::{CaptureFile, Fingerprint};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(mut file) = CaptureFile::open(Box::new(std::io::Cursor::new(bytes.to_vec())), false)
    else {
        return;
    };
    let mut fingerprint = Fingerprint::default();
    while fingerprint.packets < 10_000 && file.advance().unwrap_or(false) {
        assert!(file.packet().time >= 0);
        fingerprint.add(&file.packet());
    }
});
