//! Link layers, down to the IP packet.

use super::numbers::{ether_type, link_type};
use super::{Parsed, after, byte, cooked, erf, field, le16, le32, wifi};
use crate::counters::Counter;
use crate::packet::{be16, be32};

/// What a run of bytes starts with.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Layer {
    /// A header of this `LINKTYPE_` number.
    Link(u16),
    /// The payload that this EtherType announces.
    Ether(u16),
    /// The same in a Linux cooked capture, where the EtherType may be wrong about VLAN tags.
    Cooked(u16),
    /// An 802.11 frame whose first two bytes have changed places.
    SwappedWifi,
    Llc,
    Ppp,
    Ip,
}

/// What a header carries: the next layer, and its bytes.
pub(crate) type Inner<'a> = (Layer, &'a [u8]);

pub(crate) const ETHERNET: Layer = Layer::Link(link_type::ETHERNET);
pub(crate) const WIFI: Layer = Layer::Link(link_type::IEEE802_11);
/// A serial link, with either PPP's framing or Cisco's.
pub(crate) const SERIAL: Layer = Layer::Link(link_type::PPP_HDLC);
pub(crate) const MPLS: Layer = Layer::Ether(ether_type::MPLS);

/// The most tags, labels and link headers in front of one IP packet.
const MAX_HEADERS: usize = 32;

/// A header of fixed length that holds an EtherType.
struct TypedHeader {
    ether_type_at: usize,
    length: usize,
}

const ETHERNET_HEADER: TypedHeader = TypedHeader {
    ether_type_at: 12,
    length: 14,
};
const VLAN_TAG: TypedHeader = TypedHeader {
    ether_type_at: 2,
    length: 4,
};
const CISCO_HDLC_HEADER: TypedHeader = TypedHeader {
    ether_type_at: 2,
    length: 4,
};
const TTAG: TypedHeader = TypedHeader {
    ether_type_at: 6,
    length: 8,
};
const VN_TAG: TypedHeader = TypedHeader {
    ether_type_at: 4,
    length: 6,
};
const SNAP_HEADER: TypedHeader = TypedHeader {
    ether_type_at: 6,
    length: 8,
};

const LOOPBACK_HEADER_BYTES: usize = 4;
const ARCNET_BSD_HEADER_BYTES: usize = 2;
const ARCNET_LINUX_HEADER_BYTES: usize = 4;
const FDDI_HEADER_BYTES: usize = 13;
const PPPOE_HEADER_BYTES: usize = 6;
const FABRICPATH_TAG_BYTES: usize = 2;
const BACKBONE_SERVICE_TAG_BYTES: usize = 4;
const RADIOTAP_LENGTH_AT: usize = 2;
const PPI_LENGTH_AT: usize = 2;
const PPI_LINK_TYPE_AT: usize = 4;
const PKTAP_LENGTH_AT: usize = 0;
const PKTAP_LINK_TYPE_AT: usize = 8;

/// Up to this, the field is the length of an IEEE 802.3 frame and no EtherType.
const MAX_FRAME_LENGTH: u16 = 1500;

/// Strips link headers until an IP packet is left.
#[inline(always)]
pub(crate) fn to_ip(layer: Layer, data: &[u8]) -> Parsed<&[u8]> {
    let announced = be16(data, ETHERNET_HEADER.ether_type_at);
    if let (Layer::Link(link_type::ETHERNET), Some(ether_type::IPV4 | ether_type::IPV6)) =
        (layer, announced)
    {
        return Ok(&data[ETHERNET_HEADER.length..]);
    }
    strip_all(layer, data)
}

fn strip_all(mut layer: Layer, mut data: &[u8]) -> Parsed<&[u8]> {
    for _ in 0..MAX_HEADERS {
        if let Layer::Ip = layer {
            return Ok(data);
        }
        (layer, data) = strip_one(layer, data)?;
    }
    Err(Counter::TooDeep)
}

/// The layer at which [`to_ip`] gives up, if it finds no IP packet.
pub(super) fn last_layer(mut layer: Layer, mut data: &[u8]) -> Inner<'_> {
    for _ in 0..MAX_HEADERS {
        match strip_one(layer, data) {
            Ok(inner) => (layer, data) = inner,
            Err(_) => break,
        }
    }
    (layer, data)
}

#[inline(always)]
fn strip_one(layer: Layer, data: &[u8]) -> Parsed<Inner<'_>> {
    match layer {
        Layer::Ip => Ok((layer, data)),
        Layer::Link(link) => strip_link(link, data),
        Layer::Ether(announced) => strip_ether(announced, data),
        Layer::Cooked(announced) => cooked::strip_tag(announced, data),
        Layer::SwappedWifi => Ok((Layer::Llc, wifi::strip_swapped(data)?)),
        Layer::Llc => strip_llc(data),
        Layer::Ppp => strip_ppp(data),
    }
}

fn strip_typed(header: TypedHeader, data: &[u8]) -> Parsed<Inner<'_>> {
    let announced = field(be16(data, header.ether_type_at))?;
    Ok((Layer::Ether(announced), after(data, header.length)?))
}

fn strip_link(link: u16, data: &[u8]) -> Parsed<Inner<'_>> {
    use link_type::{DLT_RAW, DLT_RAW_OPENBSD, IPV4, IPV6, RAW};

    match link {
        link_type::ETHERNET => strip_typed(ETHERNET_HEADER, data),
        link_type::NULL | link_type::LOOP => strip_loopback(data),
        link_type::ARCNET_BSD => strip_arcnet(after(data, ARCNET_BSD_HEADER_BYTES)?),
        link_type::ARCNET_LINUX => strip_arcnet(after(data, ARCNET_LINUX_HEADER_BYTES)?),
        link_type::PPP_HDLC if has_cisco_address(data) => strip_typed(CISCO_HDLC_HEADER, data),
        link_type::PPP | link_type::PPP_HDLC => Ok((Layer::Ppp, data)),
        link_type::FDDI => Ok((Layer::Llc, after(data, FDDI_HEADER_BYTES)?)),
        RAW | DLT_RAW | DLT_RAW_OPENBSD | IPV4 | IPV6 => Ok((Layer::Ip, data)),
        link_type::PPP_ETHER => Ok((Layer::Ether(ether_type::PPPOE_SESSION), data)),
        link_type::C_HDLC => strip_typed(CISCO_HDLC_HEADER, data),
        link_type::IEEE802_11 => Ok((Layer::Llc, wifi::strip(data)?)),
        link_type::LINUX_SLL => cooked::strip_sll(data),
        link_type::LINUX_SLL2 => cooked::strip_sll2(data),
        link_type::ERF => erf::strip(data),
        link_type::RADIOTAP => {
            let length = le16(data, RADIOTAP_LENGTH_AT)?;
            Ok((WIFI, after(data, length.into())?))
        }
        link_type::PPI => {
            let inner = le16(data, PPI_LINK_TYPE_AT)?;
            let length = le16(data, PPI_LENGTH_AT)?;
            Ok((Layer::Link(inner), after(data, length.into())?))
        }
        link_type::NFLOG => Ok((Layer::Ip, nflog_payload(data)?)),
        link_type::PKTAP | link_type::DLT_PKTAP_DARWIN => {
            let inner = le16(data, PKTAP_LINK_TYPE_AT)?;
            let length = le32(data, PKTAP_LENGTH_AT)?;
            Ok((Layer::Link(inner), after(data, length as usize)?))
        }
        _ => Err(Counter::UnknownLink),
    }
}

fn has_cisco_address(frame: &[u8]) -> bool {
    const UNICAST: u8 = 0x0f;
    const BROADCAST: u8 = 0x8f;

    matches!(frame, [UNICAST | BROADCAST, ..])
}

/// The header is an address family in either byte order.
fn strip_loopback(data: &[u8]) -> Parsed<Inner<'_>> {
    const INET: u32 = 2;
    // Linux, Windows, NetBSD and OpenBSD, FreeBSD, macOS.
    const INET6: [u32; 5] = [10, 23, 24, 28, 30];

    let word = field(be32(data, 0))?;
    let family = word.min(word.swap_bytes());
    if family == INET || INET6.contains(&family) {
        Ok((Layer::Ip, &data[LOOPBACK_HEADER_BYTES..]))
    } else {
        Err(Counter::NotIp)
    }
}

fn strip_ether(announced: u16, data: &[u8]) -> Parsed<Inner<'_>> {
    match announced {
        ether_type::IPV4 | ether_type::IPV6 => Ok((Layer::Ip, data)),
        _ if ether_type::is_vlan(announced) => strip_typed(VLAN_TAG, data),
        ether_type::TTAG => strip_typed(TTAG, data),
        ether_type::VN_TAG => strip_typed(VN_TAG, data),
        ether_type::MACSEC => strip_macsec(data),
        ether_type::FABRICPATH => Ok((ETHERNET, after(data, FABRICPATH_TAG_BYTES)?)),
        ether_type::BACKBONE_SERVICE => Ok((ETHERNET, after(data, BACKBONE_SERVICE_TAG_BYTES)?)),
        ether_type::BRIDGED_ETHERNET => Ok((ETHERNET, data)),
        ether_type::PPPOE_SESSION => Ok((Layer::Ppp, after(data, PPPOE_HEADER_BYTES)?)),
        ether_type::PPP => Ok((Layer::Ppp, data)),
        ether_type::MPLS | ether_type::MPLS_MULTICAST => strip_mpls_label(data),
        ..=MAX_FRAME_LENGTH => Ok((Layer::Llc, data)),
        _ => Err(Counter::NotIp),
    }
}

/// The check value at the end of the frame lies beyond the IP length, like any trailer.
fn strip_macsec(data: &[u8]) -> Parsed<Inner<'_>> {
    const HAS_CHANNEL_ID: u8 = 0x20;
    const ENCRYPTED: u8 = 0x08;
    const TAG_BYTES: usize = 6;
    const CHANNEL_ID_BYTES: usize = 8;
    const ETHER_TYPE: TypedHeader = TypedHeader {
        ether_type_at: 0,
        length: 2,
    };

    let flags = byte(data, 0)?;
    if flags & ENCRYPTED != 0 {
        return Err(Counter::NotIp);
    }
    let length = TAG_BYTES + CHANNEL_ID_BYTES * usize::from(flags & HAS_CHANNEL_ID != 0);
    strip_typed(ETHER_TYPE, after(data, length)?)
}

fn strip_mpls_label(data: &[u8]) -> Parsed<Inner<'_>> {
    const LABEL_BYTES: usize = 4;
    const CONTROL_WORD_BYTES: usize = 4;

    let is_last = byte(data, 2)? & 1 != 0;
    let rest = after(data, LABEL_BYTES)?;
    if !is_last {
        return Ok((MPLS, rest));
    }

    // Nothing names what follows the last label: IP, or Ethernet with or without a control word.
    let ip_version = byte(rest, 0)? >> 4;
    match ip_version {
        4 | 6 => Ok((Layer::Ip, rest)),
        0 if be16(rest, 0) == Some(0) => Ok((ETHERNET, after(rest, CONTROL_WORD_BYTES)?)),
        _ => Ok((ETHERNET, rest)),
    }
}

fn strip_llc(data: &[u8]) -> Parsed<Inner<'_>> {
    const SNAP_PREFIX: [u8; 5] = [0xaa, 0xaa, 3, 0, 0];

    if data.starts_with(&SNAP_PREFIX) {
        strip_typed(SNAP_HEADER, data)
    } else {
        Err(Counter::NotIp)
    }
}

fn strip_ppp(data: &[u8]) -> Parsed<Inner<'_>> {
    const ADDRESS_AND_CONTROL: [u8; 2] = [0xff, 3];
    const MPLS_UNICAST: [u8; 2] = [0x02, 0x81];
    const IPV4: u8 = 0x21;
    const IPV6: u8 = 0x57;

    // A protocol number may leave out its leading zero.
    match data.strip_prefix(&ADDRESS_AND_CONTROL).unwrap_or(data) {
        [0, IPV4 | IPV6, rest @ ..] | [IPV4 | IPV6, rest @ ..] => Ok((Layer::Ip, rest)),
        [high, low, rest @ ..] if [*high, *low] == MPLS_UNICAST => Ok((MPLS, rest)),
        _ => Err(Counter::NotIp),
    }
}

fn strip_arcnet(data: &[u8]) -> Parsed<Inner<'_>> {
    const OLD_IPV4: u8 = 0xf0;
    const IPV4: u8 = 0xd4;
    const IPV6: u8 = 0xc4;
    const UNSPLIT: u8 = 0;
    const EXCEPTION: u8 = 0xff;

    match data {
        [OLD_IPV4, rest @ ..] | [IPV4 | IPV6, UNSPLIT, _, _, rest @ ..] => Ok((Layer::Ip, rest)),
        [IPV4 | IPV6, EXCEPTION, _, _, _, UNSPLIT, _, _, rest @ ..] => Ok((Layer::Ip, rest)),
        _ => Err(Counter::NotIp),
    }
}

/// NFLOG is a list of attributes in the capturing host's byte order, one of which is the packet.
fn nflog_payload(data: &[u8]) -> Parsed<&[u8]> {
    const PAYLOAD: u16 = 9;
    const HEADER_BYTES: usize = 4;
    const ATTRIBUTE_HEADER_BYTES: usize = 4;

    let mut rest = after(data, HEADER_BYTES)?;
    while !rest.is_empty() {
        let mut length = le16(rest, 0)?;
        let mut kind = le16(rest, 2)?;
        let is_big_endian = kind & 0x3f == 0;
        if is_big_endian {
            length = length.swap_bytes();
            kind = kind.swap_bytes();
        }
        if kind == PAYLOAD {
            return Ok(&rest[ATTRIBUTE_HEADER_BYTES..]);
        }

        let length = usize::from(length).max(ATTRIBUTE_HEADER_BYTES);
        rest = after(rest, length.next_multiple_of(4))?;
    }
    Err(Counter::NotIp)
}

/// A link type's number, with its name if it is one that people often capture by mistake.
pub fn link_name(link: u16) -> String {
    let name = match link {
        6 => "IEEE802_5",
        8 => "SLIP",
        107 => "FRELAY",
        117 => "PFLOG",
        119 => "IEEE802_11_PRISM",
        147..=162 => "USER",
        163 => "IEEE802_11_AVS",
        187 | 201 => "BLUETOOTH_HCI_H4",
        189 | 220 => "USB_LINUX",
        195 | 215 | 230 => "IEEE802_15_4",
        227 => "CAN_SOCKETCAN",
        231 => "DBUS",
        249 => "USBPCAP",
        252 => "WIRESHARK_UPPER_PDU",
        253 => "NETLINK",
        _ => return link.to_string(),
    };
    format!("{link} ({name})")
}
