//! Where a live meter keeps its rows until they are published, so that a crash or a power cut loses none.
//!
//! Each rotation has a segment: a log of chunks, and a small state file that is replaced whole. The state holds the
//! rows that are still changing, and says how much of the log it accounts for. Publishing a segment and recovering
//! one are the same operation, and remove the segment in the same commit.
//!
//! Both files are runs of frames: a length, a checksum, and so many bytes. A torn frame ends the file.

use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytes::{Buf, BufMut, Bytes};
use xxhash_rust::xxh3::xxh3_64;

use crate::commit::sync_folder;
use crate::dataset::{create_private_file, create_private_folder, list_all, name};
use crate::error::At;
use crate::repack::Repacker;
use crate::{Chunk, Dataset, Error, Obsolete, Origin, Result, Scope, Stage, TRANSACTIONS};

/// One sensor's journal. Only one process at a time can hold it.
pub struct Journal {
    dataset: Dataset,
    sensor: String,
    folder: PathBuf,
    _lock: File,
}

impl Journal {
    pub fn open(dataset: &Dataset, sensor: &str) -> Result<Self> {
        let folder = dataset.root().join(format!(".journal-{sensor}"));
        create_private_folder(&folder)?;
        let lock = File::open(&folder).at("open", &folder)?;
        if matches!(lock.try_lock(), Err(fs::TryLockError::WouldBlock)) {
            return Err(Error::InUse(dataset.root().into()));
        }
        sync_folder(dataset.root())?;
        Ok(Self {
            dataset: dataset.clone(),
            sensor: sensor.into(),
            folder,
            _lock: lock,
        })
    }

    fn path(&self, segment: &str, kind: &str) -> PathBuf {
        self.folder.join(format!(".{segment}.{kind}"))
    }

    /// The names of the segments that are not yet published, oldest first.
    pub fn segments(&self) -> Result<Vec<String>> {
        let paths = list_all(&self.folder)?;
        Ok(paths
            .iter()
            .filter_map(|path| Some(name(path).strip_prefix('.')?.strip_suffix(".log")?.into()))
            .collect())
    }

    pub fn bytes(&self) -> Result<u64> {
        Ok(list_all(&self.folder)?
            .iter()
            .filter_map(|path| path.metadata().ok())
            .map(|file| file.len())
            .sum())
    }

    /// `name` will start the names of the segment's files in the dataset.
    pub fn begin(&self, name: &str) -> Result<Segment> {
        let log = self.path(name, "log");
        let file = create_private_file(&log).at("create", &log)?;
        sync_folder(&self.folder)?;
        Ok(Segment {
            file,
            length: 0,
            synced: 0,
            folder: self.folder.clone(),
            log,
            state: self.path(name, "state"),
            draft: self.path(name, "draft"),
        })
    }

    /// Moves a segment that nothing writes to any more into the dataset. Returns how many transactions it held.
    pub fn publish(&self, segment: &str) -> Result<u64> {
        // An earlier try may have got as far as its plan, and opening the dataset finishes that.
        Dataset::create(self.dataset.root())?;
        let paths = ["state", "draft", "log"].map(|kind| self.path(segment, kind));
        let mut stage = Stage::new(
            &self.dataset,
            Scope::new(segment, Origin::Meter, [&self.sensor]),
        )?;
        let (mut repacker, mut transactions) = (Repacker::new(&mut stage), 0);
        let mut add =
            |chunk: Chunk| repacker.add(&chunk.table, chunk.day, || Ok(chunk.bytes.clone()));
        let mut accounted = 0;
        read_frames(&paths[0], |_, mut frame| {
            accounted = frame.try_get_u64_le().unwrap_or(0);
            chunks(frame).try_for_each(&mut add)
        })?;
        read_frames(&paths[2], |offset, frame| {
            // The state holds an earlier form of the rows that were closed after it was saved.
            for chunk in
                chunks(frame).filter(|chunk| chunk.table == TRANSACTIONS || offset < accounted)
            {
                transactions += if chunk.table == TRANSACTIONS {
                    chunk.rows as u64
                } else {
                    0
                };
                add(chunk)?;
            }
            Ok(())
        })?;
        repacker.finish()?;
        stage.replace(&paths.map(Obsolete::File))?;
        Ok(transactions)
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        // It stays, as it must, if it holds anything.
        let _ = fs::remove_dir(&self.folder);
    }
}

pub struct Segment {
    file: File,
    length: u64,
    /// How much of the log is known to be on the disk.
    synced: u64,
    folder: PathBuf,
    log: PathBuf,
    state: PathBuf,
    draft: PathBuf,
}

impl Segment {
    /// Adds all of the chunks or, if it fails, none.
    pub fn append(&mut self, chunks: &[Chunk]) -> Result<()> {
        if chunks.is_empty() {
            return Ok(());
        }
        let frame = frame(&[], chunks);
        let written = self
            .file
            .write_all_at(&frame, self.length)
            .at("write", &self.log);
        match written {
            Ok(()) => self.length += frame.len() as u64,
            // If even this fails, the next frame overwrites the torn one.
            Err(_) => drop(self.file.set_len(self.length)),
        }
        written
    }

    /// Puts what has been appended beyond the reach of a power cut.
    pub fn sync(&mut self) -> Result<()> {
        if self.synced < self.length {
            self.file.sync_data().at("write", &self.log)?;
            self.synced = self.length;
        }
        Ok(())
    }

    /// Replaces the rows that are to be published with the log as it now stands.
    pub fn save_state(&mut self, chunks: &[Chunk]) -> Result<()> {
        // The state must never account for more of the log than a power cut would leave.
        self.sync()?;
        let frame = frame(&self.length.to_le_bytes(), chunks);
        let write = |mut file: File| file.write_all(&frame).and_then(|()| file.sync_data());
        create_private_file(&self.draft)
            .and_then(write)
            .at("write", &self.draft)?;
        fs::rename(&self.draft, &self.state).at("write", &self.state)?;
        sync_folder(&self.folder)
    }
}

const FRAME_HEADER: usize = 16;

fn frame(prefix: &[u8], chunks: &[Chunk]) -> Vec<u8> {
    let mut frame = [&[0; FRAME_HEADER], prefix].concat();
    for chunk in chunks {
        frame.put_u8(chunk.table.len() as u8);
        frame.put_slice(chunk.table.as_bytes());
        frame.put_i32_le(chunk.day);
        frame.put_u32_le(chunk.rows as u32);
        frame.put_u32_le(chunk.bytes.len() as u32);
        frame.put_slice(&chunk.bytes);
    }
    let (mut header, body) = frame.split_at_mut(FRAME_HEADER);
    header.put_u64_le(body.len() as u64);
    header.put_u64_le(xxh3_64(body));
    frame
}

fn chunks(mut frame: Bytes) -> impl Iterator<Item = Chunk> {
    fn take(frame: &mut Bytes, length: usize) -> Option<Bytes> {
        (length <= frame.len()).then(|| frame.split_to(length))
    }
    std::iter::from_fn(move || {
        let length = frame.try_get_u8().ok()?;
        let table = String::from_utf8(take(&mut frame, length.into())?.into()).ok()?;
        let (day, rows, length) = (
            frame.try_get_i32_le().ok()?,
            frame.try_get_u32_le().ok()?,
            frame.try_get_u32_le().ok()?,
        );
        Some(Chunk {
            table: table.into(),
            day,
            rows: rows as usize,
            bytes: take(&mut frame, length as usize)?,
        })
    })
}

/// Gives each whole frame to `each`, with its offset.
fn read_frames(path: &Path, mut each: impl FnMut(u64, Bytes) -> Result<()>) -> Result<()> {
    let mut file = match File::open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        file => BufReader::new(file.at("open", path)?),
    };
    let mut read = |length: u64| -> io::Result<Bytes> {
        let mut bytes = Vec::new();
        file.by_ref().take(length).read_to_end(&mut bytes)?;
        Ok(bytes.into())
    };
    let mut offset = 0;
    loop {
        let mut header = read(FRAME_HEADER as u64).at("read", path)?;
        let (Ok(length), Ok(checksum)) = (header.try_get_u64_le(), header.try_get_u64_le()) else {
            return Ok(());
        };
        let body = read(length).at("read", path)?;
        if xxh3_64(&body) != checksum {
            return Ok(());
        }
        each(offset, body)?;
        offset += FRAME_HEADER as u64 + length;
    }
}

#[cfg(test)]
mod tests {
    use dnsvane_analysis::flows::FlowRow;

    use super::*;
    use crate::RowWriter;

    fn flow(queries: u64) -> Vec<Chunk> {
        RowWriter::encode([FlowRow {
            queries,
            ..FlowRow::default()
        }])
        .unwrap()
    }

    #[test]
    fn recovery_takes_each_row_once_and_stops_at_a_torn_frame() {
        let folder = tempfile::tempdir().unwrap();
        let dataset = Dataset::create(folder.path()).unwrap();
        let journal = Journal::open(&dataset, "a").unwrap();
        assert!(matches!(Journal::open(&dataset, "a"), Err(Error::InUse(_))));

        let mut segment = journal.begin("a@1").unwrap();
        segment.append(&flow(1)).unwrap();
        segment.save_state(&flow(20)).unwrap();
        // That open row closes, and the process dies in the next write, before it saves its state again.
        segment.append(&flow(21)).unwrap();
        segment.append(&flow(300)).unwrap();
        segment.file.set_len(segment.length - 1).unwrap();

        assert_eq!(journal.segments().unwrap(), ["a@1"]);
        journal.publish("a@1").unwrap();
        journal.publish("a@1").unwrap();
        let mut queries = Vec::new();
        dataset
            .read(|row: FlowRow| queries.push(row.queries))
            .unwrap();
        assert_eq!((queries, journal.bytes().unwrap()), (vec![20, 1], 0));
    }
}
