//! Why a capture cannot be read, or read further. Offsets count decompressed bytes.

use std::io;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SourceError {
    #[error("cannot be opened: {0}")]
    Open(io::Error),
    #[error("is empty; check that the capture was started and flushed (tcpdump -U)")]
    Empty,
    #[error("is not a pcap, pcapng, dnstap or C-DNS file: {0}")]
    NotACapture(String),
    /// Ordinary for a file that is still being written.
    #[error("ends inside its last record, at byte {offset}; everything before that was read")]
    Unfinished { offset: u64 },
    #[error(
        "is damaged at byte {offset}: {cause}; everything before that was read (pcapfix may recover the rest)"
    )]
    Damaged { offset: u64, cause: String },
    #[error(
        "cannot be read past byte {offset}: {cause}; everything before that was read (try a fresh copy)"
    )]
    Unreadable { offset: u64, cause: io::Error },
    #[error(
        "is damaged at byte {offset}: {cause}; everything before that was read (try a fresh copy)"
    )]
    DamagedLog { offset: u64, cause: String },
    /// The reader went on to the end.
    #[error(
        "is damaged at byte {offset}{}: {cause}; the rest was read",
        if *places > 1 { format!(", the first of {places} places") } else { String::new() }
    )]
    Skipped {
        places: u64,
        offset: u64,
        cause: String,
    },
    #[error("is C-DNS that cannot be read: {0}; its writer's own tools may turn it into pcap")]
    UnknownCdns(String),
}

impl SourceError {
    /// Says what the start of a file looks like instead, and what to do with such a file.
    pub(super) fn not_a_capture(start: &[u8]) -> Self {
        let is_text = |bytes: &[u8]| {
            bytes
                .iter()
                .all(|&byte| byte >= b' ' || byte.is_ascii_whitespace())
        };
        let convert = "convert it with `editcap -F pcapng`";
        Self::NotACapture(match start {
            [b'P', b'A', b'R', b'1', ..] => {
                "it is a Parquet file; give a dataset's folder to `dnsvane summary`".into()
            }
            [b'P', b'K', 3, 4, ..] => "it is a zip archive; unpack it first".into(),
            [b'7', b'z', 0xbc, 0xaf, ..] => "it is a 7z archive; unpack it first".into(),
            _ if start.get(257..262) == Some(b"ustar") => {
                "it is a tar archive; unpack it first".into()
            }
            [b's', b'n', b'o', b'o', b'p', 0, ..] => format!("it is a snoop capture; {convert}"),
            [b'G', b'M', b'B', b'U', ..] => format!("it is a Network Monitor capture; {convert}"),
            _ if is_text(start) => {
                let line = start
                    .split(|&byte| byte == b'\n')
                    .next()
                    .unwrap_or_default();
                // One long word may be a key that lies beside the captures.
                let most = if line.trim_ascii().iter().any(u8::is_ascii_whitespace) {
                    48
                } else {
                    4
                };
                let shown = line[..line.len().min(most)].escape_ascii();
                format!("it is text that starts \"{shown}\"; write packets with `tcpdump -w FILE`")
            }
            _ => {
                let bytes: Vec<String> = start
                    .iter()
                    .take(8)
                    .map(|byte| format!("{byte:02x}"))
                    .collect();
                format!(
                    "it starts with the bytes {}; if Wireshark opens it, {convert}",
                    bytes.join(" ")
                )
            }
        })
    }
}
