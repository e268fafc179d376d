//! A zero-copy view of DNS messages.
//!
//! A [`Message`] is checked once for a whole header and then parses lazily, so a bad tail leaves the question
//! readable. No input makes anything here panic or loop.

mod answer;
mod codes;
mod name;
mod outline;
mod record;

pub use answer::Answer;
pub use codes::{Class, ExtendedError, Opcode, Rcode, Type};
pub use name::Name;
#[doc(hidden)]
pub use name::write_name;
pub use outline::{ClientSubnet, Edns, Outline};
pub use record::{Record, Records, Section};

use crate::packet::be16;

pub(crate) const HEADER: usize = 12;

/// Why a message could not be read to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Damage {
    /// The bytes ran out.
    Cut,
    /// The bytes break the format.
    Malformed,
}

impl Damage {
    pub fn name(self) -> &'static str {
        match self {
            Self::Cut => "cut",
            Self::Malformed => "malformed",
        }
    }
}

/// The second word of the header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u16);

macro_rules! bits {
    ($($name:ident $mask:literal)*) => {$(
        #[inline]
        pub fn $name(self) -> bool {
            self.0 & $mask != 0
        }
    )*};
}

impl Flags {
    bits!(qr 0x8000 aa 0x0400 tc 0x0200 rd 0x0100 ra 0x0080 z 0x0040 ad 0x0020 cd 0x0010);

    #[inline]
    pub fn opcode(self) -> Opcode {
        Opcode((self.0 >> 11) & 0xf)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Question {
    pub name: Name,
    pub qtype: Type,
    pub qclass: Class,
}

#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    header: &'a [u8; HEADER],
    bytes: &'a [u8],
}

impl<'a> Message<'a> {
    /// A view of `bytes`, if they hold a whole header.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        Some(Self {
            header: bytes.first_chunk()?,
            bytes,
        })
    }

    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    #[inline]
    fn word(self, index: usize) -> u16 {
        u16::from_be_bytes([self.header[2 * index], self.header[2 * index + 1]])
    }

    #[inline]
    pub fn id(self) -> u16 {
        self.word(0)
    }

    #[inline]
    pub fn flags(self) -> Flags {
        Flags(self.word(1))
    }

    #[inline]
    pub fn question_count(self) -> u16 {
        self.word(2)
    }

    /// How many records the header promises in a section.
    #[inline]
    pub fn count(self, section: Section) -> u16 {
        self.word(3 + section as usize)
    }

    /// The first question, if there is one and it is whole.
    #[inline(always)]
    pub fn question(self) -> Option<Question> {
        if self.question_count() == 0 {
            return None;
        }
        let (name, end) = Name::read(self.bytes, HEADER).ok()?;
        Some(Question {
            name,
            qtype: Type(be16(self.bytes, end)?),
            qclass: Class(be16(self.bytes, end + 2)?),
        })
    }

    /// The first question as it stands in the message, if there is one and it is whole.
    #[doc(hidden)]
    #[inline(always)]
    pub fn question_bytes(self) -> Option<&'a [u8]> {
        if self.question_count() == 0 {
            return None;
        }
        let (end, _) = name::scan(self.bytes, HEADER).ok()?;
        self.bytes.get(HEADER..end + 4)
    }

    /// Whether the first question is this one, uncompressed and in lower case. Quicker than reading it.
    #[doc(hidden)]
    #[inline]
    pub fn spells(self, question: &Question) -> bool {
        let after = self.bytes[HEADER..].strip_prefix(question.name.wire());
        let codes = u32::from(question.qtype.0) << 16 | u32::from(question.qclass.0);
        self.question_count() > 0
            && after.and_then(|after| crate::packet::be32(after, 0)) == Some(codes)
    }

    /// The records of all three sections. An error is the last item.
    #[inline]
    pub fn records(self) -> Records<'a> {
        Records::new(self)
    }

    /// Whether the header could be that of a real message of `size` bytes. For telling DNS from other bytes.
    pub(crate) fn has_plausible_header(self, size: usize) -> bool {
        let records: usize = (3..6).map(|index| usize::from(self.word(index))).sum();
        matches!(self.flags().opcode().0, 0..=2 | 4 | 5)
            && !self.flags().z()
            && self.question_count() <= 1
            && HEADER + 5 * usize::from(self.question_count()) + 11 * records <= size
    }

    /// Whether these bytes, of `size` on the wire, are DNS at all, however damaged. Other protocols use port 53 to
    /// pass firewalls.
    #[inline(always)]
    pub(crate) fn is_dns(self, size: usize) -> bool {
        // These 40 bits hardly ever occur by chance.
        let has_small_counts = (3..6).all(|index| self.word(index) < 256);
        (self.question_count() == 1 && has_small_counts) || self.is_unusual_dns(size)
    }

    #[cold]
    fn is_unusual_dns(self, size: usize) -> bool {
        let is_cut = size > self.bytes.len();
        let has_question = self.question().is_some_and(|question| {
            // A root name and two small numbers are too little.
            question.name.wire().len() > 1
                && matches!(question.qclass, Class::IN | Class::CH | Class::ANY)
        });
        has_question || self.is_exact() || (is_cut && self.has_plausible_header(size))
    }

    /// Where the last record ends, if every record parses.
    pub(crate) fn length(self) -> Option<usize> {
        let mut records = self.records();
        records
            .all(|record| record.is_ok())
            .then(|| records.offset())
    }

    /// Whether every record parses and nothing follows the last.
    pub(crate) fn is_exact(self) -> bool {
        self.length() == Some(self.bytes.len())
    }

    /// Every extended error (RFC 8914), in order.
    pub fn extended_errors(self) -> impl Iterator<Item = ExtendedError> + use<'a> {
        let opt = self
            .records()
            .map_while(Result::ok)
            .find(|record| record.rtype == Type::OPT);
        outline::extended_errors(opt.map_or(&[], |opt| opt.data))
    }
}
