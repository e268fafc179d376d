//! Registered numbers, as plain integers that a `match` can use.

/// tcpdump.org's `LINKTYPE_` numbers. `DLT_` marks a system's own number, which some files hold instead.
pub(crate) mod link_type {
    pub(crate) const NULL: u16 = 0;
    pub(crate) const ETHERNET: u16 = 1;
    pub(crate) const ARCNET_BSD: u16 = 7;
    pub(crate) const PPP: u16 = 9;
    pub(crate) const FDDI: u16 = 10;
    pub(crate) const DLT_RAW: u16 = 12;
    pub(crate) const DLT_RAW_OPENBSD: u16 = 14;
    pub(crate) const PPP_HDLC: u16 = 50;
    pub(crate) const PPP_ETHER: u16 = 51;
    pub(crate) const RAW: u16 = 101;
    pub(crate) const C_HDLC: u16 = 104;
    pub(crate) const IEEE802_11: u16 = 105;
    pub(crate) const LOOP: u16 = 108;
    pub(crate) const LINUX_SLL: u16 = 113;
    pub(crate) const RADIOTAP: u16 = 127;
    pub(crate) const ARCNET_LINUX: u16 = 129;
    pub(crate) const DLT_PKTAP_DARWIN: u16 = 149;
    pub(crate) const PPI: u16 = 192;
    pub(crate) const ERF: u16 = 197;
    pub(crate) const IPV4: u16 = 228;
    pub(crate) const IPV6: u16 = 229;
    pub(crate) const NFLOG: u16 = 239;
    pub(crate) const PKTAP: u16 = 258;
    pub(crate) const LINUX_SLL2: u16 = 276;
}

/// EtherTypes, which GRE and Geneve use too.
pub(crate) mod ether_type {
    pub(crate) const IPV4: u16 = 0x0800;
    pub(crate) const ARP: u16 = 0x0806;
    pub(crate) const ERSPAN_3: u16 = 0x22eb;
    pub(crate) const BRIDGED_ETHERNET: u16 = 0x6558;
    pub(crate) const VLAN: u16 = 0x8100;
    pub(crate) const IPV6: u16 = 0x86dd;
    pub(crate) const PPP: u16 = 0x880b;
    pub(crate) const MPLS: u16 = 0x8847;
    pub(crate) const MPLS_MULTICAST: u16 = 0x8848;
    pub(crate) const PPPOE_SESSION: u16 = 0x8864;
    pub(crate) const PROVIDER_VLAN: u16 = 0x88a8;
    pub(crate) const ERSPAN_1_OR_2: u16 = 0x88be;
    pub(crate) const MACSEC: u16 = 0x88e5;
    pub(crate) const BACKBONE_SERVICE: u16 = 0x88e7;
    pub(crate) const FABRICPATH: u16 = 0x8903;
    pub(crate) const TTAG: u16 = 0x8905;
    pub(crate) const VN_TAG: u16 = 0x8926;
    pub(crate) const QINQ_9100: u16 = 0x9100;
    pub(crate) const QINQ_9200: u16 = 0x9200;

    pub(crate) fn is_vlan(announced: u16) -> bool {
        matches!(announced, VLAN | PROVIDER_VLAN | QINQ_9100 | QINQ_9200)
    }

    /// Whether it is a network's own housekeeping, which wraps no user's packets.
    pub(crate) fn is_ordinary(announced: u16) -> bool {
        matches!(
            announced,
            ARP
            | 0x0842 // Wake-on-LAN
            | 0x2000 // CDP
            | 0x2001 // NHRP
            | 0x22ea // stream reservation
            | 0x6002 // MOP
            | 0x8035 // RARP, and Cisco's SLARP
            | 0x8808 // flow control
            | 0x8809 // LACP
            | 0x8863 // PPPoE discovery
            | 0x887b // HomePlug
            | 0x888e // 802.1X
            | 0x8899 // Realtek loop detection
            | 0x88cc // LLDP
            | 0x88d9 // LLTD
            | 0x88e1 // HomePlug AV
            | 0x88f5 // MVRP
            | 0x88f7 // PTP
            | 0x8902 // connectivity fault management
            | 0x893a // IEEE 1905
            | 0x9000 // loopback test
        )
    }
}

/// IP protocols, beside those in [`super::ip`].
pub(crate) mod ip_protocol {
    pub(crate) const ESP: u8 = 50;
    pub(crate) const L2TP: u8 = 115;

    /// Whether it is a protocol of routers or a transport, which wraps no user's packets.
    pub(crate) fn is_ordinary(protocol: u8) -> bool {
        matches!(
            protocol,
            2 // IGMP
            | 33 // DCCP
            | 46 // RSVP
            | 59 // no next header
            | 88 // EIGRP
            | 89 // OSPF
            | 103 // PIM
            | 112 // VRRP
            | 132 // SCTP
            | 136 // UDP-Lite
            | 240 // pfsync
        )
    }
}

/// UDP ports of tunnels.
pub(crate) mod tunnel_port {
    pub(crate) const L2TP: u16 = 1701;
    pub(crate) const GTP_U: u16 = 2152;
    pub(crate) const TEREDO: u16 = 3544;
    pub(crate) const IPSEC: u16 = 4500;
    pub(crate) const GRE: u16 = 4754;
    pub(crate) const VXLAN: u16 = 4789;
    pub(crate) const CAPWAP_DATA: u16 = 5247;
    pub(crate) const GENEVE: u16 = 6081;
    pub(crate) const MPLS: u16 = 6635;
    pub(crate) const HP_ERM: u16 = 7932;
    pub(crate) const VXLAN_LINUX: u16 = 8472;
    pub(crate) const TZSP: u16 = 37008;
}

/// Types of ICMP errors, then the codes of `UNREACHABLE`.
pub(crate) mod icmp_v4 {
    pub(crate) const UNREACHABLE: u8 = 3;
    pub(crate) const TIME_EXCEEDED: u8 = 11;
    pub(crate) const PARAMETER_PROBLEM: u8 = 12;

    pub(crate) const NET: u8 = 0;
    pub(crate) const HOST: u8 = 1;
    pub(crate) const PORT: u8 = 3;
    pub(crate) const FRAGMENTATION_NEEDED: u8 = 4;
    pub(crate) const NET_UNKNOWN: u8 = 6;
    pub(crate) const HOST_UNKNOWN: u8 = 7;
    pub(crate) const NET_PROHIBITED: u8 = 9;
    pub(crate) const HOST_PROHIBITED: u8 = 10;
    pub(crate) const NET_FOR_TOS: u8 = 11;
    pub(crate) const HOST_FOR_TOS: u8 = 12;
    pub(crate) const FILTERED: u8 = 13;
}

/// Types of ICMPv6 errors, then the codes of `UNREACHABLE`.
pub(crate) mod icmp_v6 {
    pub(crate) const UNREACHABLE: u8 = 1;
    pub(crate) const TOO_BIG: u8 = 2;
    pub(crate) const TIME_EXCEEDED: u8 = 3;
    pub(crate) const PARAMETER_PROBLEM: u8 = 4;

    pub(crate) const NO_ROUTE: u8 = 0;
    pub(crate) const PROHIBITED: u8 = 1;
    pub(crate) const ADDRESS: u8 = 3;
    pub(crate) const PORT: u8 = 4;
    pub(crate) const SOURCE_POLICY: u8 = 5;
    pub(crate) const REJECT_ROUTE: u8 = 6;
}
