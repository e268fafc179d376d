//! What travels in front of a message that was rebuilt from C-DNS.
//!
//! Fingerprints cover these bytes and the message's, so both must stay as they are.

use std::net::IpAddr;

use crate::lacks::Lacks;
use crate::packet::{Endpoint, LATEST, Nanos, Stream, Transport};

/// What a writer left out, beside the fields that become null.
#[derive(Clone, Copy, Default)]
pub(crate) struct Gaps(pub(crate) u8);

impl Gaps {
    pub(crate) const TIMES: Self = Self(1);
    pub(crate) const NAMES: Self = Self(2);
    /// The last bits of addresses.
    pub(crate) const HOSTS: Self = Self(4);

    pub(crate) fn any(self, gaps: Self) -> bool {
        self.0 & gaps.0 != 0
    }

    pub(super) fn add_if(&mut self, gap: Self, condition: bool) {
        self.0 |= if condition { gap.0 } else { 0 };
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Record {
    /// The message's own time. Its packet has that of the item.
    pub(crate) time: Nanos,
    pub(crate) stream: Stream,
    pub(crate) size: u16,
    pub(crate) lacks: Lacks,
    pub(crate) gaps: Gaps,
    /// The first record of a block has the block's count.
    pub(crate) unstored: u32,
}

impl Record {
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.time.to_be_bytes());
        for end in [self.stream.client, self.stream.server] {
            out.extend(end.address.bits().to_be_bytes());
            out.extend(end.port.to_be_bytes());
        }
        out.push(self.stream.transport as u8);
        out.extend(self.size.to_be_bytes());
        out.extend(self.lacks.0.to_be_bytes());
        out.push(self.gaps.0);
        out.extend(self.unstored.to_be_bytes());
    }

    /// The record, and the message after it.
    pub(crate) fn read(mut bytes: &[u8]) -> Option<(Self, &[u8])> {
        let rest = &mut bytes;
        let record = Self {
            time: Nanos::from_be_bytes(take(rest)?).clamp(0, LATEST),
            stream: Stream {
                client: endpoint(rest)?,
                server: endpoint(rest)?,
                transport: *Transport::ALL.get(usize::from(u8::from_be_bytes(take(rest)?)))?,
            },
            size: u16::from_be_bytes(take(rest)?),
            lacks: Lacks(u16::from_be_bytes(take(rest)?)),
            gaps: Gaps(u8::from_be_bytes(take(rest)?)),
            unstored: u32::from_be_bytes(take(rest)?),
        };
        Some((record, bytes))
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

fn endpoint(bytes: &mut &[u8]) -> Option<Endpoint> {
    Some(Endpoint {
        address: IpAddr::from(take::<16>(bytes)?).into(),
        port: u16::from_be_bytes(take(bytes)?),
    })
}
