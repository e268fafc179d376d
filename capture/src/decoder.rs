//! Packets in, DNS messages out. Every packet ends in exactly one counter.

use std::collections::BTreeMap;

use crate::clock::{Clock, Moment};
use crate::counters::{Counter, Counters};
use crate::discover::{Discovery, FoundServer};
use crate::dns::Message;
use crate::fragments::Fragments;
use crate::layers::ip::{self, Datagram, Fragment};
use crate::layers::link::{self, Layer};
use crate::layers::transport::{self, TcpHeader};
use crate::layers::{Parsed, icmp, tunnel};
use crate::packet::{Event, Nanos, Packet, Path, Payload, SECOND};
use crate::tcp::{Segment, Tcp};
use crate::unread::{Unread, UnreadWrapper};

const MAX_TUNNELS: usize = 8;
const MAX_MESSAGE_BYTES: usize = 65_535;
const DNS_ID_BYTES: usize = 2;
/// In the byte after the ID.
const DNS_RESPONSE_BIT: u8 = 0x80;

const DNS_PORT: u16 = 53;
const ENCRYPTED_PORT: u16 = 853;
const MDNS_PORT: u16 = 5353;
const LLMNR_PORT: u16 = 5355;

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
}

impl Default for DecoderConfig {
    fn default() -> Self {
        Self {
            ports: vec![DNS_PORT],
            find_dns: false,
            timeout: 7 * SECOND,
            vxlan_ports: Vec::new(),
        }
    }
}

pub struct Decoder {
    clock: Clock,
    stack: Stack,
}

impl Decoder {
    pub fn new(config: DecoderConfig) -> Self {
        Self {
            clock: Clock::new(config.timeout),
            stack: Stack {
                tcp: Tcp::new(config.timeout),
                config,
                time: 0,
                clock: 0,
                counters: Counters::default(),
                unknown_links: BTreeMap::new(),
                unread: Unread::default(),
                fragments: Fragments::default(),
                discovery: Discovery::default(),
            },
        }
    }

    #[inline(always)]
    pub fn handle_packet(&mut self, packet: &Packet<'_>, sink: &mut impl FnMut(Event<'_>)) {
        self.clock.handle_packet(packet, &mut |clock, packet| {
            self.stack.handle_packet(clock, packet, sink)
        });
    }

    /// Lets time pass without a packet. Every packet stamped before `time` must have been handled.
    pub fn handle_idle(&mut self, time: Nanos, sink: &mut impl FnMut(Event<'_>)) {
        self.release(sink);
        self.clock.advance(time);
        self.stack.expire(self.clock.now.clock, sink);
        self.stack.clock = self.clock.now.clock;
    }

    /// Gives out whatever is still held back.
    pub fn finish(&mut self, sink: &mut impl FnMut(Event<'_>)) {
        self.release(sink);
        self.stack.expire(Nanos::MAX, sink);
    }

    /// Decodes the packets that wait for later ones to confirm their stamps.
    #[doc(hidden)]
    pub fn release(&mut self, sink: &mut impl FnMut(Event<'_>)) {
        self.clock
            .flush(&mut |clock, packet| self.stack.handle_packet(clock, packet, sink));
    }

    pub fn now(&self) -> Moment {
        self.clock.now
    }

    /// The first and last credible stamps.
    pub fn span(&self) -> Option<(Nanos, Nanos)> {
        self.clock.span
    }

    #[doc(hidden)]
    pub fn counters(&self) -> Counters {
        let mut counters = self.stack.counters.clone();
        counters[Counter::WildStamps] = self.clock.wild_stamps;
        counters
    }

    /// Packets of each link type that could not be read.
    #[doc(hidden)]
    pub fn unknown_links(&self) -> &BTreeMap<u16, u64> {
        &self.stack.unknown_links
    }

    #[doc(hidden)]
    pub fn unread_wrappers(&self) -> Vec<UnreadWrapper> {
        self.stack.unread.wrappers()
    }

    /// Servers on other ports, busiest first.
    #[doc(hidden)]
    pub fn found_servers(&self) -> Vec<FoundServer> {
        self.stack.discovery.servers()
    }
}

/// The protocol layers and their tables.
struct Stack {
    config: DecoderConfig,
    /// The stamp and clock reading of the packet in hand.
    time: Nanos,
    clock: Nanos,
    counters: Counters,
    unknown_links: BTreeMap<u16, u64>,
    unread: Unread,
    fragments: Fragments,
    tcp: Tcp,
    discovery: Discovery,
}

impl Stack {
    #[inline(always)]
    fn handle_packet(
        &mut self,
        clock: Nanos,
        packet: &Packet<'_>,
        sink: &mut impl FnMut(Event<'_>),
    ) {
        if self.tcp.is_due(clock) {
            self.expire(clock, sink);
        }
        self.time = packet.time;
        self.clock = clock;

        let frame = Payload {
            data: packet.data,
            missing: packet.missing as usize,
        };
        let (Ok(fate) | Err(fate)) = self.handle_frame(Layer::Link(packet.link), frame, 0, sink);
        self.counters[Counter::Packets] += 1;
        self.counters[fate] += 1;
        match fate {
            Counter::UnknownLink => *self.unknown_links.entry(packet.link).or_default() += 1,
            Counter::NotIp | Counter::OtherProtocol | Counter::OtherPort => {
                self.unread.handle_packet(fate, packet, &self.config.ports)
            }
            _ => {}
        }
    }

    /// What was held back comes out before the clock moves, while the queries that it answers are still pending.
    fn expire(&mut self, until: Nanos, sink: &mut impl FnMut(Event<'_>)) {
        self.fragments.expire(until, &mut self.counters);
        self.tcp
            .expire(until, &mut self.counters, &mut deliverer(self.clock, sink));
    }

    #[inline(always)]
    fn handle_frame(
        &mut self,
        layer: Layer,
        frame: Payload<'_>,
        depth: usize,
        sink: &mut impl FnMut(Event<'_>),
    ) -> Parsed<Counter> {
        let datagram = Datagram::parse(Payload {
            data: link::to_ip(layer, frame.data)?,
            ..frame
        })?;
        match datagram.fragment {
            None => self.handle_datagram(&datagram, depth, sink),
            Some(fragment) => self.handle_fragment(datagram, fragment, depth, sink),
        }
    }

    #[inline(never)]
    fn handle_tunnel(
        &mut self,
        layer: Layer,
        frame: Payload<'_>,
        depth: usize,
        sink: &mut impl FnMut(Event<'_>),
    ) -> Parsed<Counter> {
        if depth > MAX_TUNNELS {
            Err(Counter::TooDeep)
        } else {
            self.handle_frame(layer, frame, depth, sink)
        }
    }

    #[inline(never)]
    fn handle_fragment(
        &mut self,
        piece: Datagram<'_>,
        fragment: Fragment,
        depth: usize,
        sink: &mut impl FnMut(Event<'_>),
    ) -> Parsed<Counter> {
        let (data, missing) =
            self.fragments
                .handle_fragment(self.clock, &piece, fragment, &mut self.counters)?;
        let mut whole = Datagram {
            payload: Payload {
                data: &data,
                missing,
            },
            fragment: None,
            ..piece
        };
        whole.skip_extensions()?;
        if whole.fragment.is_some() {
            Err(Counter::Malformed)
        } else {
            self.handle_datagram(&whole, depth, sink)
        }
    }

    #[inline(always)]
    fn handle_datagram(
        &mut self,
        datagram: &Datagram<'_>,
        depth: usize,
        sink: &mut impl FnMut(Event<'_>),
    ) -> Parsed<Counter> {
        let payload = datagram.payload;
        let (layer, data) = match datagram.protocol {
            ip::UDP => {
                let path = transport::path(datagram)?;
                let payload = transport::udp(payload)?;
                if is_link_local_naming(&path) {
                    return Ok(Counter::Multicast);
                }
                if self.is_dns_port(&path) {
                    return Ok(self.handle_dns(self.time, path, None, payload, sink));
                }
                match tunnel::in_udp(&path, payload.data, &self.config.vxlan_ports)
                    .filter(|_| !self.discovery.knows(&path.from))
                {
                    Some(inner) => inner,
                    None => return Ok(self.handle_other_port(path, None, payload, sink)),
                }
            }
            ip::TCP => {
                let path = transport::path(datagram)?;
                let (header, payload) = transport::tcp(payload)?;
                return Ok(if self.is_dns_port(&path) {
                    self.handle_dns(self.time, path, Some(header), payload, sink)
                } else {
                    self.handle_other_port(path, Some(header), payload, sink)
                });
            }
            ip::ICMP | ip::ICMPV6 => {
                self.handle_icmp(datagram, sink);
                return Ok(Counter::Icmp);
            }
            protocol => tunnel::in_ip(protocol, payload.data)?,
        };
        self.handle_tunnel(layer, Payload { data, ..payload }, depth + 1, sink)
    }

    #[inline]
    fn is_dns_port(&self, path: &Path) -> bool {
        self.config
            .ports
            .iter()
            .any(|&port| port == path.to.port || port == path.from.port)
    }

    #[inline(always)]
    fn handle_dns(
        &mut self,
        time: Nanos,
        path: Path,
        tcp: Option<TcpHeader>,
        payload: Payload<'_>,
        sink: &mut impl FnMut(Event<'_>),
    ) -> Counter {
        if let Some(header) = tcp {
            let segment = Segment {
                time,
                path,
                header,
                payload,
            };
            self.tcp.handle_segment(
                self.clock,
                &segment,
                &mut self.counters,
                &mut deliverer(self.clock, sink),
            )
        } else if Message::new(payload.data).is_some() {
            sink(event(
                (time, self.clock),
                path,
                payload.data,
                payload.len(),
                &mut self.counters,
            ));
            Counter::DnsUdp
        } else {
            Counter::ShortDns
        }
    }

    #[inline(never)]
    fn handle_other_port(
        &mut self,
        path: Path,
        tcp: Option<TcpHeader>,
        payload: Payload<'_>,
        sink: &mut impl FnMut(Event<'_>),
    ) -> Counter {
        let mut is_dns = self.discovery.claim(&path);
        if !is_dns
            && let Some(held) = self.discovery.handle_packet(
                (self.time, self.clock),
                path,
                tcp,
                payload,
                &mut self.counters,
            )
        {
            is_dns = true;
            let metered = if self.config.find_dns { held.len() } else { 0 };
            for query in held.iter().take(metered) {
                let payload = Payload {
                    data: &query.data,
                    missing: query.missing,
                };
                let fate = self.handle_dns(query.time, query.path, query.tcp, payload, sink);
                self.counters[unmetered(&query.path)] -= 1;
                self.counters[fate] += 1;
            }
        }
        if is_dns && self.config.find_dns {
            self.handle_dns(self.time, path, tcp, payload, sink)
        } else {
            unmetered(&path)
        }
    }

    #[inline(never)]
    fn handle_icmp(&mut self, datagram: &Datagram<'_>, sink: &mut impl FnMut(Event<'_>)) {
        let Some(quote) = icmp::quote(datagram) else {
            return;
        };
        let quotes_response = quote
            .payload
            .get(DNS_ID_BYTES)
            .is_some_and(|flags| flags & DNS_RESPONSE_BIT != 0);
        if !quotes_response
            && (self.is_dns_port(&quote.path) || self.discovery.knows(&quote.path.to))
        {
            let stream = quote.path.stream(false);
            let bytes = quote.payload.get(..DNS_ID_BYTES).unwrap_or_default();
            sink(Event {
                time: self.time,
                clock: self.clock,
                stream,
                bytes,
                size: 0,
                icmp: Some(quote.error),
            });
        }
    }
}

/// Counts a message, which holds a whole header, and makes its event.
#[inline(always)]
fn event<'a>(
    (time, clock): (Nanos, Nanos),
    path: Path,
    bytes: &'a [u8],
    size: usize,
    counters: &mut Counters,
) -> Event<'a> {
    let response = Message::new(bytes).is_some_and(|message| message.flags().qr());
    let counter = if response {
        Counter::Responses
    } else {
        Counter::Queries
    };
    counters[counter] += 1;

    Event {
        time,
        clock,
        stream: path.stream(response),
        bytes,
        size: size.min(MAX_MESSAGE_BYTES) as u32,
        icmp: None,
    }
}

fn deliverer(
    clock: Nanos,
    sink: &mut impl FnMut(Event<'_>),
) -> impl FnMut(Path, Nanos, &[u8], usize, &mut Counters) {
    move |path, time, bytes, size, counters| sink(event((time, clock), path, bytes, size, counters))
}

fn unmetered(path: &Path) -> Counter {
    let uses = |port| path.to.port == port || path.from.port == port;
    if uses(ENCRYPTED_PORT) {
        Counter::Encrypted
    } else if uses(LLMNR_PORT) {
        Counter::Multicast
    } else {
        Counter::OtherPort
    }
}

/// Port 5353 alone proves nothing: test servers often listen there.
#[inline]
fn is_link_local_naming(path: &Path) -> bool {
    matches!(path.to.port, MDNS_PORT | LLMNR_PORT)
        && (path.from.port == path.to.port || path.to.address.ip().is_multicast())
}
