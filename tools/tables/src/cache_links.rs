//! Which `cache_key` on a resolver's client side belongs to which on its upstream side.
//!
//! Under `--anonymize` a resolver is a server under its real address and a client under a pseudonym. One key on both
//! would pair the two, so the sides get different keys. The pairs are kept beside the tables, in a hidden file that
//! only the dataset's owner can read: a run of 16-byte records, each the client side's key and then the other.

use std::collections::HashMap;
use std::fs::OpenOptions;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use crate::error::At;
use crate::{Result, inherit_owner};

const FILE: &str = ".cache-links";
const MAX_LINKS: usize = 65_536;

pub struct CacheLinks {
    folder: PathBuf,
    upstream_keys: HashMap<i64, i64>,
}

impl CacheLinks {
    pub fn none() -> Self {
        Self {
            folder: PathBuf::new(),
            upstream_keys: HashMap::new(),
        }
    }

    /// The links of the dataset in `folder`, which may have none.
    pub fn load(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        let bytes = match std::fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            bytes => bytes.at("read", &path)?,
        };
        let (keys, _torn) = bytes.as_chunks::<8>();
        let pairs = keys
            .as_chunks::<2>()
            .0
            .iter()
            .map(|pair| pair.map(i64::from_be_bytes).into());
        Ok(Self {
            folder: folder.into(),
            upstream_keys: pairs.collect(),
        })
    }

    /// The one key by which both sides of a cache are known.
    #[inline]
    pub fn resolve(&self, key: i64) -> i64 {
        self.upstream_keys.get(&key).copied().unwrap_or(key)
    }

    /// Stores a pair, unless it is stored already. Returns `false` if there is no room for it.
    pub fn add(&mut self, client_side: i64, upstream: i64) -> Result<bool> {
        if self.upstream_keys.contains_key(&client_side) {
            return Ok(true);
        }
        if self.upstream_keys.len() >= MAX_LINKS {
            return Ok(false);
        }

        let path = self.folder.join(FILE);
        let mut file = OpenOptions::new()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(&path)
            .at("open", &path)?;
        // One write, so that those of two processes do not mix.
        let record = [client_side, upstream].map(i64::to_be_bytes);
        file.write_all(record.as_flattened()).at("write", &path)?;
        inherit_owner(&path, &self.folder.metadata().at("open", &self.folder)?);
        self.upstream_keys.insert(client_side, upstream);
        Ok(true)
    }
}
