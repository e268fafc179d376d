//! Something to read a capture from, whose start can be looked at more than once even if it is a pipe.

use std::fs::File;
use std::io::{self, Cursor, IsTerminal, Read};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use dnsvane_capture::source::SourceError;
use tempfile::TempPath;

use super::pipe::Pipe;

pub(super) type Reader = Box<dyn Read + Send>;

/// The most of a pipe that is kept in memory to be read again.
const MAX_PEEKED: usize = 64 << 20;

pub(super) enum ByteSource {
    File(PathBuf),
    Pipe(Reader),
    /// A pipe that was copied to disk, or a file that was put in order.
    Spooled(Arc<TempPath>),
}

impl ByteSource {
    pub(super) fn new(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            if io::stdin().is_terminal() {
                return Err(io::Error::other(
                    "it is a terminal; pipe a capture in, as from `tcpdump -w -`",
                ));
            }
            let stdin = io::stdin().as_fd().try_clone_to_owned()?;
            return Ok(Self::Pipe(Box::new(Pipe::new(stdin.into())?)));
        }
        Ok(if path.metadata()?.is_file() {
            Self::File(path.into())
        } else {
            Self::Pipe(Box::new(Pipe::new(File::open(path)?)?))
        })
    }

    fn path(&self) -> Option<&Path> {
        match self {
            Self::File(path) => Some(path),
            Self::Spooled(path) => Some(&***path),
            Self::Pipe(_) => None,
        }
    }

    /// A second handle, unless it is a pipe.
    pub(super) fn try_clone(&self) -> Option<Self> {
        match self {
            Self::File(path) => Some(Self::File(path.clone())),
            Self::Spooled(path) => Some(Self::Spooled(path.clone())),
            Self::Pipe(_) => None,
        }
    }

    pub(super) fn size(&self) -> Option<u64> {
        Some(self.path()?.metadata().ok()?.len())
    }

    pub(super) fn into_reader(self) -> io::Result<Reader> {
        Ok(match self {
            Self::File(path) => Box::new(File::open(path)?),
            Self::Spooled(path) => Box::new(File::open(&**path)?),
            Self::Pipe(reader) => reader,
        })
    }

    /// Lets `look` read from the start without using anything up.
    pub(super) fn peek<T>(
        &mut self,
        look: impl FnOnce(Reader) -> Result<T, SourceError>,
    ) -> Result<T, SourceError> {
        if let Some(path) = self.path() {
            return look(Box::new(File::open(path).map_err(SourceError::Open)?));
        }
        let pipe = std::mem::replace(self, Self::File(PathBuf::new()))
            .into_reader()
            .map_err(SourceError::Open)?;
        let recorder = Tee(Arc::new(Mutex::new((pipe, Vec::new()))));
        let result = look(Box::new(recorder.clone()));
        let mut shared = recorder.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (rest, seen) = std::mem::replace(&mut *shared, (Box::new(io::empty()), Vec::new()));
        *self = Self::Pipe(Box::new(Cursor::new(seen).chain(rest)));
        result
    }

    /// Copies a pipe to a temporary file in `folder`, so that all of it can be looked at.
    pub(super) fn spool(&mut self, folder: &Path) -> io::Result<()> {
        if let Self::Pipe(pipe) = self {
            let mut file = tempfile::NamedTempFile::new_in(folder)?;
            io::copy(pipe, &mut file)?;
            *self = Self::Spooled(file.into_temp_path().into());
        }
        Ok(())
    }
}

/// Keeps a copy of what is read.
#[derive(Clone)]
struct Tee(Arc<Mutex<(Reader, Vec<u8>)>>);

impl Read for Tee {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let (pipe, seen) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let count = if seen.len() < MAX_PEEKED {
            pipe.read(into)?
        } else {
            0
        };
        seen.extend_from_slice(&into[..count]);
        Ok(count)
    }
}
