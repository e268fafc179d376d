//! Builds a DNS message from the parts that C-DNS keeps. Names are not compressed.

use super::block::{Block, Table};
use super::cbor::{Decoded, elements, narrow};
use crate::dns::{HEADER, Type};

/// Without compression a message may outgrow its 64 KiB. Records beyond this are counted, but not kept.
const MAX_MESSAGE_BYTES: usize = 256 << 10;
pub(super) const ADDITIONAL: usize = 2;

pub(super) struct Wire {
    pub(super) bytes: Vec<u8>,
    pub(super) has_opt: bool,
    /// The header counts records that are not there, so none can follow.
    is_cut: bool,
}

impl Wire {
    pub(super) fn new(id: u16, flags: u16, question: Option<(&[u8], (u16, u16))>) -> Self {
        let mut wire = Self {
            bytes: Vec::with_capacity(512),
            has_opt: false,
            is_cut: false,
        };
        wire.add_words(&[id, flags, question.is_some().into()]);
        wire.bytes.resize(HEADER, 0);
        if let Some((name, (qtype, qclass))) = question {
            wire.bytes.extend_from_slice(name);
            wire.add_words(&[qtype, qclass]);
        }
        wire
    }

    /// Adds a list of records as a section, counted from the answers. Returns whether every record is whole. If not,
    /// the header has their number and the message ends there.
    pub(super) fn add_section(
        &mut self,
        section: usize,
        block: &Block,
        list: i64,
    ) -> Decoded<bool> {
        let (start, mut count, mut is_whole) = (self.bytes.len(), 0_u16, !self.is_cut);
        elements(&mut block.entry(Table::RecordLists, list)?, |input| {
            let index = input.i64()?;
            count = narrow(Some(i64::from(count) + 1))?.unwrap_or(count);
            is_whole = is_whole && self.add_stored(block, index)?;
            Ok(())
        })?;

        if !is_whole {
            self.bytes.truncate(start);
        }
        if section == ADDITIONAL && !is_whole {
            // No column has this count, and so the message can stay well-formed.
            self.has_opt = false;
        } else {
            self.is_cut |= !is_whole && count > 0;
            self.add_to_count(section, count);
        }
        Ok(is_whole)
    }

    fn add_stored(&mut self, block: &Block, index: i64) -> Decoded<bool> {
        let [name, class_type, ttl, data] = block.numbers(Table::Records, Some(index))?;
        let (Some(name), Some(class_type), Some(ttl), Some(data)) = (
            block.name(name)?,
            block.class_type(class_type)?,
            narrow(ttl)?,
            block.bytes(Table::NamesAndData, data)?,
        ) else {
            return Ok(false);
        };
        Ok(self.add_record(name, class_type, ttl, data))
    }

    /// `ttl` holds the upper bits of the response code, the version and the flags.
    pub(super) fn add_opt(&mut self, size: u16, ttl: u32, options: &[u8]) {
        if !self.is_cut && self.add_record(&[0], (Type::OPT.0, size), ttl, options) {
            self.add_to_count(ADDITIONAL, 1);
        }
    }

    /// Returns whether there was room.
    fn add_record(
        &mut self,
        name: &[u8],
        (rtype, class): (u16, u16),
        ttl: u32,
        data: &[u8],
    ) -> bool {
        let length = u16::try_from(data.len()).ok();
        let Some(length) = length.filter(|_| self.bytes.len() < MAX_MESSAGE_BYTES) else {
            return false;
        };
        self.has_opt |= Type(rtype) == Type::OPT;
        self.bytes.extend_from_slice(name);
        self.add_words(&[rtype, class, (ttl >> 16) as u16, ttl as u16, length]);
        self.bytes.extend_from_slice(data);
        true
    }

    fn add_words(&mut self, words: &[u16]) {
        self.bytes
            .extend(words.iter().flat_map(|word| word.to_be_bytes()));
    }

    fn add_to_count(&mut self, section: usize, more: u16) {
        let word = &mut self.bytes[6 + 2 * section..][..2];
        let count = u16::from_be_bytes([word[0], word[1]]).saturating_add(more);
        word.copy_from_slice(&count.to_be_bytes());
    }
}
