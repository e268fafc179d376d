//! The kernel filter of a live tap.

#[derive(Clone, Debug)]
pub enum Filter {
    /// A libpcap expression.
    Given(String),
    /// DNS on these ports, or on any if there are none.
    Dns { ports: Vec<u16>, tunnels: bool },
}

impl Filter {
    pub fn expression(&self, link: u16) -> String {
        let (ports, tunnels) = match self {
            Self::Given(expression) => return expression.clone(),
            Self::Dns { ports, tunnels } => (ports, *tunnels),
        };
        let mut terms: Vec<String> = ports
            .iter()
            .map(|port| format!("udp port {port} or tcp port {port}"))
            .collect();
        terms.extend(ports.is_empty().then(|| "udp or tcp".into()));
        // `port` sees neither later fragments nor anything behind an IPv6 extension header.
        terms.push("ip[6:2] & 0x1fff != 0".into());
        terms.extend([0, 43, 44, 51, 60].map(|header| format!("ip6[6] = {header}")));
        terms.push(
            "icmp[0] = 3 or icmp[0] = 11 or icmp[0] = 12 or (ip6[6] = 58 and ip6[40] <= 4)".into(),
        );
        if tunnels {
            terms.extend(
                [4, 41, 47, 137]
                    .map(|protocol| format!("ip proto {protocol} or ip6 proto {protocol}")),
            );
            terms.extend(
                [2152, 4754, 4789, 6081, 6635, 8472, 37008]
                    .map(|port| format!("udp dst port {port}")),
            );
            let has_ether_type = matches!(link, 1 | 113 | 276);
            terms.extend(
                has_ether_type.then(|| {
                    "ether proto 0x8847 or ether proto 0x8848 or ether proto 0x8864".into()
                }),
            );
        }
        let wanted = terms.join(" or ");
        // Each `vlan` shifts the offsets of all that follows it, so they nest. Only Ethernet has that keyword.
        if link == 1 {
            format!("{wanted} or (vlan and ({wanted} or (vlan and ({wanted}))))")
        } else {
            wanted
        }
    }
}
