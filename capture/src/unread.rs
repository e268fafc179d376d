//! Names the wrappers that the decoder cannot open, so that a user can learn why DNS is missing.

use std::cmp::Reverse;

use foldhash::fast::RandomState;
use hashbrown::HashMap;

use crate::counters::Counter;
use crate::layers::link::Layer;
use crate::layers::search;
use crate::layers::unopened::{self, Wrapper};
use crate::packet::{Packet, Payload};

/// Ordinary traffic is counted too, since DNS may yet turn up in it, but only up to this size of the table.
const MAX_ORDINARY: usize = 1024;
const MAX_WRAPPERS: usize = MAX_ORDINARY + 256;

/// The first packets of a wrapper are all searched for DNS.
const FIRST_SEARCHED: u64 = 64;
/// After those, one in this many is. It is a prime, so that regular traffic does not fall in step with it.
const SEARCH_INTERVAL: u64 = 251;

const UNWRAP_ADVICE: &str = "capture where the traffic is not wrapped";
const DECRYPT_ADVICE: &str = "capture where the traffic is not encrypted";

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

#[derive(Clone, Copy, Default)]
struct Tally {
    packets: u64,
    holds_dns: bool,
    /// Whether the packet in which DNS was found looked like VXLAN.
    is_vxlan: bool,
}

impl Tally {
    fn add(&mut self, bytes: Payload<'_>, dns_ports: &[u16]) {
        self.packets += 1;
        if !self.holds_dns && is_sampled(self.packets) && search::holds_dns(bytes, dns_ports) {
            self.holds_dns = true;
            self.is_vxlan = unopened::is_vxlan(bytes.data);
        }
    }

    fn describe(&self, name: String, advice: String) -> UnreadWrapper {
        UnreadWrapper {
            name,
            packets: self.packets,
            holds_dns: self.holds_dns,
            advice,
        }
    }
}

#[derive(Default)]
pub(crate) struct Unread {
    tallies: HashMap<Wrapper, Tally, RandomState>,
    /// The wrappers that would be listed, but found the table full.
    overflow: Tally,
    /// Packets of ordinary traffic that found no room. They share one sample.
    untracked: u64,
}

impl Unread {
    /// Takes a packet that is not IP, has another IP protocol, or is on another port.
    #[inline(never)]
    pub(crate) fn handle_packet(&mut self, _fate: Counter, packet: &Packet<'_>, dns_ports: &[u16]) {
        let frame = Payload {
            data: packet.data,
            missing: packet.missing as usize,
        };
        let Some((wrapper, bytes)) = unopened::innermost(Layer::Link(packet.link), frame) else {
            return;
        };
        if let Some(tally) = self.tallies.get_mut(&wrapper) {
            return tally.add(bytes, dns_ports);
        }

        if wrapper.is_ordinary() && self.tallies.len() >= MAX_ORDINARY {
            self.untracked += 1;
            if !(is_sampled(self.untracked) && search::holds_dns(bytes, dns_ports)) {
                return;
            }
        }
        let tally = if self.tallies.len() < MAX_WRAPPERS {
            self.tallies.entry(wrapper).or_default()
        } else {
            &mut self.overflow
        };
        tally.add(bytes, dns_ports);
    }

    /// Those that hold DNS first, then by falling number of packets.
    pub(crate) fn wrappers(&self) -> Vec<UnreadWrapper> {
        let mut wrappers: Vec<_> = self
            .tallies
            .iter()
            .filter(|(wrapper, tally)| tally.holds_dns || !wrapper.is_ordinary())
            .map(|(&wrapper, tally)| tally.describe(name(wrapper), advice(wrapper, tally)))
            .collect();
        if self.overflow.packets > 0 {
            wrappers.push(
                self.overflow
                    .describe("other wrappers".into(), UNWRAP_ADVICE.into()),
            );
        }
        wrappers.sort_by_cached_key(|wrapper| {
            (
                !wrapper.holds_dns,
                Reverse(wrapper.packets),
                wrapper.name.clone(),
            )
        });
        wrappers
    }
}

/// Whether to search the packet that brought a count to this number.
fn is_sampled(count: u64) -> bool {
    count <= FIRST_SEARCHED || count.is_multiple_of(SEARCH_INTERVAL)
}

fn name(wrapper: Wrapper) -> String {
    match wrapper {
        Wrapper::EtherType(announced) => format!("EtherType {announced:#06x}"),
        Wrapper::ErfType(kind) => format!("ERF record type {kind}"),
        Wrapper::IpProtocol(protocol) => format!("IP protocol {protocol}"),
        Wrapper::GreType(protocol) => format!("GRE protocol type {protocol:#06x}"),
        Wrapper::UdpPort(port) => format!("UDP port {port}"),
        Wrapper::Encrypted(name) => name.into(),
    }
}

fn advice(wrapper: Wrapper, tally: &Tally) -> String {
    match wrapper {
        Wrapper::UdpPort(port) if tally.is_vxlan => format!("pass --vxlan-port {port}"),
        Wrapper::Encrypted(_) if !tally.holds_dns => DECRYPT_ADVICE.into(),
        _ => UNWRAP_ADVICE.into(),
    }
}
