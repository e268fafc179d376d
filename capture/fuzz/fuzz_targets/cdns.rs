//! Any bytes as a C-DNS file.
#![no_main]

mod log;

const MAGIC: &[u8] = b"\x83\x65C-DNS";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    log::check(&[MAGIC, bytes.get(MAGIC.len()..).unwrap_or_default()].concat());
});
