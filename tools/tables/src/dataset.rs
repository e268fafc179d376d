//! Finding and opening a dataset's files.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use dnsvane_analysis::summary::RunRow;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::metadata::ParquetMetaData;

use crate::error::{At, unreadable};
use crate::{Error, FORMAT_VERSION, Result, Table, commit, read_rows};

pub(crate) const VERSION_KEY: &str = "dnsvane.format_version";

#[derive(Clone, Debug)]
pub struct Dataset {
    root: PathBuf,
}

impl Dataset {
    /// Opens an existing dataset, and completes any change to it that a crash interrupted.
    pub fn open(root: &Path) -> Result<Self> {
        if root.is_file() {
            return Err(Error::NotAFolder(root.into()));
        }
        let dataset = Self { root: root.into() };
        if root.is_dir() {
            // Someone who may only read cannot tidy up, and need not.
            let _ = dataset.lock().and_then(|_lock| commit::recover(root));
        }
        if dataset.files(RunRow::NAME)?.is_empty() {
            Err(Error::NoDataset(root.into()))
        } else {
            Ok(dataset)
        }
    }

    /// Opens a dataset for writing, and makes its folder if there is none.
    #[doc(hidden)]
    pub fn create(root: &Path) -> Result<Self> {
        create_private_folder(root)?;
        let dataset = Self { root: root.into() };
        let _lock = dataset.lock()?;
        commit::recover(root)?;
        Ok(dataset)
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The files of a table, oldest date first.
    pub fn files(&self, table: &str) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for date in list(&self.root.join(table))? {
            files.extend(
                list(&date)?
                    .into_iter()
                    .filter(|file| file.extension().is_some_and(|end| end == "parquet")),
            );
        }
        Ok(files)
    }

    /// The files of every table.
    pub(crate) fn all_files(&self) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for table in list(&self.root)? {
            files.extend(self.files(name(&table))?);
        }
        Ok(files)
    }

    /// The files of a table, listed while no change is half made.
    #[doc(hidden)]
    pub fn settled_files(&self, table: &str) -> Result<Vec<PathBuf>> {
        let _lock = self.lock()?;
        self.files(table)
    }

    #[doc(hidden)]
    pub fn read<T: Table>(&self, mut each: impl FnMut(T)) -> Result<()> {
        self.settled_files(T::NAME)?
            .iter()
            .try_for_each(|file| read_rows(file, &mut each))
    }

    /// Keeps every other dnsvane from changing the dataset, until the returned file is dropped.
    pub(crate) fn lock(&self) -> Result<File> {
        let folder = File::open(&self.root).at("open", &self.root)?;
        // Some network file systems cannot lock a folder. There, run one writer at a time.
        let _ = folder.lock();
        Ok(folder)
    }
}

pub(crate) fn name(path: &Path) -> &str {
    path.file_name()
        .and_then(|name| name.to_str())
        .unwrap_or_default()
}

/// What is in a folder, in order, hidden entries included. Empty if there is no such folder.
pub(crate) fn list_all(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = match fs::read_dir(folder) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Vec::new()
        }
        entries => entries
            .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect())
            .at("list", folder)?,
    };
    paths.sort_unstable();
    Ok(paths)
}

fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    Ok(list_all(folder)?
        .into_iter()
        .filter(|path| !name(path).starts_with('.'))
        .collect())
}

/// Tables show who asked for what, so only the owner and the group may read them.
pub fn create_private_folder(path: &Path) -> Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o750)
        .create(path)
        .at("create the folder", path)
}

pub fn create_private_file(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o640)
        .open(path)
}

/// Opens a table's file, and checks that this release can read it.
pub(crate) fn open_parquet(path: &Path) -> Result<ParquetRecordBatchReaderBuilder<File>> {
    let file = File::open(path).at("open", path)?;
    let reader =
        ParquetRecordBatchReaderBuilder::try_new(file).map_err(|cause| unreadable(path, cause))?;
    match metadata_value(reader.metadata(), VERSION_KEY).map(String::from) {
        None => Err(unreadable(path, "dnsvane did not write it")),
        Some(version)
            if version
                .parse()
                .is_ok_and(|version: u32| version <= FORMAT_VERSION) =>
        {
            Ok(reader)
        }
        Some(version) => Err(Error::TooNew {
            path: path.into(),
            version,
        }),
    }
}

pub(crate) fn metadata_value<'a>(metadata: &'a ParquetMetaData, key: &str) -> Option<&'a str> {
    let pairs = metadata.file_metadata().key_value_metadata()?;
    pairs.iter().find(|pair| pair.key == key)?.value.as_deref()
}
