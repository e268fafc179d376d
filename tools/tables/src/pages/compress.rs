//! Compresses pages, and searches for repeats only in those that have some.

use std::io;

use zstd::bulk::Compressor;
use zstd::zstd_safe::{CParameter, ParamSwitch};

/// How many bytes the search skips in packed numbers. It still finds a long run, and the rest is coded byte by byte.
const STRIDE: u32 = 64;

pub(super) struct Compressors {
    pub(super) text: Compressor<'static>,
    pub(super) numbers: Compressor<'static>,
}

impl Compressors {
    pub(super) fn new() -> io::Result<Self> {
        let mut numbers = Compressor::new(1)?;
        numbers.set_parameter(CParameter::TargetLength(STRIDE))?;
        numbers.set_parameter(CParameter::LiteralCompressionMode(ParamSwitch::Enable))?;
        Ok(Self {
            text: Compressor::new(1)?,
            numbers,
        })
    }
}
