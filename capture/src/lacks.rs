//! What a log left out of a message.

use std::ops::{BitOr, BitOrAssign};

use crate::packet::Event;

/// A set of fields whose values in a message or its stream are only fillers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lacks(pub(crate) u16);

impl Lacks {
    pub const NOTHING: Self = Self(0);
    pub const CLIENT: Self = Self(1);
    pub const CLIENT_PORT: Self = Self(1 << 1);
    pub const SERVER: Self = Self(1 << 2);
    pub const SERVER_PORT: Self = Self(1 << 3);
    pub const TRANSPORT: Self = Self(1 << 4);
    pub const ID: Self = Self(1 << 5);
    pub const OPCODE: Self = Self(1 << 6);
    pub const FLAGS: Self = Self(1 << 7);
    pub const RCODE: Self = Self(1 << 8);
    /// The question's type and class.
    pub const TYPE: Self = Self(1 << 9);
    pub const SIZE: Self = Self(1 << 10);
    pub const EDNS: Self = Self(1 << 11);
    /// The section's records. If the header counts some all the same, that count is true.
    pub const ANSWERS: Self = Self(1 << 12);
    pub const AUTHORITIES: Self = Self(1 << 13);
    /// The message's own time, so that no response time follows from it.
    pub const DELAY: Self = Self(1 << 14);
    /// Of a query: its log has shown no response so far, so the absence of one means nothing.
    pub const RESPONSES: Self = Self(1 << 15);

    /// Whether any of `fields` is left out.
    #[inline]
    pub fn any(self, fields: Self) -> bool {
        self.0 & fields.0 != 0
    }

    /// The value of a field, unless it is a filler.
    #[inline]
    pub fn unless<T>(self, field: Self, value: T) -> Option<T> {
        (!self.any(field)).then_some(value)
    }

    /// The value of a field, or else a filler, which is then noted.
    pub(crate) fn fill<T: Default>(&mut self, field: Self, value: Option<T>) -> T {
        if value.is_none() {
            *self |= field;
        }
        value.unwrap_or_default()
    }

    /// The `size` of an event that lacks these fields.
    pub(crate) fn with_size(self, size: usize) -> u32 {
        u32::from(self.0) << 16 | size.min(u16::MAX.into()) as u32
    }
}

impl BitOr for Lacks {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Lacks {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

// Other programs build events field by field, so `Event` can gain none. The set travels in the spare half of `size`.
impl Event<'_> {
    #[doc(hidden)]
    #[inline]
    pub fn lacks(&self) -> Lacks {
        Lacks((self.size >> 16) as u16)
    }

    #[doc(hidden)]
    #[inline]
    pub fn wire_size(&self) -> u16 {
        self.size as u16
    }
}
