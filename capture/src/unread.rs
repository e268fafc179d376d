//! Names the wrappers that the decoder cannot open, so that a user can learn why DNS is missing.

use crate::counters::Counter;
use crate::packet::Packet;

/// One kind of packet that was skipped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnreadWrapper {
    /// As in "EtherType 0x88b5" or "UDP port 4790".
    pub name: String,
    pub packets: u64,
    /// Whether DNS was recognised inside some of them.
    pub holds_dns: bool,
    /// What to do about it.
    pub advice: String,
}

#[derive(Default)]
pub(crate) struct Unread {}

impl Unread {
    /// Takes a packet that is not IP, has another IP protocol, or is on another port.
    pub(crate) fn handle_packet(
        &mut self,
        _fate: Counter,
        _packet: &Packet<'_>,
        _dns_ports: &[u16],
    ) {
    }

    /// Those that hold DNS first, then by falling number of packets.
    pub(crate) fn wrappers(&self) -> Vec<UnreadWrapper> {
        Vec::new()
    }
}
