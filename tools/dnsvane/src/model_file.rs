//! Models that are kept in a file from one run to the next.

use std::io::{BufReader, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;
/// `cache` saves this kind, and `warm` loads it.
pub(crate) const ONE_TIME_MODEL: &str = "model of one-time names";

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    dnsvane: String,
    version: u32,
    model: T,
}

/// `kind` names what the file must hold.
pub(crate) fn load<T: DeserializeOwned>(path: &Path, kind: &str) -> Result<T> {
    let read = || -> Result<T> {
        let envelope: Envelope<serde_json::Value> =
            serde_json::from_reader(BufReader::new(std::fs::File::open(path)?))?;
        ensure!(envelope.dnsvane == kind, "it holds a {}", envelope.dnsvane);
        ensure!(envelope.version <= VERSION, "a newer dnsvane wrote it");
        Ok(serde_json::from_value(envelope.model)?)
    };
    read().map_err(|cause| {
        anyhow::anyhow!(
            "cannot read {} as a {kind}: {cause}; name a file that dnsvane saved",
            path.display()
        )
    })
}

/// The file is replaced whole or not at all, and only its owner may read it.
pub(crate) fn save(path: &Path, kind: &str, model: &impl Serialize) -> Result<()> {
    let write = || -> Result<()> {
        let folder = path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        let draft = tempfile::NamedTempFile::new_in(folder)?;
        let mut out = BufWriter::new(draft.as_file());
        serde_json::to_writer(
            &mut out,
            &Envelope {
                dnsvane: kind.into(),
                version: VERSION,
                model,
            },
        )?;
        out.flush().and_then(|()| draft.as_file().sync_data())?;
        drop(out);
        Ok(draft.persist(path).map(drop)?)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
