//! Names for clients, from files that the user gives and from PTR answers in the traffic. No query is sent for them.

mod decode;
mod formats;
mod reverse;

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, bail};
use foldhash::fast::RandomState;
use hashbrown::HashMap;
pub(crate) use reverse::{PTR_COLUMNS, may_name_a_client, named_by};

use crate::terminal::{self, plural};

/// The most names that are taken from PTR answers.
const MAX_LEARNED: usize = 200_000;
/// A longer name is cut.
const MAX_CHARS: usize = 64;

/// From an address, as the tables spell it, to printable text.
type Names = HashMap<Box<str>, Box<str>, RandomState>;

#[derive(Default)]
pub(crate) struct ClientNames {
    files: Vec<NameFile>,
    learned: Names,
    /// PTR answers for further addresses, once the table was full.
    overflow: u64,
}

struct NameFile {
    path: PathBuf,
    modified: Option<SystemTime>,
    names: Names,
}

impl ClientNames {
    /// A file could name a pseudonym or a masked address, so none is read if the addresses are disguised.
    pub(crate) fn load(paths: &[PathBuf], is_disguised: bool) -> Result<Self> {
        if is_disguised && !paths.is_empty() {
            terminal::note("clients are not named, because --anonymize or --mask hides them");
            return Ok(Self::default());
        }
        let load = |path: &PathBuf| {
            let modified = modified(path);
            let names = read(path)?;
            if names.is_empty() {
                terminal::note(format_args!("{} names no client", path.display()));
            }
            Ok(NameFile {
                path: path.clone(),
                modified,
                names,
            })
        };
        Ok(Self {
            files: paths.iter().map(load).collect::<Result<_>>()?,
            ..Self::default()
        })
    }

    /// The first file that names the address wins, and any file wins over a PTR answer.
    #[inline]
    pub(crate) fn get(&self, address: &str) -> Option<&str> {
        let mut tables = self
            .files
            .iter()
            .map(|file| &file.names)
            .chain([&self.learned]);
        tables
            .find_map(|names| names.get(address))
            .map(|name| &**name)
    }

    /// Takes what [`named_by`] found.
    pub(crate) fn learn(&mut self, address: &str, name: &str) {
        if self.learned.len() < MAX_LEARNED || self.learned.contains_key(address) {
            self.learned.insert(address.into(), printable(name));
        } else {
            self.overflow += 1;
        }
    }

    pub(crate) fn warn_if_full(&self) {
        if self.overflow > 0 {
            let answers = plural(self.overflow, "PTR answer");
            terminal::warning(format_args!(
                "the table of client names was full, so it left out {answers}"
            ));
        }
    }

    /// Reads the files that have changed. One that cannot be read keeps its names.
    pub(crate) fn refresh(&mut self) {
        for file in &mut self.files {
            let now = modified(&file.path);
            if now.is_none() || std::mem::replace(&mut file.modified, now) == now {
                continue;
            }
            match read(&file.path) {
                Ok(names) => file.names = names,
                Err(error) => terminal::warning(format_args!("{error:#}")),
            }
        }
    }
}

/// A pipe has no such time, since it cannot be read again.
fn modified(path: &Path) -> Option<SystemTime> {
    path.metadata()
        .ok()
        .filter(|file| file.is_file())?
        .modified()
        .ok()
}

fn read(path: &Path) -> Result<Names> {
    let failed = || format!("cannot read client names from {}", path.display());
    let text = decode::read_text(path).with_context(failed)?;
    let listing = formats::parse(&text).with_context(failed)?;

    if let Some(first) = listing.unread_lines.first() {
        if listing.read_lines == 0 {
            bail!(
                "{}: line {first} is not an address with a name; give a hosts file, dnsmasq or Kea leases, \
                 or a CSV with the columns address and name",
                failed()
            );
        }
        terminal::warning(format_args!(
            "{}: skipped {} without an address and a name, the first being line {first}",
            path.display(),
            plural(listing.unread_lines.len() as u64, "line"),
        ));
    }
    let entry = |(address, name): (IpAddr, String)| (address.to_string().into(), printable(&name));
    Ok(listing.names.into_iter().map(entry).collect())
}

/// A client chooses its own name in a lease. This makes it one word that cannot move or reorder a terminal's text.
fn printable(name: &str) -> Box<str> {
    let is_invisible = |char| matches!(char, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{feff}');
    let shown = name.chars().take(MAX_CHARS).map(|char| match char {
        _ if char.is_whitespace() => '_',
        _ if char.is_control() || is_invisible(char) => '?',
        _ => char,
    });
    shown.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_answers_fills_the_table_and_is_counted() {
        let mut names = ClientNames::default();
        (0..MAX_LEARNED + 3).for_each(|number| names.learn(&number.to_string(), "a"));
        names.learn("0", "a b\x1b[2J\u{202e}");
        assert_eq!((names.overflow, names.get("0")), (3, Some("a_b?[2J?")));
    }

    #[test]
    fn a_changed_file_is_read_again() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut names = ClientNames::load(&[file.path().into()], false).unwrap();
        std::fs::write(&file, "10.0.0.1 new\n").unwrap();
        file.as_file().set_modified(SystemTime::UNIX_EPOCH).unwrap();
        names.refresh();
        assert_eq!(names.get("10.0.0.1"), Some("new"));
    }
}
