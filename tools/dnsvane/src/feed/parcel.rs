//! The records that one thread makes of some rows.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use dnsvane_analysis::{Micros, Row};
use dnsvane_tables::{RowTest, TextTest};

use super::Pack;
use crate::clients::{PTR_COLUMNS, may_name_a_client, named_by};
use crate::filter::Filter;

/// A record's first byte says whether it is the consumer's, or an address, a space and that address's name.
pub(super) const PACKED: u8 = 0;
pub(super) const NAMING: u8 = 1;

#[derive(Default)]
pub(super) struct Parcel {
    entries: Vec<(Micros, Range<usize>)>,
    bytes: Vec<u8>,
    /// No later parcel from the same thread should hold an earlier record.
    pub(super) complete_until: Micros,
}

impl Parcel {
    #[inline]
    fn push(&mut self, time: Micros, kind: u8, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        self.bytes.push(kind);
        write(&mut self.bytes);
        self.entries.push((time, start..self.bytes.len()));
    }

    #[inline]
    pub(super) fn get(&self, at: usize) -> Option<(Micros, &[u8])> {
        let (time, range) = self.entries.get(at)?;
        Some((*time, &self.bytes[range.clone()]))
    }

    #[inline]
    pub(super) fn filled(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn memory(&self) -> usize {
        self.bytes.capacity()
            + self.entries.capacity() * size_of::<(Micros, Range<usize>)>()
            + size_of::<Self>()
    }

    /// Takes the records out, in order, and leaves room for about as many.
    pub(super) fn take(&mut self, complete_until: Micros) -> Self {
        let room = |used: usize| used + used / 8;
        let next = Self {
            entries: Vec::with_capacity(room(self.entries.len())),
            bytes: Vec::with_capacity(room(self.bytes.len())),
            complete_until,
        };
        let Self {
            mut entries, bytes, ..
        } = std::mem::replace(self, next);
        entries.sort_by(|a, b| {
            a.0.cmp(&b.0)
                .then_with(|| bytes[a.1.clone()].cmp(&bytes[b.1.clone()]))
        });
        Self {
            entries,
            bytes,
            complete_until,
        }
    }
}

/// Decides what becomes of each row.
pub(super) struct Picker {
    pub(super) filter: Filter,
    /// A PTR answer names its address whether or not it passes the filter.
    pub(super) learns_names: bool,
    pub(super) packer: Arc<dyn Pack>,
}

impl Picker {
    pub(super) fn all_columns(&self) -> Vec<&'static str> {
        let for_names = if self.learns_names {
            &PTR_COLUMNS[..]
        } else {
            &[]
        };
        [&self.packer.columns(), &self.filter.columns(), for_names].concat()
    }

    #[inline]
    pub(super) fn add(&self, row: &Row<'_>, passes: bool, parcel: &mut Parcel) {
        if passes {
            parcel.push(row.time, PACKED, |out| self.packer.pack(row, out));
        }
        if self.learns_names
            && let Some((address, name)) = named_by(row)
        {
            // Writing to memory cannot fail.
            parcel.push(row.time, NAMING, |out| _ = write!(out, "{address} {name}"));
        }
    }
}

/// The rows of which anything may become.
impl RowTest for Picker {
    fn columns(&self) -> Vec<&'static str> {
        let mut columns = self.filter.columns();
        columns.extend((self.learns_names && !columns.is_empty()).then_some("qtype"));
        columns
    }

    #[inline]
    fn accepts(&self, row: &Row<'_>) -> bool {
        self.filter.accepts(row) || (self.learns_names && may_name_a_client(row))
    }

    fn text_tests(&self) -> Vec<TextTest<'_>> {
        if self.learns_names {
            Vec::new()
        } else {
            self.filter.text_tests()
        }
    }
}
