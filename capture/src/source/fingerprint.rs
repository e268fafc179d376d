//! Identifies a run of packets, whatever the name, format or compression of the file that holds them.

use xxhash_rust::xxh3::xxh3_64;

use crate::packet::Packet;

/// Datasets store these, so the function must stay as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Fingerprint {
    pub packets: u64,
    /// The digest after one packet.
    pub head: u64,
    pub digest: u64,
}

impl Fingerprint {
    #[inline]
    pub fn add(&mut self, packet: &Packet<'_>) {
        let mixed =
            (self.digest.rotate_left(23) ^ packet.time as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.digest = mixed ^ xxh3_64(packet.data);
        self.packets += 1;
        if self.packets == 1 {
            self.head = self.digest;
        }
    }
}
