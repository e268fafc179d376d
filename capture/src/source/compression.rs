//! Recognises compressed input by its first bytes, and unpacks it on a thread of its own.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

use crossbeam_channel::{Receiver, Sender, bounded};
use liblzma::bufread::XzDecoder;

type Input = Box<dyn Read + Send>;

/// The largest dictionary or window that a file may demand: 256 MiB. `xz -9` needs 65 MiB, `zstd --long` 128.
const WINDOW_BITS: u32 = 28;
const MAX_LAYERS: usize = 2;
const BLOCK: usize = 256 << 10;
const BLOCKS_AHEAD: usize = 4;

/// The input with any compression undone. With `ahead`, that work runs beside the reader.
pub(super) fn unpack(mut input: Input, ahead: bool) -> io::Result<Input> {
    let mut is_packed = false;
    for _ in 0..MAX_LAYERS {
        let mut magic = Vec::new();
        let peeked = input.by_ref().take(6).read_to_end(&mut magic);
        if magic.is_empty() {
            peeked?;
        }
        let whole = Cursor::new(magic.clone()).chain(input);
        let buffered = |whole| BufReader::with_capacity(64 << 10, whole);
        input = match magic[..] {
            [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(buffered(whole))),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
                Box::new(bzip2::bufread::MultiBzDecoder::new(buffered(whole)))
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0] => {
                let stream = liblzma::stream::Stream::new_stream_decoder(
                    1 << WINDOW_BITS,
                    liblzma::stream::CONCATENATED,
                )?;
                Box::new(Xz {
                    decoder: XzDecoder::new_stream(buffered(whole), stream),
                    failure: None,
                })
            }
            // Parallel zstd starts with a skippable frame.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                let mut decoder = zstd::Decoder::with_buffer(buffered(whole))?;
                decoder.window_log_max(WINDOW_BITS)?;
                Box::new(decoder)
            }
            [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => Box::new(Lz4Frames(
                lz4_flex::frame::FrameDecoder::new(buffered(whole)),
            )),
            _ => {
                input = Box::new(whole);
                break;
            }
        };
        is_packed = true;
    }
    Ok(if is_packed && ahead {
        Box::new(ReadAhead::start(input)?)
    } else {
        input
    })
}

/// The xz decoder reports damage in place of the sound bytes that the same call unpacked.
struct Xz<R> {
    decoder: XzDecoder<R>,
    failure: Option<io::Error>,
}

impl<R: BufRead> Read for Xz<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let before = self.decoder.total_out();
        match self
            .failure
            .take()
            .map_or_else(|| self.decoder.read(into), Err)
        {
            Err(error) if self.decoder.total_out() > before => {
                self.failure = Some(error);
                Ok((self.decoder.total_out() - before) as usize)
            }
            result => result,
        }
    }
}

/// The lz4 decoder reports an end after each frame.
struct Lz4Frames<R: BufRead>(lz4_flex::frame::FrameDecoder<R>);

impl<R: BufRead> Read for Lz4Frames<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.0.read(into)?;
            if count > 0 || into.is_empty() || self.0.get_mut().fill_buf()?.is_empty() {
                return Ok(count);
            }
        }
    }
}

/// Reads blocks on another thread, which ends when this is dropped.
struct ReadAhead {
    full: Receiver<io::Result<Vec<u8>>>,
    empty: Sender<Vec<u8>>,
    block: Cursor<Vec<u8>>,
}

impl ReadAhead {
    fn start(mut input: Input) -> io::Result<Self> {
        let (send_full, full) = bounded(BLOCKS_AHEAD);
        let (empty, take_empty) = bounded::<Vec<u8>>(BLOCKS_AHEAD + 2);
        std::thread::Builder::new()
            .name("unpack".into())
            .spawn(move || {
                loop {
                    let mut block = take_empty.try_recv().unwrap_or_default();
                    block.resize(BLOCK, 0);
                    let result = match input.read(&mut block) {
                        Ok(0) => return,
                        Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                        result => result,
                    };
                    let failed = result.is_err();
                    let filled = result.map(|count| {
                        block.truncate(count);
                        block
                    });
                    if send_full.send(filled).is_err() || failed {
                        return;
                    }
                }
            })?;
        Ok(Self {
            full,
            empty,
            block: Cursor::default(),
        })
    }
}

impl Read for ReadAhead {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.block.fill_buf()?.is_empty()
            && let Ok(next) = self.full.recv()
        {
            // If the thread has ended, it needs no more buffers.
            let _ = self
                .empty
                .try_send(std::mem::replace(&mut self.block, Cursor::new(next?)).into_inner());
        }
        self.block.read(into)
    }
}
