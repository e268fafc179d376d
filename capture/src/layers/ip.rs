//! IPv4 and IPv6, with extension headers.

use std::net::IpAddr;

use etherparse::err::ipv4::HeaderSliceError;
use etherparse::{Ipv4HeaderSlice, Ipv6HeaderSlice};

use super::{Parsed, byte, field};
use crate::counters::Counter;
use crate::packet::{Address, Payload, be16, be32};

pub(crate) const ICMP: u8 = 1;
pub(crate) const IPV4: u8 = 4;
pub(crate) const TCP: u8 = 6;
pub(crate) const UDP: u8 = 17;
pub(crate) const IPV6: u8 = 41;
pub(crate) const GRE: u8 = 47;
pub(crate) const ICMPV6: u8 = 58;
pub(crate) const MPLS: u8 = 137;

// Extension headers.
pub(crate) const HOP_BY_HOP: u8 = 0;
pub(crate) const ROUTING: u8 = 43;
pub(crate) const FRAGMENT: u8 = 44;
pub(crate) const AUTHENTICATION: u8 = 51;
pub(crate) const DESTINATION_OPTIONS: u8 = 60;
const MOBILITY: u8 = 135;
const HIP: u8 = 139;
const SHIM6: u8 = 140;

const EXTENSION_LENGTH_AT: usize = 1;
const FRAGMENT_OFFSET_AT: usize = 2;
const FRAGMENT_ID_AT: usize = 4;
const FRAGMENT_HEADER_BYTES: usize = 8;
/// The offset counts eights of bytes and stands three bits up, so masking gives it in bytes.
const FRAGMENT_OFFSET_MASK: u16 = 0xfff8;
const MORE_FRAGMENTS: u16 = 1;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Fragment {
    pub(crate) id: u32,
    pub(crate) offset: usize,
    pub(crate) more: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Datagram<'a> {
    pub(crate) source: Address,
    pub(crate) destination: Address,
    pub(crate) protocol: u8,
    /// Zero in IPv6.
    pub(crate) identification: u16,
    /// Zero in IPv4.
    pub(crate) flow_label: u32,
    pub(crate) hop_limit: u8,
    pub(crate) payload: Payload<'a>,
    pub(crate) fragment: Option<Fragment>,
}

impl<'a> Datagram<'a> {
    /// A length of zero, as segmentation offload leaves it, means the rest of the frame.
    #[inline(always)]
    pub(crate) fn parse(packet: Payload<'a>) -> Parsed<Self> {
        let mut datagram = match byte(packet.data, 0)? >> 4 {
            4 => Self::parse_v4(packet)?,
            6 => Self::parse_v6(packet)?,
            _ => return Err(Counter::Malformed),
        };
        datagram.skip_extensions()?;
        Ok(datagram)
    }

    #[inline(always)]
    fn parse_v4(packet: Payload<'a>) -> Parsed<Self> {
        let header = Ipv4HeaderSlice::from_slice(packet.data).map_err(|error| match error {
            HeaderSliceError::Len(_) => Counter::Cut,
            HeaderSliceError::Content(_) => Counter::Malformed,
        })?;
        let whole = match usize::from(header.total_len()) {
            0 => packet,
            length if length < header.slice().len() => return Err(Counter::Malformed),
            length => packet.sized(length),
        };
        Ok(Self {
            source: IpAddr::from(header.source()).into(),
            destination: IpAddr::from(header.destination()).into(),
            protocol: header.protocol().0,
            identification: header.identification(),
            flow_label: 0,
            hop_limit: header.ttl(),
            payload: whole.skip(header.slice().len()),
            fragment: header.is_fragmenting_payload().then(|| Fragment {
                id: u32::from(header.identification()),
                offset: usize::from(header.fragments_offset().value()) * 8,
                more: header.more_fragments(),
            }),
        })
    }

    #[inline(always)]
    fn parse_v6(packet: Payload<'a>) -> Parsed<Self> {
        let header = Ipv6HeaderSlice::from_slice(packet.data).map_err(|_| Counter::Cut)?;
        let rest = packet.skip(header.slice().len());
        Ok(Self {
            source: IpAddr::from(header.source()).into(),
            destination: IpAddr::from(header.destination()).into(),
            protocol: header.next_header().0,
            identification: 0,
            flow_label: header.flow_label().value(),
            hop_limit: header.hop_limit(),
            payload: if header.payload_length() == 0 {
                rest
            } else {
                rest.sized(header.payload_length().into())
            },
            fragment: None,
        })
    }

    /// Moves past extension headers, up to the transport header or to the start of a fragment's data.
    #[inline(always)]
    pub(crate) fn skip_extensions(&mut self) -> Parsed<()> {
        while self.fragment.is_none() {
            let header = self.payload.data;
            let length = match self.protocol {
                HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS | MOBILITY | HIP | SHIM6 => {
                    8 + 8 * usize::from(byte(header, EXTENSION_LENGTH_AT)?)
                }
                // The authentication header counts in other units.
                AUTHENTICATION => 8 + 4 * usize::from(byte(header, EXTENSION_LENGTH_AT)?),
                FRAGMENT => {
                    let word = field(be16(header, FRAGMENT_OFFSET_AT))?;
                    let id = field(be32(header, FRAGMENT_ID_AT))?;
                    let fragment = Fragment {
                        id,
                        offset: usize::from(word & FRAGMENT_OFFSET_MASK),
                        more: word & MORE_FRAGMENTS != 0,
                    };
                    self.fragment = (fragment.offset > 0 || fragment.more).then_some(fragment);
                    FRAGMENT_HEADER_BYTES
                }
                _ => break,
            };
            self.protocol = header[0];
            self.payload = self.payload.skip(length);
        }
        Ok(())
    }
}
