//! What became of every packet, and what the decoder's tables could not hold.

use std::ops::{Index, IndexMut};

macro_rules! counters {
    ($($variant:ident $name:literal $text:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Counter {
            $(#[doc = $text] $variant,)*
        }

        impl Counter {
            pub const ALL: &[Counter] = &[$(Counter::$variant,)*];

            /// Its column in `runs`. Every packet is in exactly one whose name starts with `packets_`.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub fn text(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }
        }
    };
}

counters! {
    Packets "packets" "packets read",
    DnsUdp "packets_dns_udp" "DNS over UDP",
    DnsTcp "packets_dns_tcp" "DNS over TCP",
    Dnstap "packets_dnstap" "dnstap frames",
    Cdns "packets_cdns" "C-DNS messages",
    TcpControl "packets_tcp_control" "TCP without new data",
    Fragment "packets_fragment" "fragments before the last",
    Icmp "packets_icmp" "ICMP",
    Encrypted "packets_encrypted" "encrypted DNS (port 853)",
    Multicast "packets_mdns_llmnr" "mDNS or LLMNR",
    OtherPort "packets_other_port" "on other ports",
    OtherProtocol "packets_other_protocol" "other IP protocols",
    NotIp "packets_not_ip" "not IP",
    ShortDns "packets_short_dns" "without a whole DNS header",
    NotDns "packets_not_dns" "on a DNS port but not DNS",
    Cut "packets_cut" "cut short before the payload",
    Malformed "packets_malformed" "malformed",
    TooDeep "packets_too_deep" "in too many tunnels",
    UnknownLink "packets_unknown_link" "of an unknown link type",
    LogDamaged "packets_log_damaged" "damaged frames or items",
    LogUnknown "packets_log_unknown" "frames of an unknown type",
    Queries "query_messages" "query messages",
    Responses "response_messages" "response messages",
    QueryCopies "query_copies" "copies of queries",
    ResponseCopies "response_copies" "copies of responses",
    Proxied "proxied_queries" "queries whose client a PROXY header named",
    InferredQueries "inferred_queries" "queries known only from the time in their response's frame",
    RepairedPorts "repaired_ports" "responses that were logged with another port than their query",
    Unstored "unstored_messages" "messages that the C-DNS writer found malformed or discarded",
    WildStamps "wild_stamps" "stamps far from their neighbours'",
    FrozenStamps "frozen_stamps" "packets stamped by a clock that stood still",
    ClockSteps "clock_steps" "steps of the clock",
    BackwardJumps "backward_jumps" "jumps back in time",
    UnfinishedDatagrams "unfinished_datagrams" "fragmented datagrams that never became whole",
    TcpHoles "tcp_holes" "holes in TCP streams",
    TcpBytesSkipped "tcp_bytes_skipped" "TCP bytes that were part of no whole message",
    FragmentOverflow "overflow_fragments" "datagrams pushed out of the full fragment table",
    TcpOverflow "overflow_tcp_streams" "open streams pushed out of the full TCP table",
    CopyOverflow "overflow_copies" "messages forgotten within a millisecond, whose copies would count again",
    TranslationOverflow "overflow_translations" "address translations forgotten early, whose responses would count as unrequested",
    LogOverflow "overflow_logs" "logged messages that could not be put in order or checked against the others",
    DiscoveryOverflow "overflow_discovery" "candidates pushed out of the search for DNS on other ports",
}

impl Counter {
    /// Whether this is one of the counters that partition the packets.
    pub fn is_fate(self) -> bool {
        self.name().starts_with("packets_")
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Counters([u64; Counter::ALL.len()]);

impl Default for Counters {
    fn default() -> Self {
        Self([0; Counter::ALL.len()])
    }
}

impl Index<Counter> for Counters {
    type Output = u64;

    #[inline]
    fn index(&self, counter: Counter) -> &u64 {
        &self.0[counter as usize]
    }
}

impl IndexMut<Counter> for Counters {
    #[inline]
    fn index_mut(&mut self, counter: Counter) -> &mut u64 {
        &mut self.0[counter as usize]
    }
}
