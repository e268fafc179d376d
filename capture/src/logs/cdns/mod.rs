//! C-DNS (RFC 8618): from the bytes of a block to the messages that its items describe.

pub(crate) mod block;
mod cbor;
pub(crate) mod item;
pub(crate) mod preamble;
pub(crate) mod record;
mod wire;
