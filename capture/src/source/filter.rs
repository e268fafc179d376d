//! The kernel filter of a live tap.

use std::net::Ipv4Addr;

use crate::layers::ip;
use crate::layers::numbers::{ether_type, ip_protocol, link_type, tunnel_port};

/// Docker's embedded resolver. Its queries have lost port 53 to DNAT before a tap sees them.
const DOCKER_RESOLVER: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 11);

const IPV6_EXTENSIONS: [u8; 5] = [
    ip::HOP_BY_HOP,
    ip::ROUTING,
    ip::FRAGMENT,
    ip::AUTHENTICATION,
    ip::DESTINATION_OPTIONS,
];
const LATER_FRAGMENTS: &str = "ip[6:2] & 0x1fff != 0";
const ICMP_ERRORS: &str = "icmp[0] = 3 or icmp[0] = 11 or icmp[0] = 12";
const ICMP_V6_ERRORS: &str = "(ip6[6] = 58 and ip6[40] <= 4)";

const VLAN_ETHER_TYPES: [u16; 4] = [
    ether_type::VLAN,
    ether_type::PROVIDER_VLAN,
    ether_type::QINQ_9100,
    ether_type::QINQ_9200,
];
const TUNNEL_ETHER_TYPES: [u16; 8] = [
    ether_type::MPLS,
    ether_type::MPLS_MULTICAST,
    ether_type::PPPOE_SESSION,
    ether_type::BACKBONE_SERVICE,
    ether_type::MACSEC,
    ether_type::FABRICPATH,
    ether_type::TTAG,
    ether_type::VN_TAG,
];
const TUNNEL_PROTOCOLS: [u8; 5] = [ip::IPV4, ip::IPV6, ip::GRE, ip::MPLS, ip_protocol::L2TP];
/// Tunnels that send to their port in both directions.
const TUNNEL_DESTINATION_PORTS: [u16; 7] = [
    tunnel_port::GRE,
    tunnel_port::VXLAN,
    tunnel_port::GENEVE,
    tunnel_port::MPLS,
    tunnel_port::VXLAN_LINUX,
    tunnel_port::TZSP,
    tunnel_port::HP_ERM,
];
/// Tunnels that may reply from their port to any other.
const TUNNEL_EITHER_END_PORTS: [u16; 4] = [
    tunnel_port::GTP_U,
    tunnel_port::L2TP,
    tunnel_port::TEREDO,
    tunnel_port::CAPWAP_DATA,
];

#[derive(Clone, Debug)]
pub enum Filter {
    /// A libpcap expression.
    Given(String),
    /// DNS on these ports, or on any if there are none.
    Dns {
        ports: Vec<u16>,
        tunnels: bool,
        vxlan_ports: Vec<u16>,
    },
}

impl Filter {
    pub fn expression(&self, link: u16) -> String {
        let (ports, tunnels, vxlan_ports) = match self {
            Self::Given(expression) => return expression.clone(),
            Self::Dns {
                ports,
                tunnels,
                vxlan_ports,
            } => (ports, *tunnels, vxlan_ports),
        };
        let is_ethernet = link == link_type::ETHERNET;
        let is_cooked = matches!(link, link_type::LINUX_SLL | link_type::LINUX_SLL2);

        // To libpcap, `and` binds no tighter than `or`, so a term that has one needs parentheses.
        let mut terms = dns_terms(ports);
        terms.extend(vxlan_ports.iter().copied().map(to_udp_port));
        if tunnels {
            terms.extend(ip_tunnel_terms());
        }
        if tunnels && (is_ethernet || is_cooked) {
            terms.extend(TUNNEL_ETHER_TYPES.map(of_ether_type));
        }
        if is_cooked {
            // The kernel takes off the outer tag of what it receives. libpcap cannot look behind a tag that is left,
            // so all such frames pass.
            terms.extend(VLAN_ETHER_TYPES.map(of_ether_type));
        }

        let wanted = terms.join(" or ");
        if is_ethernet {
            // Each `vlan` shifts the offsets of all that follows it, so they nest.
            format!("{wanted} or (vlan and ({wanted} or (vlan and ({wanted}))))")
        } else {
            wanted
        }
    }
}

/// DNS, what may be DNS, and the errors that may quote it.
fn dns_terms(ports: &[u16]) -> Vec<String> {
    let mut terms: Vec<String> = ports
        .iter()
        .map(|port| format!("udp port {port} or tcp port {port}"))
        .collect();
    if ports.is_empty() {
        terms.push("udp or tcp".into());
    }
    terms.push(format!("(ip host {DOCKER_RESOLVER} and (udp or tcp))"));

    // `port` sees neither later fragments nor anything behind an IPv6 extension header.
    terms.push(LATER_FRAGMENTS.into());
    terms.extend(IPV6_EXTENSIONS.map(|header| format!("ip6[6] = {header}")));
    terms.extend([ICMP_ERRORS.into(), ICMP_V6_ERRORS.into()]);
    terms
}

fn ip_tunnel_terms() -> Vec<String> {
    let mut terms = Vec::new();
    terms.extend(TUNNEL_PROTOCOLS.map(|number| format!("ip proto {number} or ip6[6] = {number}")));
    terms.extend(TUNNEL_DESTINATION_PORTS.map(to_udp_port));
    terms.extend(TUNNEL_EITHER_END_PORTS.map(|port| format!("udp port {port}")));
    terms
}

fn to_udp_port(port: u16) -> String {
    format!("udp dst port {port}")
}

fn of_ether_type(number: u16) -> String {
    format!("ether proto {number:#06x}")
}

#[cfg(test)]
mod tests {
    use pcap::{BpfProgram, Capture, Linktype};

    use super::*;

    const UDP: u8 = 17;
    const TCP: u8 = 6;
    const SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 53);
    const OWN_VXLAN_PORT: u16 = 4790;
    /// Each link type, with the bytes before and after the EtherType in its header.
    const LINKS: [(u16, usize, usize); 3] = [
        (link_type::ETHERNET, 12, 0),
        (link_type::LINUX_SLL, 14, 0),
        (link_type::LINUX_SLL2, 0, 18),
    ];

    fn compile(link: u16, ports: &[u16], tunnels: bool) -> BpfProgram {
        let filter = Filter::Dns {
            ports: ports.to_vec(),
            tunnels,
            vxlan_ports: vec![OWN_VXLAN_PORT],
        };
        let capture = Capture::dead(Linktype(link.into())).unwrap();
        capture.compile(&filter.expression(link), true).unwrap()
    }

    fn ipv4(protocol: u8, to: Ipv4Addr, ports: [u16; 2]) -> Vec<u8> {
        let mut packet = vec![0x45, 0, 0, 28, 0, 0, 0, 0, 64, protocol, 0, 0, 192, 0, 2, 1];
        packet.extend(to.octets());
        packet.extend(ports.map(u16::to_be_bytes).as_flattened());
        packet.extend([0, 8, 0, 0]);
        packet
    }

    /// Asserts, for every link type, whether a frame passes without `tunnels` and with it.
    #[track_caller]
    fn check(ether_type: u16, payload: &[u8], expected: [bool; 2]) {
        for (link, before, after) in LINKS {
            let announced = ether_type.to_be_bytes();
            let frame = [&vec![0; before][..], &announced, &vec![0; after], payload].concat();
            let passes = [false, true].map(|tunnels| compile(link, &[53], tunnels).filter(&frame));
            assert_eq!(passes, expected, "link {link}: {frame:02x?}");
        }
    }

    #[test]
    fn every_filter_compiles() {
        let others = [link_type::NULL, link_type::DLT_RAW, link_type::PPP];
        for link in LINKS.map(|(link, ..)| link).into_iter().chain(others) {
            for tunnels in [false, true] {
                compile(link, &[], tunnels);
                compile(link, &[53, 5353], tunnels);
            }
        }
    }

    #[test]
    fn dns_always_passes() {
        let query = ipv4(UDP, SERVER, [4000, 53]);
        check(
            ether_type::VLAN,
            &[&[0, 7, 8, 0], &query[..]].concat(),
            [true; 2],
        );
        for packet in [
            query,
            ipv4(UDP, SERVER, [4000, OWN_VXLAN_PORT]),
            ipv4(UDP, DOCKER_RESOLVER, [4000, 41000]),
            ipv4(TCP, DOCKER_RESOLVER, [4000, 41000]),
        ] {
            check(ether_type::IPV4, &packet, [true; 2]);
        }
        check(
            ether_type::IPV4,
            &ipv4(UDP, SERVER, [4000, 41000]),
            [false; 2],
        );
    }

    #[test]
    fn tunnels_pass_only_on_request() {
        let mut packets = vec![ipv4(115, SERVER, [0, 0]), ipv4(UDP, SERVER, [4000, 7932])];
        for port in [5247, 1701, 3544, 2152] {
            packets.push(ipv4(UDP, SERVER, [4000, port]));
            packets.push(ipv4(UDP, SERVER, [port, 4000]));
        }
        for packet in packets {
            check(ether_type::IPV4, &packet, [false, true]);
        }
        for wrapper in [0x8905, 0x8926, 0x8903, 0x88e7, 0x88e5] {
            check(wrapper, &[0; 40], [false, true]);
        }
    }
}
