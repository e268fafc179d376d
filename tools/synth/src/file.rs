//! pcap and pcapng files.

#[derive(Clone, Debug)]
pub struct Frame {
    pub time: i64,
    pub data: Vec<u8>,
    /// The length on the wire.
    pub length: u32,
}

impl Frame {
    pub fn new(time: i64, data: Vec<u8>) -> Self {
        Self {
            time,
            length: data.len() as u32,
            data,
        }
    }
}

fn ordered<const N: usize>(big_endian: bool, mut little_endian: [u8; N]) -> [u8; N] {
    if big_endian {
        little_endian.reverse();
    }
    little_endian
}

fn words<const N: usize>(big_endian: bool, words: [u32; N]) -> Vec<u8> {
    words
        .map(|word| ordered(big_endian, word.to_le_bytes()))
        .concat()
}

fn halves(big_endian: bool, halves: [u16; 2]) -> Vec<u8> {
    halves
        .map(|half| ordered(big_endian, half.to_le_bytes()))
        .concat()
}

#[derive(Clone, Copy, Debug)]
pub struct Pcap {
    pub link: u16,
    pub big_endian: bool,
    pub nanoseconds: bool,
    pub modified: bool,
}

impl Default for Pcap {
    fn default() -> Self {
        Self {
            link: 1,
            big_endian: false,
            nanoseconds: false,
            modified: false,
        }
    }
}

impl Pcap {
    pub fn header(self) -> Vec<u8> {
        let magic = match self {
            Self { modified: true, .. } => 0xa1b2_cd34,
            Self {
                nanoseconds: true, ..
            } => 0xa1b2_3c4d,
            _ => 0xa1b2_c3d4,
        };
        let big = self.big_endian;
        [
            words(big, [magic]),
            halves(big, [2, 4]),
            words(big, [0, 0, 262_144, self.link.into()]),
        ]
        .concat()
    }

    pub fn record(self, frame: &Frame) -> Vec<u8> {
        let fraction = frame.time % 1_000_000_000 / if self.nanoseconds { 1 } else { 1000 };
        let fields = [
            (frame.time / 1_000_000_000) as u32,
            fraction as u32,
            frame.data.len() as u32,
            frame.length,
        ];
        [
            &words(self.big_endian, fields)[..],
            if self.modified { &[0; 8][..] } else { &[] },
            &frame.data,
        ]
        .concat()
    }

    pub fn file(self, frames: &[Frame]) -> Vec<u8> {
        self.header()
            .into_iter()
            .chain(frames.iter().flat_map(|frame| self.record(frame)))
            .collect()
    }
}

#[derive(Default)]
pub struct Pcapng {
    pub bytes: Vec<u8>,
    big_endian: bool,
    /// Ticks a second, and the offset in seconds.
    interfaces: Vec<(i128, i64)>,
}

impl Pcapng {
    pub fn block(&mut self, kind: u32, parts: &[&[u8]]) -> &mut Self {
        let mut body = parts.concat();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = body.len() as u32 + 12;
        self.bytes.extend(
            [
                words(self.big_endian, [kind, length]),
                body,
                words(self.big_endian, [length]),
            ]
            .concat(),
        );
        self
    }

    pub fn section(&mut self, big_endian: bool) -> &mut Self {
        (self.big_endian, self.interfaces) = (big_endian, Vec::new());
        self.block(
            0x0a0d_0d0a,
            &[
                &words(big_endian, [0x1a2b_3c4d]),
                &halves(big_endian, [1, 0]),
                &[0xff; 8],
            ],
        )
    }

    /// `resolution` is the byte of `if_tsresol`.
    pub fn interface(&mut self, link: u16, resolution: u8, offset_seconds: i64) -> &mut Self {
        let ticks = if resolution < 0x80 {
            10_i128.pow(resolution.into())
        } else {
            1 << (resolution & 0x7f)
        };
        self.interfaces.push((ticks, offset_seconds));
        let big = self.big_endian;
        let offset = ordered(big, offset_seconds.to_le_bytes());
        let options = [
            &halves(big, [9, 1])[..],
            &[resolution, 0, 0, 0],
            &halves(big, [14, 8]),
            &offset,
            &[0; 4],
        ];
        self.block(1, &[&halves(big, [link, 0]), &[0; 4], &options.concat()])
    }

    pub fn packet(&mut self, interface: usize, frame: &Frame) -> &mut Self {
        let (per_second, offset) = self.interfaces[interface];
        // Rounded up, so that a reader that rounds down gets the same nanosecond back.
        let ticks = (i128::from(frame.time - offset * 1_000_000_000) * per_second + 999_999_999)
            / 1_000_000_000;
        let fields = [
            interface as u32,
            (ticks >> 32) as u32,
            ticks as u32,
            frame.data.len() as u32,
            frame.length,
        ];
        self.block(6, &[&words(self.big_endian, fields), &frame.data])
    }
}
