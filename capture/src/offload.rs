//! UDP segmentation offload. A sender hands its interface several messages of one size as a single datagram, and a tap
//! on that host sees them before they are cut apart.

use crate::dns::Message;
use crate::layers::ip::{Datagram, UDP};
use crate::packet::be16;

const UDP_CHECKSUM_AT: usize = 6;
/// Searching every datagram would be slow. An offloaded one has an unfinished checksum, but a tool may have repaired
/// that, so the first of a capture are searched in any case.
const ALWAYS_SEARCHED: u32 = 4096;

#[derive(Default)]
pub(crate) struct Offload {
    searched: u32,
    was_seen: bool,
}

impl Offload {
    /// The size of each message, if the UDP payload of `datagram` holds several. The last may be shorter.
    #[inline(always)]
    pub(crate) fn segment_size(
        &mut self,
        datagram: &Datagram<'_>,
        payload: &[u8],
    ) -> Option<usize> {
        if self.searched >= ALWAYS_SEARCHED && !self.was_seen && !has_unfinished_checksum(datagram)
        {
            return None;
        }
        self.searched = self.searched.saturating_add(1);
        let size = search(payload)?;
        self.was_seen = true;
        Some(size)
    }
}

fn search(payload: &[u8]) -> Option<usize> {
    let first = Message::new(payload)?;
    let size = first.length().filter(|&size| size < payload.len())?;
    let is_sibling = |bytes| {
        Message::new(bytes).is_some_and(|next| {
            next.question_count() == 1 && next.flags().qr() == first.flags().qr() && next.is_exact()
        })
    };
    payload.chunks(size).skip(1).all(is_sibling).then_some(size)
}

/// The kernel leaves the sum of the pseudo-header there, for the interface to complete.
#[inline(always)]
fn has_unfinished_checksum(datagram: &Datagram<'_>) -> bool {
    // Sums of 16-bit words with end-around carry are sums modulo this. The prefix of a mapped address adds nothing.
    const MODULUS: u64 = 0xffff;
    let Some(stored @ 1..) = be16(datagram.payload.data, UDP_CHECKSUM_AT) else {
        return false;
    };
    let quarters = |bits: u128| {
        (0..4)
            .map(|at| u64::from((bits >> (32 * at)) as u32))
            .sum::<u64>()
    };
    let addresses = quarters(datagram.source.bits()) + quarters(datagram.destination.bits());
    let sum = addresses + u64::from(UDP) + datagram.payload.len() as u64;
    (sum + MODULUS - u64::from(stored)).is_multiple_of(MODULUS)
}
