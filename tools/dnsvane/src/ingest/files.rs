//! From the paths on the command line to the parts of one time line.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::bytes::ByteSource;
use crate::terminal::Progress;
use dnsvane_capture::source::{CaptureFile, Ended, Fingerprint, Part, SourceError, Timeline};
use dnsvane_capture::{Nanos, Packet, logs};

/// A file's start is the earliest of this many stamps, in case the first is wild.
const FIRST_PACKETS: usize = 8;

pub(crate) struct Input {
    pub(crate) name: String,
    pub(super) source: ByteSource,
    pub(super) start: Nanos,
    /// What corrects its clock.
    pub(super) offset: Nanos,
    /// If `source` is a sorted copy, how reading the file itself ended.
    pub(crate) original: Option<Arc<Ended>>,
    /// Its fingerprint after one packet, if it has any.
    pub(super) head: Option<u64>,
    /// Packets that the dataset already holds.
    pub(super) skip: u64,
    /// Whether it is dnstap or C-DNS.
    pub(crate) is_log: bool,
    /// If `source` holds one sender's part of a file, what was wrong with that file.
    pub(crate) damage: Option<Arc<SourceError>>,
}

impl Input {
    fn open(name: String, path: &Path) -> Result<Self, SourceError> {
        Self::of(name, ByteSource::new(path).map_err(SourceError::Open)?)
    }

    pub(super) fn of(name: String, mut source: ByteSource) -> Result<Self, SourceError> {
        let mut is_log = false;
        let (start, head) = source.peek(|reader| {
            let mut file = CaptureFile::open(reader, false)?;
            let (mut start, mut fingerprint) = (Nanos::MAX, Fingerprint::default());
            // Damage this early is reported when the file is read.
            while fingerprint.packets < FIRST_PACKETS as u64 && file.advance().unwrap_or(false) {
                start = start.min(file.packet().time);
                is_log |= logs::is_log(file.packet().link);
                fingerprint.add(&file.packet());
            }
            Ok((start, (fingerprint.packets > 0).then_some(fingerprint.head)))
        })?;
        Ok(Self {
            name,
            source,
            start: if head.is_some() { start } else { 0 },
            head,
            skip: 0,
            offset: 0,
            original: None,
            is_log,
            damage: None,
        })
    }

    /// A second handle, unless it is a pipe.
    pub(crate) fn try_clone(&self) -> Option<Self> {
        Some(Self {
            name: self.name.clone(),
            source: self.source.try_clone()?,
            original: self.original.clone(),
            damage: self.damage.clone(),
            ..*self
        })
    }

    /// Reads it alone, until `each` returns `false`. A pipe cannot be read ahead of its turn.
    pub(super) fn read_ahead(&self, each: impl FnMut(&Packet<'_>) -> bool) -> Option<Ended> {
        let part = Self {
            offset: 0,
            ..self.try_clone()?
        }
        .into_part(&Progress::hidden());
        Timeline::new(vec![part], true).run(each).pop()
    }

    pub(crate) fn size(&self) -> Option<u64> {
        self.source.size()
    }

    pub(crate) fn into_part(self, progress: &Progress) -> Part {
        let (source, watch) = (self.source, progress.watcher());
        let open = move || {
            CaptureFile::open(
                watch(source.into_reader().map_err(SourceError::Open)?),
                true,
            )
        };
        Part {
            start: self.start.saturating_add(self.offset),
            offset: self.offset,
            skip: self.skip,
            open: Box::new(open),
        }
    }
}

/// Opens every capture under `paths`, but none inside `output`. Also returns why each other file was skipped.
pub(crate) fn gather(paths: &[PathBuf], output: Option<&Path>) -> (Vec<Input>, Vec<String>) {
    let output = output.and_then(|output| output.canonicalize().ok());
    let (mut inputs, mut skipped, mut read_stdin) = (Vec::new(), Vec::new(), false);
    let mut waiting: Vec<PathBuf> = paths.iter().rev().cloned().collect();
    while let Some(path) = waiting.pop() {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin {
            "standard input".into()
        } else {
            path.display().to_string()
        };
        if is_stdin && std::mem::replace(&mut read_stdin, true) {
            continue;
        }
        if is_stdin || !path.is_dir() {
            match Input::open(name.clone(), &path) {
                Ok(input) => inputs.push(input),
                Err(error) => skipped.push(format!("{name} {error}")),
            }
        } else if path.join("runs").is_dir() && path.join("transactions").is_dir() {
            if path.canonicalize().ok() != output || paths.contains(&path) {
                skipped.push(format!(
                    "{name} is a dataset, not a capture; try `dnsvane summary {name}`"
                ));
            }
        } else {
            match entries(&path) {
                Ok(entries) if entries.is_empty() && paths.contains(&path) => {
                    skipped.push(format!("{name} holds no files"))
                }
                Ok(entries) => waiting.extend(entries.into_iter().rev()),
                Err(cause) => skipped.push(format!("{name} cannot be listed: {cause}")),
            }
        }
    }
    (inputs, skipped)
}

/// What a folder holds, but for hidden entries, pipes and devices, and links to folders, which could loop.
fn entries(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        let (entry, path) = entry.map(|entry| (entry.file_type(), entry.path()))?;
        let is_hidden = path
            .file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        if !is_hidden && (entry?.is_dir() || path.is_file() || !path.exists()) {
            paths.push(path);
        }
    }
    paths.sort_unstable();
    Ok(paths)
}
