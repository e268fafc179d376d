//! A column of text that was written out when its row was made. Most rows have none.

use std::ops::Range;

use arrow_schema::{DataType, Field};

use super::columns::Column;
use super::flat::{Block, Flat};
use crate::pages::Encoded;
use crate::pages::columns::{Hashed, prefixed};

pub(super) struct Texts {
    field: &'static str,
    get: fn(&Flat) -> &Range<u32>,
    texts: Hashed,
}

impl Texts {
    pub(super) fn new(field: &'static str, get: fn(&Flat) -> &Range<u32>) -> Self {
        Self {
            field,
            get,
            texts: Hashed::default(),
        }
    }
}

impl Column for Texts {
    fn fields(&self) -> Vec<Field> {
        vec![Field::new(self.field, DataType::Utf8, true)]
    }

    fn extend(&mut self, block: &Block) {
        let text = |row: &Flat| block.name((self.get)(row));
        self.texts.extend(
            &block.rows,
            |by, row| Some(by.hash_bytes(text(row)?)),
            |row, out| {
                _ = prefixed(out, |out| {
                    out.extend_from_slice(text(row).unwrap_or_default())
                })
            },
        );
    }

    fn encode(&mut self) -> Vec<Encoded> {
        vec![self.texts.encode()]
    }

    fn memory(&self) -> usize {
        self.texts.memory()
    }
}
