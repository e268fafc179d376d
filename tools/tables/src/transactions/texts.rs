//! A column of text, for which each row has kept some bytes.

use arrow_schema::{DataType, Field};

use super::columns::{Column, GetBytes};
use super::flat::{Block, Flat};
use crate::pages::Encoded;
use crate::pages::columns::{Hashed, prefixed};

pub(super) struct Texts<G> {
    field: &'static str,
    get: G,
    /// Turns a row's bytes into its text.
    write: fn(&[u8], &mut Vec<u8>),

    texts: Hashed,
}

impl<G: GetBytes> Texts<G> {
    /// The bytes are the text.
    pub(super) fn new(field: &'static str, get: G) -> Self {
        Self::written_by(field, get, |text, out| out.extend_from_slice(text))
    }

    pub(super) fn written_by(field: &'static str, get: G, write: fn(&[u8], &mut Vec<u8>)) -> Self {
        Self {
            field,
            get,
            write,

            texts: Hashed::default(),
        }
    }
}

impl<G: GetBytes> Column for Texts<G> {
    fn fields(&self) -> Vec<Field> {
        vec![Field::new(self.field, DataType::Utf8, true)]
    }

    fn extend(&mut self, block: &Block) {
        let bytes = |row: &Flat| block.name(&(self.get)(row));
        let write = |row: &Flat, out: &mut Vec<u8>| {
            prefixed(out, |out| (self.write)(bytes(row).unwrap_or_default(), out));
        };
        self.texts.extend(
            &block.rows,
            |by, row| Some(by.hash_bytes(bytes(row)?)),
            write,
        );
    }

    fn encode(&mut self) -> Vec<Encoded> {
        vec![self.texts.encode()]
    }

    fn memory(&self) -> usize {
        self.texts.memory()
    }
}
