//! Errors that name the file, the cause and what to do.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use parquet::errors::ParquetError;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot {action} {}: {cause}{}", path.display(), advice(cause))]
    Io {
        action: &'static str,
        path: PathBuf,
        cause: io::Error,
    },
    #[error("{} holds no dnsvane dataset; make one with `dnsvane read CAPTURE -o FOLDER`", .0.display())]
    NoDataset(PathBuf),
    #[error("{} is a file, not a dataset folder; meter a capture first with `dnsvane read CAPTURE -o FOLDER`", .0.display())]
    NotAFolder(PathBuf),
    #[error("cannot read {}: {cause}; move that file out of the dataset", path.display())]
    Unreadable { path: PathBuf, cause: String },
    #[error("{} has format version {version}, which is newer than this dnsvane; upgrade it", path.display())]
    TooNew { path: PathBuf, version: String },
    #[error("{} is in use by another `dnsvane live` or `read --follow` with this sensor name; stop it, or pass another --sensor", .0.display())]
    InUse(PathBuf),
    #[error("cannot encode rows as Parquet: {0}; please report this")]
    Encoding(#[from] ParquetError),
}

fn advice(cause: &io::Error) -> &'static str {
    match cause.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
            "; free some space, or write to another folder"
        }
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
            "; change its permissions, or use another folder"
        }
        ErrorKind::AlreadyExists | ErrorKind::NotADirectory => {
            "; a file is in the way, so name another folder"
        }
        ErrorKind::NotFound => "; check the path, and that nothing else is removing files there",
        _ => "",
    }
}

/// Attaches what was being done, and to which file.
pub(crate) trait At<T> {
    fn at(self, action: &'static str, path: &Path) -> crate::Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, action: &'static str, path: &Path) -> crate::Result<T> {
        self.map_err(|cause| Error::Io {
            action,
            path: path.into(),
            cause,
        })
    }
}

impl<T> At<T> for Result<T, ParquetError> {
    fn at(self, action: &'static str, path: &Path) -> crate::Result<T> {
        let as_io = |error| match error {
            ParquetError::External(inner) => inner
                .downcast()
                .map_or_else(io::Error::other, |cause| *cause),
            other => io::Error::other(other),
        };
        self.map_err(as_io).at(action, path)
    }
}

pub(crate) fn unreadable(path: &Path, cause: impl ToString) -> Error {
    Error::Unreadable {
        path: path.into(),
        cause: cause.to_string(),
    }
}
