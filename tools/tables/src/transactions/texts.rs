//! A column of text, for which each row has kept some bytes.

use std::ops::Range;

use arrow_schema::{DataType, Field};

use super::columns::Column;
use super::flat::{Block, Flat};
use crate::pages::Encoded;
use crate::pages::columns::{Hashed, prefixed};
use crate::pages::dictionary::Dictionary;

pub(super) struct Texts {
    field: &'static str,
    get: fn(&Flat) -> &Range<u32>,
    /// Turns a row's bytes into its text.
    write: fn(&[u8], &mut Vec<u8>),
    /// A number that stands for the text, where different bytes can give the same.
    identity: Option<fn(&Flat) -> u64>,
    texts: Hashed,
}

impl Texts {
    /// The bytes are the text.
    pub(super) fn new(field: &'static str, get: fn(&Flat) -> &Range<u32>) -> Self {
        Self::written_by(field, get, |text, out| out.extend_from_slice(text))
    }

    pub(super) fn written_by(
        field: &'static str,
        get: fn(&Flat) -> &Range<u32>,
        write: fn(&[u8], &mut Vec<u8>),
    ) -> Self {
        Self {
            field,
            get,
            write,
            identity: None,
            texts: Hashed::default(),
        }
    }

    pub(super) fn known_by(self, identity: fn(&Flat) -> u64) -> Self {
        Self {
            identity: Some(identity),
            ..self
        }
    }
}

impl Column for Texts {
    fn fields(&self) -> Vec<Field> {
        vec![Field::new(self.field, DataType::Utf8, true)]
    }

    fn extend(&mut self, block: &Block) {
        let bytes = |row: &Flat| block.name((self.get)(row));
        let hash = |by: &Dictionary, row: &Flat| {
            let bytes = bytes(row)?;
            Some(match self.identity {
                Some(identity) => by.hash_integer(identity(row)),
                None => by.hash_bytes(bytes),
            })
        };
        self.texts.extend(&block.rows, hash, |row, out| {
            prefixed(out, |out| (self.write)(bytes(row).unwrap_or_default(), out));
        });
    }

    fn encode(&mut self) -> Vec<Encoded> {
        vec![self.texts.encode()]
    }

    fn memory(&self) -> usize {
        self.texts.memory()
    }
}
