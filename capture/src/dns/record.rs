//! Resource records, read one by one.

use super::name::scan;
use super::{Class, Damage, HEADER, Message, Name, Type};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Answer,
    Authority,
    Additional,
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Record<'a> {
    pub section: Section,
    pub rtype: Type,
    pub class: Class,
    /// As on the wire. In an OPT record it holds flags.
    pub ttl: u32,
    pub data: &'a [u8],
    /// Where the data starts in the message. Names inside it may point before that.
    pub data_at: usize,
    pub(super) owner_at: usize,
    pub(super) message: &'a [u8],
}

impl Record<'_> {
    pub fn owner(&self) -> Result<Name, Damage> {
        Name::read(self.message, self.owner_at).map(|(name, _)| name)
    }

    /// The TTL as a cache takes it: zero if the top bit is set (RFC 2181, section 8).
    #[inline]
    pub fn lifetime(&self) -> u32 {
        if self.ttl >> 31 == 0 { self.ttl } else { 0 }
    }

    /// The name that the data starts with, as in a CNAME or an NS record.
    pub fn target(&self) -> Result<Name, Damage> {
        self.name_in_data(0).map(|(name, _)| name)
    }

    /// The name at `offset` in the data, and the offset after it.
    pub(super) fn name_in_data(&self, offset: usize) -> Result<(Name, usize), Damage> {
        let (name, end) = Name::read(
            &self.message[..self.data_at + self.data.len()],
            self.data_at + offset,
        )?;
        Ok((name, end - self.data_at))
    }
}

#[derive(Clone)]
pub struct Records<'a> {
    message: &'a [u8],
    at: usize,
    questions: u16,
    read: u32,
    /// How many records have been read at the end of each section.
    ends: [u32; 3],
}

impl<'a> Records<'a> {
    #[inline(always)]
    pub(super) fn new(message: Message<'a>) -> Self {
        let answers = u32::from(message.count(Section::Answer));
        let authorities = answers + u32::from(message.count(Section::Authority));
        let ends = [
            answers,
            authorities,
            authorities + u32::from(message.count(Section::Additional)),
        ];
        Self {
            message: message.bytes(),
            at: HEADER,
            questions: message.question_count(),
            read: 0,
            ends,
        }
    }

    /// Starts after a first question whose name is known to take `name_length` bytes.
    #[inline(always)]
    pub(super) fn after_question(message: Message<'a>, name_length: usize) -> Self {
        Self {
            at: HEADER + name_length + 4,
            questions: message.question_count() - 1,
            ..Self::new(message)
        }
    }

    /// How far the message has been read.
    pub(super) fn offset(&self) -> usize {
        self.at
    }

    #[inline(always)]
    fn read(&mut self) -> Result<Option<Record<'a>>, Damage> {
        while self.questions > 0 {
            self.questions -= 1;
            self.at = scan(self.message, self.at)?.0 + 4;
            if self.at > self.message.len() {
                return Err(Damage::Cut);
            }
        }
        let section = match self.read {
            read if read >= self.ends[2] => return Ok(None),
            read if read >= self.ends[1] => Section::Additional,
            read if read >= self.ends[0] => Section::Authority,
            _ => Section::Answer,
        };
        self.read += 1;
        let owner_at = self.at;
        let fixed_at = scan(self.message, owner_at)?.0;
        let fixed: &[u8; 10] = self
            .message
            .get(fixed_at..)
            .and_then(<[u8]>::first_chunk)
            .ok_or(Damage::Cut)?;
        let word = |at: usize| u16::from_be_bytes([fixed[at], fixed[at + 1]]);
        let data_at = fixed_at + fixed.len();
        self.at = data_at + usize::from(word(8));
        Ok(Some(Record {
            section,
            rtype: Type(word(0)),
            class: Class(word(2)),
            ttl: u32::from(word(4)) << 16 | u32::from(word(6)),
            data: self.message.get(data_at..self.at).ok_or(Damage::Cut)?,
            data_at,
            owner_at,
            message: self.message,
        }))
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Result<Record<'a>, Damage>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let record = self.read();
        if record.is_err() {
            self.questions = 0;
            self.read = u32::MAX;
        }
        record.transpose()
    }
}
