//! What a decoder is told.

use crate::packet::{Address, Nanos, SECOND};

const DNS_PORT: u16 = 53;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DecoderConfig {
    /// The ports on which DNS is expected.
    pub ports: Vec<u16>,
    /// Whether to meter the servers that are recognised on other ports, or only list them.
    pub find_dns: bool,
    /// The matcher's timeout. Nothing is held back for longer than a part of it.
    pub timeout: Nanos,
    /// UDP ports that carry VXLAN, beside the usual ones.
    pub vxlan_ports: Vec<u16>,
    /// Addresses that stay the server of a query even if NAT is seen to pass it on to another.
    pub service_addresses: Vec<Address>,
}

impl Default for DecoderConfig {
    fn default() -> Self {
        Self {
            ports: vec![DNS_PORT],
            find_dns: false,
            timeout: 7 * SECOND,
            vxlan_ports: Vec::new(),
            service_addresses: Vec::new(),
        }
    }
}
