//! Watches the folders: which captures they hold, and whether each is still being written.
//!
//! A look lists every file, since a writer may reuse a name, but opens only those that are new or have changed. Of a
//! file that needs nothing more, only a hash is kept.

use std::collections::{HashMap, HashSet};
use std::fs::{self, Metadata};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use dnsvane_capture::{Nanos, SECOND};

use crate::ingest::{self, Extent, Input};
use crate::system::{self, Interrupt};
use crate::terminal::{self, count};

/// A file must look the same for this long before it is read, and be missed for this long before it counts as gone.
const SETTLE: Duration = Duration::from_secs(1);
/// A file that no other follows is read once it has not changed for this long.
const QUIET: Duration = Duration::from_secs(60);
const MAX_FILES: usize = 1_000_000;

pub(super) fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

/// A file as it was at one moment. If it changes in any way, it is another.
pub(super) struct Version {
    path: PathBuf,
    key: u64,
    pub(super) bytes: u64,
    pub(super) modified: Nanos,
    /// Unlike `modified`, this is never copied from another file.
    touched: Nanos,
    first_seen: Instant,
    last_seen: Instant,
}

impl Version {
    fn new(path: PathBuf, file: &Metadata, look: Instant) -> Self {
        let nanos = |seconds: i64, rest| seconds.saturating_mul(SECOND).saturating_add(rest);
        let modified = nanos(file.mtime(), file.mtime_nsec());
        let touched = nanos(file.ctime(), file.ctime_nsec());
        Self {
            key: hash((&path, file.ino(), file.len(), modified, touched)),
            path,
            bytes: file.len(),
            modified,
            touched,
            first_seen: Instant::now(),
            last_seen: look,
        }
    }

    pub(super) fn is_current(&self) -> bool {
        let now = self.path.metadata();
        now.is_ok_and(|file| Self::new(self.path.clone(), &file, self.last_seen).key == self.key)
    }

    fn is_quiet_for(&self, time: Duration) -> bool {
        let watched = self.last_seen.saturating_duration_since(self.first_seen);
        let age = Duration::from_nanos(system::now().saturating_sub(self.touched).max(0) as u64);
        watched >= SETTLE && watched.max(age) >= time
    }
}

/// A capture that has packets, and may yet be needed.
pub(super) struct File {
    pub(super) version: Version,
    pub(super) input: Input,
    pub(super) start: Nanos,
    /// The hash of its first packet, which neither a new name nor compression changes.
    pub(super) head: u64,
    pub(super) extent: Option<Extent>,
    /// The latest stamp known in this or an earlier version.
    pub(super) reach: Nanos,
    pub(super) is_gone: bool,
    pub(super) is_done: bool,
}

/// A file without packets, and the reason if it is no capture.
struct Blank(Version, Option<String>);

/// What one look at the folders says of the writers.
#[derive(Clone, Copy)]
pub(super) struct Writers {
    newest_start: Nanos,
    /// When a file was last created that has no packets yet.
    newest_blank: Nanos,
    quiet: Duration,
    /// No capture has changed for `--idle`.
    pub(super) are_idle: bool,
}

impl Writers {
    pub(super) fn have_left(&self, file: &File) -> bool {
        let is_followed = self.newest_start > file.start.max(file.reach - SECOND)
            || self.newest_blank >= file.version.modified;
        !file.is_gone
            && file
                .version
                .is_quiet_for(if is_followed { SETTLE } else { self.quiet })
    }
}

pub(super) struct Folder<'a> {
    roots: &'a [PathBuf],
    idle: Duration,
    /// In order of their first packets.
    pub(super) files: Vec<File>,
    blanks: HashMap<u64, Blank>,
    done: HashSet<u64>,
    /// The paths that have been warned of.
    warned: HashSet<u64>,
    pub(super) skipped: u64,
    pub(super) writers: Writers,
}

impl<'a> Folder<'a> {
    pub(super) fn new(roots: &'a [PathBuf], idle: Duration) -> Self {
        Self {
            roots,
            idle,
            files: Vec::new(),
            blanks: HashMap::new(),
            done: HashSet::new(),
            warned: HashSet::new(),
            skipped: 0,
            writers: Writers {
                newest_start: Nanos::MIN,
                newest_blank: Nanos::MIN,
                quiet: idle.min(QUIET),
                are_idle: false,
            },
        }
    }

    /// Brings the list up to date, and returns the captures that have gone. After an error the list must not be used.
    pub(super) fn look(&mut self, output: &Path, interrupt: &Interrupt) -> Result<Vec<File>> {
        let look = Instant::now();
        let known: HashMap<u64, usize> = self
            .files
            .iter()
            .map(|file| file.version.key)
            .zip(0..)
            .collect();
        let (mut done, mut new) = (HashSet::with_capacity(self.done.len()), HashMap::new());
        let unlisted = list(self.roots, output, |path, file| {
            let version = Version::new(path, file, look);
            if self.done.contains(&version.key) {
                done.insert(version.key);
            } else if let Some(&index) = known.get(&version.key) {
                self.files[index].version.last_seen = look;
            } else if let Some(blank) = self.blanks.get_mut(&version.key) {
                blank.0.last_seen = look;
            } else {
                new.insert(version.key, version);
            }
        })?;
        self.done = done;
        self.blanks.retain(|_, blank| blank.0.last_seen == look);
        for version in new.into_values().take_while(|_| !interrupt.has_come()) {
            self.open(version);
        }

        for (folder, problem) in unlisted {
            self.warn_once(&folder, &problem);
        }
        self.skip_other_files();
        let gone = self.take_gone(look);
        self.files.sort_by_key(|file| (file.start, file.head));
        self.judge_writers();
        Ok(gone)
    }

    fn open(&mut self, version: Version) {
        let (mut inputs, mut problems) = match version.bytes {
            0 => Default::default(),
            _ => ingest::gather(std::slice::from_ref(&version.path), None),
        };
        match inputs
            .pop()
            .and_then(|input| Some((input.beginning()?, input)))
        {
            Some(((start, head), input)) => self.files.push(File {
                version,
                input,
                start,
                head,
                extent: None,
                reach: start,
                is_gone: false,
                is_done: false,
            }),
            None => {
                _ = self
                    .blanks
                    .insert(version.key, Blank(version, problems.pop()))
            }
        }
    }

    /// The first bytes of a capture may look like no capture, so a file is given time.
    fn skip_other_files(&mut self) {
        let quiet = self.writers.quiet;
        let is_other =
            |_: &u64, blank: &mut Blank| blank.1.is_some() && blank.0.is_quiet_for(quiet);
        let others: Vec<_> = self.blanks.extract_if(is_other).collect();
        for (key, Blank(version, problem)) in others {
            self.done.insert(key);
            self.warn_once(&version.path, &problem.unwrap_or_default());
        }
    }

    fn warn_once(&mut self, path: &Path, problem: &str) {
        // To forget costs only a second warning.
        if self.warned.len() >= MAX_FILES {
            self.warned.clear();
        }
        if self.warned.insert(hash(path)) {
            self.skipped += 1;
            terminal::warning(problem);
        }
    }

    /// A file that has grown, or was renamed or compressed, is not gone: its first packet is still there.
    fn take_gone(&mut self, look: Instant) -> Vec<File> {
        let mut missed = HashMap::new();
        for file in &mut self.files {
            file.is_gone = file.version.last_seen != look;
            if file.is_gone {
                missed.insert(file.head, file.reach);
            }
        }

        let mut found = HashSet::new();
        for file in self.files.iter_mut().filter(|file| !file.is_gone) {
            if let Some(&reach) = missed.get(&file.head) {
                file.reach = file.reach.max(reach);
                found.insert(file.head);
            }
        }
        self.files
            .retain(|file| !file.is_gone || !found.contains(&file.head));

        // A listing can miss a file that is renamed meanwhile, so one look is not enough.
        let is_lost = |file: &mut File| file.is_gone && file.version.last_seen + SETTLE < look;
        self.files.extract_if(.., is_lost).collect()
    }

    fn judge_writers(&mut self) {
        let blanks = self.blanks.values().filter(|blank| blank.1.is_none());
        let is_idle = |file: &File| !file.is_gone && file.version.is_quiet_for(self.idle);
        self.writers = Writers {
            newest_start: self.files.last().map_or(Nanos::MIN, |file| file.start),
            newest_blank: blanks
                .map(|blank| blank.0.modified)
                .max()
                .unwrap_or(Nanos::MIN),
            are_idle: self.files.iter().all(is_idle),
            ..self.writers
        };
    }

    /// Keeps only a hash of each file that is done.
    pub(super) fn forget_done(&mut self) {
        let done = self.files.extract_if(.., |file| file.is_done);
        self.done.extend(done.map(|file| file.version.key));
        self.files.shrink_to(2 * self.files.len());
    }
}

/// Visits the files that `read` would, and returns the folders inside that cannot be listed.
fn list(
    roots: &[PathBuf],
    output: &Path,
    mut each: impl FnMut(PathBuf, &Metadata),
) -> Result<Vec<(PathBuf, String)>> {
    let identity = |folder: &Metadata| (folder.dev(), folder.ino());
    let output = output.metadata().ok().as_ref().map(identity);
    let (mut waiting, mut unlisted, mut listed) = (roots.to_vec(), Vec::new(), 0);
    while let Some(folder) = waiting.pop() {
        let cannot = || format!("{} cannot be listed", folder.display());
        let entries = match fs::read_dir(&folder) {
            Ok(entries) => entries,
            Err(cause) if roots.contains(&folder) => return Err(cause).with_context(cannot),
            Err(cause) if cause.kind() == ErrorKind::NotFound => continue,
            Err(cause) => {
                unlisted.push((folder.clone(), format!("{}: {cause}", cannot())));
                continue;
            }
        };

        for entry in entries {
            let entry = entry.with_context(cannot)?;
            listed += 1;
            ensure!(
                listed <= MAX_FILES,
                "{} brings the number of files above {}; move the old ones away",
                folder.display(),
                count(MAX_FILES as u64)
            );
            let (path, is_hidden) = (
                entry.path(),
                entry.file_name().as_encoded_bytes().starts_with(b"."),
            );
            match entry.metadata() {
                _ if is_hidden => {}
                Ok(file) if file.is_file() => each(path, &file),
                Ok(inner) if inner.is_dir() => {
                    let is_dataset =
                        path.join("runs").is_dir() && path.join("transactions").is_dir();
                    waiting
                        .extend((!is_dataset && Some(identity(&inner)) != output).then_some(path));
                }
                // A link counts if it leads to a file.
                _ => {
                    if let Some(file) = path.metadata().ok().filter(Metadata::is_file) {
                        each(path, &file);
                    }
                }
            }
        }
    }
    Ok(unlisted)
}
