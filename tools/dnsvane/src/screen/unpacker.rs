//! Makes the screen's records of rows that were encoded for a dataset.

use anyhow::Result;
use dnsvane_tables::{Chunk, scan_chunk};

use super::{Batch, Recorder};
use crate::clients::{ClientNames, PTR_COLUMNS, named_by};
use crate::feed::Pack;

/// Where the clients of encoded rows get their names.
#[derive(Default)]
pub(crate) struct Naming {
    pub(crate) names: ClientNames,
    /// Whether PTR answers name them too.
    pub(crate) learns: bool,
}

pub(super) struct Unpacker {
    pub(super) recorder: Recorder,
    pub(super) naming: Naming,
}

impl Unpacker {
    pub(super) fn unpack(&mut self, chunk: &Chunk, mut each: impl FnMut(Batch)) -> Result<()> {
        let Naming { names, learns } = &mut self.naming;
        let mut columns = self.recorder.columns();
        columns.extend(PTR_COLUMNS.into_iter().filter(|_| *learns));

        let (mut batch, mut record) = (Batch::default(), Vec::new());
        scan_chunk(chunk, &columns, |row| {
            if *learns && let Some((address, name)) = named_by(row) {
                names.learn(&address.to_string(), name);
            }
            if batch.is_full() {
                each(std::mem::take(&mut batch));
            }
            record.clear();
            self.recorder.pack(row, &mut record);
            batch.push(row.time, &record, names.get(row.client));
        })?;
        each(batch);
        Ok(())
    }
}
