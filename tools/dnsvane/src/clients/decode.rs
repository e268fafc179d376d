//! Text files as editors and spreadsheets save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};

const MAX_BYTES: u64 = 256 << 20;

/// UTF-8 or UTF-16, with any line endings. Lines come back ending in `\n`.
pub(super) fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(MAX_BYTES + 1)
        .read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= MAX_BYTES,
        "it is larger than 256 MiB; split it"
    );

    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => from_utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => from_utf16(&bytes, u16::from_be_bytes)?,
        // Other bytes do no harm in a comment. In a name, they are refused later.
        _ => String::from_utf8_lossy(&bytes).into(),
    };
    ensure!(!text.contains('\0'), "it is not text; save it as UTF-8");

    // Files that were joined have a byte-order mark in the middle, and DOS ends a file with Ctrl-Z.
    let text = text.replace(['\u{feff}', '\x1a'], "");
    Ok(text
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    let text: Result<String, _> = char::decode_utf16(units).collect();
    text.map_err(|_| anyhow!("it is neither UTF-8 nor UTF-16; save it as UTF-8"))
}
