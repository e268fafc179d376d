//! The columns `answer_data` and `answer_digest`. A digest stands for its set, so one lookup serves both.

use arrow_schema::{DataType, Field};

use super::columns::Column;
use super::flat::Block;
use super::members::write_members;
use crate::pages::Encoded;
use crate::pages::columns::{Hashed, prefixed};

pub(super) const ANSWER_DATA: &str = "answer_data";

#[derive(Default)]
pub(super) struct Sets {
    members: Hashed,
    /// The dictionary entries of the digests.
    digests: Vec<u8>,
}

impl Column for Sets {
    fn fields(&self) -> Vec<Field> {
        vec![
            Field::new(ANSWER_DATA, DataType::Utf8, true),
            Field::new("answer_digest", DataType::Int64, true),
        ]
    }

    fn extend(&mut self, block: &Block) {
        self.members.extend(
            &block.rows,
            |by, row| Some(by.hash_integer(row.answer?.2)),
            |row, out| {
                self.digests
                    .extend(row.answer.unwrap_or_default().2.to_le_bytes());
                prefixed(out, |out| {
                    write_members(block.name(&row.answer_data).unwrap_or_default(), out)
                });
            },
        );
    }

    fn encode(&mut self) -> Vec<Encoded> {
        self.members
            .encode_with_twin(std::mem::take(&mut self.digests))
            .into()
    }

    fn memory(&self) -> usize {
        self.members.memory()
    }
}
