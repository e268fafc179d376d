//! Takes a packet through its layers to its DNS payload. Every packet ends in exactly one counter.

use std::collections::BTreeMap;

use crate::config::DecoderConfig;
use crate::copies::{Direction, Sighting};
use crate::counters::{Counter, Counters};
use crate::discover::{Discovery, HeldQuery, Hidden};
use crate::fragments::Fragments;
use crate::layers::ip::{self, Datagram, Fragment};
use crate::layers::link::{self, Layer};
use crate::layers::transport::{self, TcpHeader};
use crate::layers::{Parsed, icmp, tunnel};
use crate::logs::{self, Logs};
use crate::messages::Messages;
use crate::offload::Offload;
use crate::packet::{Event, Nanos, Packet, Path, Payload};
use crate::tcp::{Segment, Tcp};
use crate::unread::Unread;

const MAX_TUNNELS: usize = 8;
const DNS_ID_BYTES: usize = 2;
/// In the byte after the ID.
const DNS_RESPONSE_BIT: u8 = 0x80;

const ENCRYPTED_PORT: u16 = 853;
const MDNS_PORT: u16 = 5353;
const LLMNR_PORT: u16 = 5355;

/// The protocol layers and their tables.
pub(crate) struct Stack {
    pub(crate) config: DecoderConfig,
    /// The stamp of the packet in hand.
    time: Nanos,
    pub(crate) counters: Counters,
    pub(crate) unknown_links: BTreeMap<u16, u64>,
    pub(crate) unread: Unread,
    fragments: Fragments,
    offload: Offload,
    tcp: Tcp,
    pub(crate) discovery: Discovery,
    pub(crate) messages: Messages,
    pub(crate) logs: Box<Logs>,
}

impl Stack {
    pub(crate) fn new(config: DecoderConfig) -> Self {
        Self {
            time: 0,
            counters: Counters::default(),
            unknown_links: BTreeMap::new(),
            unread: Unread::default(),
            fragments: Fragments::default(),
            offload: Offload::default(),
            tcp: Tcp::new(config.timeout),
            discovery: Discovery::default(),
            messages: Messages::new(&config),
            logs: Box::new(Logs::new(config.timeout)),
            config,
        }
    }
    #[inline(always)]
    pub(crate) fn handle_packet(
        &mut self,
        clock: Nanos,
        packet: &Packet<'_>,
        sink: &mut impl FnMut(Event<'_>),
    ) {
        if self.tcp.is_due(clock) || self.messages.is_due(clock) {
            self.expire(clock, sink);
        }
        self.time = packet.time;
        self.messages.clock = clock;
        self.messages.sighting.direction = Direction::of(packet);

        let frame = Payload {
            data: packet.data,
            missing: packet.missing as usize,
        };
        let (Ok(mut fate) | Err(mut fate)) =
            self.handle_frame(Layer::Link(packet.link), frame, 0, sink);
        match fate {
            // Looking for logs only here costs the packets nothing.
            Counter::UnknownLink if logs::is_log(packet.link) => {
                fate = self
                    .logs
                    .handle_packet(clock, packet, &mut self.counters, sink)
            }
            Counter::UnknownLink => *self.unknown_links.entry(packet.link).or_default() += 1,
            Counter::NotIp | Counter::OtherProtocol | Counter::OtherPort => {
                self.unread.handle_packet(fate, packet, &self.config.ports)
            }
            _ => {}
        }
        self.counters[Counter::Packets] += 1;
        self.counters[fate] += 1;
    }

    /// What was held back comes out before the clock moves, while the queries that it answers are still pending.
    pub(crate) fn expire(&mut self, until: Nanos, sink: &mut impl FnMut(Event<'_>)) {
        self.fragments.expire(until, &mut self.counters);
        self.tcp.expire(
            until,
            &mut self.counters,
            &mut deliverer(&mut self.messages, sink),
        );
        self.messages.expire(until, sink);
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
        self.messages.sighting = Sighting {
            identification: datagram.identification,
            flow_label: datagram.flow_label,
            hop_limit: datagram.hop_limit,
            sequence: 0,
            ..self.messages.sighting
        };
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
        let (data, missing) = self.fragments.handle_fragment(
            self.messages.clock,
            &piece,
            fragment,
            &mut self.counters,
        )?;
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
                    self.learn_redirect(path, payload, sink);
                    return Ok(match self.offload.segment_size(datagram, payload.data) {
                        None => self.handle_dns(self.time, path, None, payload, sink),
                        Some(size) => self.handle_segments(path, payload.data.chunks(size), sink),
                    });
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
                    self.learn_redirect(path, payload, sink);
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
        // Which end has the port cannot be predicted, so this does not branch on it.
        self.config
            .ports
            .iter()
            .any(|&port| (port == path.to.port) | (port == path.from.port))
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
        let Some(header) = tcp else {
            return self
                .messages
                .handle_datagram(time, path, payload, &mut self.counters, sink);
        };
        self.messages.sighting.sequence = header.sequence;
        let (clock, segment) = (
            self.messages.clock,
            Segment {
                time,
                path,
                header,
                payload,
            },
        );
        self.tcp.handle_segment(
            clock,
            &segment,
            &mut self.counters,
            &mut deliverer(&mut self.messages, sink),
        )
    }

    #[cold]
    fn handle_segments(
        &mut self,
        path: Path,
        segments: std::slice::Chunks<'_, u8>,
        sink: &mut impl FnMut(Event<'_>),
    ) -> Counter {
        for data in segments {
            self.handle_dns(self.time, path, None, Payload { data, missing: 0 }, sink);
            // The interface numbers the packets that it makes of them.
            let sighting = &mut self.messages.sighting;
            sighting.identification = sighting.identification.wrapping_add(1);
        }
        Counter::DnsUdp
    }

    /// NAT on loopback hides a query's DNS port, and shows only its response's. That response gives the query away.
    #[inline(always)]
    fn learn_redirect(
        &mut self,
        path: Path,
        payload: Payload<'_>,
        sink: &mut impl FnMut(Event<'_>),
    ) {
        if self.discovery.has_candidates()
            && let Some(held) = self
                .discovery
                .handle_dns_port(path, payload, &mut self.counters)
        {
            self.messages.is_redirected = true;
            self.meter_held(&held, sink);
            self.messages.is_redirected = false;
        }
    }

    /// Meters the queries that were held until their server was known.
    #[cold]
    fn meter_held(&mut self, held: &[HeldQuery], sink: &mut impl FnMut(Event<'_>)) {
        let in_hand = self.messages.sighting;
        for query in held {
            let payload = Payload {
                data: &query.data,
                missing: query.missing,
            };
            self.messages.sighting = query.sighting;
            let fate = self.handle_dns(query.time, query.path, query.tcp, payload, sink);
            self.counters[unmetered(&query.path)] -= 1;
            self.counters[fate] += 1;
        }
        self.messages.sighting = in_hand;
    }

    #[inline(never)]
    fn handle_other_port(
        &mut self,
        path: Path,
        tcp: Option<TcpHeader>,
        payload: Payload<'_>,
        sink: &mut impl FnMut(Event<'_>),
    ) -> Counter {
        let mut behind_nat = self.discovery.behind_nat(&path);
        if behind_nat.is_none() && self.messages.is_translated_query(self.time, path, payload) {
            behind_nat =
                self.discovery
                    .add_behind_nat(path.to, Hidden::Translated, &mut self.counters);
        }
        if let Some(hidden) = behind_nat {
            self.messages.is_redirected = hidden == Hidden::Redirected;
            let fate = self.handle_dns(self.time, path, tcp, payload, sink);
            self.messages.is_redirected = false;
            return fate;
        }

        let mut is_dns = self.discovery.claim(&path);
        let now = (self.time, self.messages.clock, self.messages.sighting);
        if !is_dns
            && let Some(held) =
                self.discovery
                    .handle_packet(now, path, tcp, payload, &mut self.counters)
        {
            is_dns = true;
            if self.config.find_dns {
                self.meter_held(&held, sink);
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
            let id = quote.payload.get(..DNS_ID_BYTES).unwrap_or_default();
            self.messages
                .handle_icmp(self.time, quote.path, id, quote.error, sink);
        }
    }
}

fn deliverer(
    messages: &mut Messages,
    sink: &mut impl FnMut(Event<'_>),
) -> impl FnMut(Path, Nanos, &[u8], usize, &mut Counters) {
    move |path, time, data, size, counters| {
        let payload = Payload {
            data,
            missing: size.saturating_sub(data.len()),
        };
        messages.handle_framed(time, path, payload, counters, sink);
    }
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
