//! The kernel filter of a live tap.

use crate::layers::ip;
use crate::layers::numbers::{ether_type, link_type, tunnel_port};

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
        let (ports, tunnels) = match self {
            Self::Given(expression) => return expression.clone(),
            Self::Dns { ports, tunnels, .. } => (ports, *tunnels),
        };
        let mut terms: Vec<String> = ports
            .iter()
            .map(|port| format!("udp port {port} or tcp port {port}"))
            .collect();
        if ports.is_empty() {
            terms.push("udp or tcp".into());
        }

        // `port` sees neither later fragments nor anything behind an IPv6 extension header.
        terms.push("ip[6:2] & 0x1fff != 0".into());
        let extensions = [
            ip::HOP_BY_HOP,
            ip::ROUTING,
            ip::FRAGMENT,
            ip::AUTHENTICATION,
            ip::DESTINATION_OPTIONS,
        ];
        terms.extend(extensions.map(|header| format!("ip6[6] = {header}")));
        // ICMP and ICMPv6 errors.
        terms.push(
            "icmp[0] = 3 or icmp[0] = 11 or icmp[0] = 12 or (ip6[6] = 58 and ip6[40] <= 4)".into(),
        );
        if tunnels {
            terms.extend(
                [ip::IPV4, ip::IPV6, ip::GRE, ip::MPLS]
                    .map(|protocol| format!("ip proto {protocol} or ip6 proto {protocol}")),
            );
            terms.extend(
                [
                    tunnel_port::GTP_U,
                    tunnel_port::GRE,
                    tunnel_port::VXLAN,
                    tunnel_port::GENEVE,
                    tunnel_port::MPLS,
                    tunnel_port::VXLAN_LINUX,
                    tunnel_port::TZSP,
                ]
                .map(|port| format!("udp dst port {port}")),
            );
            let has_ether_type = matches!(
                link,
                link_type::ETHERNET | link_type::LINUX_SLL | link_type::LINUX_SLL2
            );
            if has_ether_type {
                let types = [
                    ether_type::MPLS,
                    ether_type::MPLS_MULTICAST,
                    ether_type::PPPOE_SESSION,
                ];
                terms.extend(types.map(|number| format!("ether proto {number:#06x}")));
            }
        }
        let wanted = terms.join(" or ");
        // Each `vlan` shifts the offsets of all that follows it, so they nest. Only Ethernet has that keyword.
        if link == link_type::ETHERNET {
            format!("{wanted} or (vlan and ({wanted} or (vlan and ({wanted}))))")
        } else {
            wanted
        }
    }
}
