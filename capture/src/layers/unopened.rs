//! Follows the headers of a skipped packet once more, to find the wrapper at which the decoder stopped.

use super::ip::{self, Datagram};
use super::link::{self, Layer};
use super::numbers::{ether_type, ip_protocol, link_type, tunnel_port};
use super::{capwap, erf, guess, transport, tunnel, wifi};
use crate::packet::{Path, Payload, be32};

/// At least as many as the decoder follows.
const MAX_TUNNELS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Wrapper {
    EtherType(u16),
    ErfType(u8),
    IpProtocol(u8),
    GreType(u16),
    UdpPort(u16),
    /// With its name.
    Encrypted(&'static str),
}

const ESP: Wrapper = Wrapper::Encrypted("IPsec ESP");

impl Wrapper {
    /// Whether such packets are common where nothing is wrapped.
    pub(crate) fn is_ordinary(self) -> bool {
        match self {
            Self::EtherType(announced) | Self::GreType(announced) => {
                ether_type::is_ordinary(announced)
            }
            // What is left of L2TP is its control messages, and frames without IP.
            Self::IpProtocol(ip_protocol::L2TP) | Self::UdpPort(_) => true,
            Self::IpProtocol(protocol) => ip_protocol::is_ordinary(protocol),
            Self::ErfType(_) | Self::Encrypted(_) => false,
        }
    }
}

/// A wrapper and its bytes.
pub(crate) type Unopened<'a> = (Wrapper, Payload<'a>);

/// Nothing for a packet that cannot be a wrapper, such as TCP or STP.
pub(crate) fn innermost(mut layer: Layer, mut frame: Payload<'_>) -> Option<Unopened<'_>> {
    let mut is_in_gre = false;
    // The user may have named a VXLAN port. It is to blame only if nothing inside it is.
    let mut vxlan = None;

    for _ in 0..MAX_TUNNELS {
        let Ok(data) = link::to_ip(layer, frame.data) else {
            return in_link(layer, frame, is_in_gre).or(vxlan);
        };
        let datagram = Datagram::parse(Payload { data, ..frame }).ok()?;
        let mut payload = datagram.payload;
        is_in_gre = datagram.protocol == ip::GRE;

        let inner = match datagram.protocol {
            ip::TCP | ip::ICMP | ip::ICMPV6 => return vxlan,
            ip_protocol::ESP => return Some((ESP, payload)),
            _ if datagram.fragment.is_some() => return vxlan,
            ip::UDP => {
                let path = transport::path(&datagram).ok()?;
                payload = transport::udp(payload).ok()?;
                is_in_gre = path.to.port == tunnel_port::GRE;
                let unopened = (in_udp(&path, payload.data), payload);
                if let Some(inner) = tunnel::in_udp(&path, payload.data, &[]) {
                    inner
                } else if is_vxlan(payload.data) {
                    vxlan = Some(unopened);
                    tunnel::vxlan(payload.data)?
                } else {
                    return vxlan.or(Some(unopened));
                }
            }
            protocol => match tunnel::in_ip(protocol, payload.data) {
                Ok(inner) => inner,
                Err(_) => return Some((Wrapper::IpProtocol(protocol), payload)),
            },
        };
        (layer, frame) = (
            inner.0,
            Payload {
                data: inner.1,
                ..payload
            },
        );
    }
    None
}

/// Whether a UDP payload is a VXLAN header and an Ethernet frame.
pub(crate) fn is_vxlan(data: &[u8]) -> bool {
    tunnel::vxlan(data).is_some_and(guess::leads_to_ip)
}

fn in_link(first: Layer, frame: Payload<'_>, is_in_gre: bool) -> Option<Unopened<'_>> {
    let (last, data) = link::last_layer(first, frame.data);
    let is_first = data.len() == frame.data.len();
    let wrapper = match last {
        Layer::Ether(ether_type::MACSEC) => Wrapper::Encrypted("encrypted MACsec"),
        Layer::Ether(announced) if is_in_gre && is_first => Wrapper::GreType(announced),
        Layer::Ether(announced) => Wrapper::EtherType(announced),
        Layer::Link(link_type::IEEE802_11) if wifi::is_protected(data) => {
            Wrapper::Encrypted("encrypted 802.11")
        }
        Layer::Link(link_type::ERF) => Wrapper::ErfType(erf::traffic_type(data)?),
        _ => return None,
    };
    Some((wrapper, Payload { data, ..frame }))
}

fn in_udp(path: &Path, data: &[u8]) -> Wrapper {
    let uses = |port| path.to.port == port || path.from.port == port;
    // Key exchanges share the port, and have zero where ESP has its parameter index.
    let is_esp =
        path.to.port == tunnel_port::IPSEC && be32(data, 0).is_some_and(|index| index != 0);

    if is_esp {
        ESP
    } else if uses(tunnel_port::CAPWAP_DATA) && capwap::is_encrypted(data) {
        Wrapper::Encrypted("CAPWAP with DTLS")
    } else {
        Wrapper::UdpPort(path.to.port)
    }
}
