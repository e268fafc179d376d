//! Listening sockets of both families behind one face. None of them blocks.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpListener;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::args::Address;
use crate::terminal;

pub(super) trait Stream: Read + Write + AsFd + Send {}

impl<S: Read + Write + AsFd + Send> Stream for S {}

pub(super) enum Socket {
    Unix(UnixListener, PathBuf),
    Tcp(TcpListener),
}

impl Socket {
    pub(super) fn open(address: &Address, mode: u32) -> Result<Self> {
        match address {
            Address::Unix(path) => Self::open_unix(path, mode)
                .with_context(|| format!("cannot listen at {}", path.display())),
            Address::Tcp(address) => {
                let listener = TcpListener::bind(address).with_context(|| {
                    format!("cannot listen at {address}, so try another address or port")
                })?;
                listener.set_nonblocking(true)?;
                if !address.ip().is_loopback() {
                    terminal::note(format_args!(
                        "dnstap has no authentication or encryption, so let only your resolvers reach {address}"
                    ));
                }
                Ok(Self::Tcp(listener))
            }
        }
    }

    fn open_unix(path: &Path, mode: u32) -> Result<Self> {
        remove_stale(path)?;
        let listener = match UnixListener::bind(path) {
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::NotFound | ErrorKind::PermissionDenied
                ) =>
            {
                bail!(
                    "{error}; give a path in a folder that exists, and that this user may write to"
                )
            }
            bound => bound?,
        };
        listener.set_nonblocking(true)?;
        let socket = Self::Unix(listener, path.into());
        fs::set_permissions(path, Permissions::from_mode(mode))?;
        Ok(socket)
    }

    pub(super) fn name(&self) -> String {
        match self {
            Self::Unix(_, path) => path.display().to_string(),
            Self::Tcp(listener) => listener
                .local_addr()
                .map(|address| address.to_string())
                .unwrap_or_default(),
        }
    }

    /// The next connection, and where it is from.
    pub(super) fn accept(&self) -> io::Result<(Box<dyn Stream>, String)> {
        match self {
            Self::Unix(listener, path) => {
                let (stream, _) = listener.accept()?;
                stream.set_nonblocking(true)?;
                Ok((Box::new(stream), format!("at {}", path.display())))
            }
            Self::Tcp(listener) => {
                let (stream, peer) = listener.accept()?;
                stream.set_nonblocking(true)?;
                Ok((Box::new(stream), format!("from {peer}")))
            }
        }
    }
}

/// Removes a socket that a killed process has left, and nothing else.
fn remove_stale(path: &Path) -> Result<()> {
    let Ok(metadata) = fs::symlink_metadata(path) else {
        return Ok(());
    };
    if !metadata.file_type().is_socket() {
        bail!(
            "it exists and is no socket; give another path, or use `dnsvane read` for a dnstap file"
        );
    }
    match UnixStream::connect(path) {
        Ok(_) => bail!("another program listens there; stop it, or give another path"),
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => Ok(fs::remove_file(path)?),
        Err(error) => bail!("{error}; remove that socket, or give another path"),
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Unix(listener, _) => listener.as_fd(),
            Self::Tcp(listener) => listener.as_fd(),
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            // If it stays, the next start removes it.
            let _ = fs::remove_file(path);
        }
    }
}
