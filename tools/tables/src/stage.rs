//! Files that are being written, hidden until all of them are whole.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use dnsvane_analysis::Micros;
use parquet::errors::ParquetError;
use parquet::file::metadata::{KeyValue, ParquetMetaData};
use parquet::file::properties::WriterProperties;
use parquet::file::reader::ChunkReader;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::TypePtr;

use crate::catalog::{SCOPE_KEY, span_of};
use crate::chunk::{self, Chunk};
use crate::commit::{self, Plan, STAGE_PREFIX};
use crate::dataset::{VERSION_KEY, create_private_file, create_private_folder};
use crate::error::At;
use crate::{Dataset, Error, FORMAT_VERSION, Result, Scope, Span};

const MAX_OPEN: usize = 24;
const MAX_FILE_BYTES: usize = 256 << 20;
const MAX_ROW_GROUPS: usize = 1000;
/// After a row group of this size the file is synced in the background, so that little is left to wait for at the end.
const WORTH_SYNCING: usize = 1 << 20;

struct Staged {
    table: String,
    day: i32,
    path: PathBuf,
    is_synced: bool,
}

struct OpenFile {
    /// Its place in `files`.
    file: usize,
    schema: TypePtr,
    writer: SerializedFileWriter<File>,
}

/// Dropping a stage that was not committed removes its files.
pub struct Stage {
    dataset: Dataset,
    /// The start of each file's name.
    name: String,
    /// What the files say of themselves when they are closed.
    scope: Scope,
    folder: PathBuf,
    /// Tells other processes that the stage is alive.
    _lock: File,
    files: Vec<Staged>,
    /// The one last used comes last.
    open: Vec<OpenFile>,
    syncing: Option<(PathBuf, JoinHandle<io::Result<()>>)>,
    committed: bool,
}

impl Stage {
    /// The files will be `RUN-NUMBER.parquet`.
    pub fn new(dataset: &Dataset, scope: Scope) -> Result<Self> {
        let name = scope.run.clone();
        let _dataset_lock = dataset.lock()?;
        let folder = dataset.root().join(format!("{STAGE_PREFIX}{name}"));
        create_private_folder(&folder).map_err(|error| match error {
            Error::Io { cause, .. } => Error::Io {
                action: "write to",
                path: dataset.root().into(),
                cause,
            },
            other => other,
        })?;
        let lock = File::open(&folder).at("open", &folder)?;
        // Where locks do not work, `recover` cannot take this one either.
        let _ = lock.lock();
        Ok(Self {
            dataset: dataset.clone(),
            scope,
            name,
            folder,
            _lock: lock,
            files: Vec::new(),
            open: Vec::new(),
            syncing: None,
            committed: false,
        })
    }

    /// A place for temporary files, on the dataset's disk.
    pub fn scratch(&self) -> &Path {
        &self.folder
    }

    pub fn dataset(&self) -> &Dataset {
        &self.dataset
    }

    /// Discards what has been added, to start again.
    pub fn clear(&mut self) -> Result<()> {
        self.open.clear();
        self.await_sync()?;
        self.files
            .drain(..)
            .try_for_each(|file| fs::remove_file(&file.path).at("remove", &file.path))
    }

    /// Says what time was examined for the files that are not yet sealed. Otherwise their rows alone tell.
    pub fn set_span(&mut self, span: Option<Span>) {
        self.scope.span = span;
    }

    /// Gives the files that `write` adds another scope than the stage's.
    pub fn write_as<T, E: From<Error>>(
        &mut self,
        scope: &Scope,
        write: impl FnOnce(&mut Self) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        self.close_all()?;
        let own = std::mem::replace(&mut self.scope, scope.clone());
        let written = write(self)?;
        self.close_all()?;
        self.scope = own;
        Ok(written)
    }

    /// Adds a chunk without rows if its table has no file yet, so that the table can still be queried.
    pub fn add_if_missing(&mut self, empty: &Chunk) -> Result<()> {
        if self.has(&empty.table) {
            Ok(())
        } else {
            self.add(empty)
        }
    }

    fn has(&self, table: &str) -> bool {
        self.files.iter().any(|file| file.table == table)
    }

    pub fn add(&mut self, chunk: &Chunk) -> Result<()> {
        let metadata = chunk::metadata(&chunk.bytes)?;
        let groups = 0..metadata.num_row_groups();
        self.splice((&chunk.table, chunk.day), (&chunk.bytes, &metadata), groups)
    }

    pub fn add_all(&mut self, chunks: impl IntoIterator<Item = Chunk>) -> Result<()> {
        chunks.into_iter().try_for_each(|chunk| self.add(&chunk))
    }

    /// Copies row groups of a Parquet file.
    pub(crate) fn splice(
        &mut self,
        (table, day): (&str, i32),
        (source, metadata): (&impl ChunkReader, &ParquetMetaData),
        groups: impl Iterator<Item = usize>,
    ) -> Result<()> {
        self.select(
            table,
            day,
            metadata.file_metadata().schema_descr().root_schema_ptr(),
        )?;
        let Some(OpenFile { file, writer, .. }) = self.open.last_mut() else {
            return Ok(());
        };
        let before = writer.bytes_written();
        let copy = || -> std::result::Result<(), ParquetError> {
            for group in groups.filter(|&group| metadata.row_group(group).num_rows() > 0) {
                let mut into = writer.next_row_group()?;
                chunk::splice(&mut into, source, metadata, group)?;
                into.close()?;
            }
            Ok(())
        };
        copy().at("write", &self.files[*file].path)?;
        let is_full = writer.bytes_written() >= MAX_FILE_BYTES
            || writer.flushed_row_groups().len() >= MAX_ROW_GROUPS;
        if writer.bytes_written() - before >= WORTH_SYNCING
            && self
                .syncing
                .as_ref()
                .is_none_or(|sync| sync.1.is_finished())
        {
            let path = self.files[*file].path.clone();
            let thread = writer
                .inner()
                .try_clone()
                .and_then(|file| thread::Builder::new().spawn(move || file.sync_data()));
            let thread = thread.at("write", &path)?;
            self.await_sync()?;
            self.syncing = Some((path, thread));
        }
        if is_full {
            self.close(self.open.len() - 1)
        } else {
            Ok(())
        }
    }

    fn await_sync(&mut self) -> Result<()> {
        let Some((path, thread)) = self.syncing.take() else {
            return Ok(());
        };
        thread
            .join()
            .unwrap_or_else(|_| Err(io::Error::other("the syncing thread failed")))
            .at("write", &path)
    }

    /// Makes the file for this table, date and schema the last in `open`.
    fn select(&mut self, table: &str, day: i32, schema: TypePtr) -> Result<()> {
        let fits = |open: &OpenFile| {
            (&*self.files[open.file].table, self.files[open.file].day) == (table, day)
                && open.schema == schema
        };
        if let Some(at) = self.open.iter().position(fits) {
            self.open[at..].rotate_left(1);
            return Ok(());
        }
        if self.open.len() == MAX_OPEN {
            self.close(0)?;
        }
        let path = self
            .folder
            .join(format!(".{table}-{}.part", self.files.len()));
        let properties =
            WriterProperties::builder().set_key_value_metadata(Some(vec![KeyValue::new(
                VERSION_KEY.into(),
                FORMAT_VERSION.to_string(),
            )]));
        let file = create_private_file(&path).at("create", &path)?;
        let writer = SerializedFileWriter::new(file, schema.clone(), Arc::new(properties.build()))
            .at("write", &path)?;
        self.open.push(OpenFile {
            file: self.files.len(),
            schema,
            writer,
        });
        self.files.push(Staged {
            table: table.into(),
            day,
            path,
            is_synced: false,
        });
        Ok(())
    }

    fn close(&mut self, at: usize) -> Result<()> {
        let OpenFile {
            file, mut writer, ..
        } = self.open.remove(at);
        let Staged { table, path, .. } = &self.files[file];
        let spans = [self.scope.span, span_of(writer.flushed_row_groups())];
        let scope = Scope {
            table: table.clone(),
            span: Span::around(spans.into_iter().flatten()),
            ..self.scope.clone()
        };
        let text = serde_json::to_string(&scope)
            .map_err(io::Error::from)
            .at("write", path)?;
        writer.append_key_value_metadata(KeyValue::new(SCOPE_KEY.into(), text));
        writer.finish().map(drop).at("write", path)
    }

    fn close_all(&mut self) -> Result<()> {
        (0..self.open.len()).rev().try_for_each(|at| self.close(at))
    }

    /// Finishes the open files, and returns those of one table so that they can be read.
    pub fn seal(&mut self, table: &str) -> Result<Vec<PathBuf>> {
        self.close_all()?;
        Ok(self
            .files
            .iter()
            .filter(|file| file.table == table)
            .map(|file| file.path.clone())
            .collect())
    }

    /// Makes the files visible, and in the same change removes others. The caller holds the dataset's lock.
    pub(crate) fn commit(mut self, removals: impl IntoIterator<Item = PathBuf>) -> Result<()> {
        self.sync()?;
        let root = self.dataset.root();
        let relative = |path: PathBuf| path.strip_prefix(root).unwrap_or(&path).to_owned();
        let plan = Plan {
            renames: self
                .renames()
                .map(|(from, to)| (relative(from), to))
                .collect(),
            removals: removals.into_iter().map(relative).collect(),
        };
        plan.commit(root, &self.folder)?;
        self.committed = true;
        Ok(())
    }

    pub(crate) fn sync(&mut self) -> Result<()> {
        self.close_all()?;
        self.await_sync()?;
        for file in self.files.iter_mut().filter(|file| !file.is_synced) {
            File::open(&file.path)
                .and_then(|file| file.sync_data())
                .at("write", &file.path)?;
            file.is_synced = true;
        }
        Ok(())
    }

    /// Each file, with its place to be under the dataset's folder.
    pub(crate) fn renames(&self) -> impl Iterator<Item = (PathBuf, PathBuf)> {
        self.files.iter().enumerate().map(|(number, file)| {
            let date = Micros(i64::from(file.day) * 86_400_000_000).format("%F");
            (
                file.path.clone(),
                format!("{}/date={date}/{}-{number}.parquet", file.table, self.name).into(),
            )
        })
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        self.open.clear();
        if self.committed || !commit::is_planned(&self.folder) {
            // What cannot be removed now stays hidden, and the next writer tries again.
            let _ = fs::remove_dir_all(&self.folder);
        }
    }
}
