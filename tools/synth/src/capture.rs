//! A capture, built packet by packet. Times are seconds after [`START`](crate::START).

use std::net::SocketAddr;

use crate::file::{Frame, Pcap};
use crate::packet::{self, ACK, SYN};
use crate::{Dns, stamp, wrap};

#[derive(Clone, Debug, Default)]
pub struct Capture {
    /// Stamps and IP packets, in the order in which they will be stored.
    pub packets: Vec<(i64, Vec<u8>)>,
}

impl Capture {
    pub fn push(&mut self, time: f64, packet: Vec<u8>) -> &mut Self {
        self.packets.push((stamp(time), packet));
        self
    }

    pub fn udp(&mut self, time: f64, from: SocketAddr, to: SocketAddr, message: &Dns) -> &mut Self {
        self.push(time, packet::udp(from, to, &message.bytes()))
    }

    /// A query, and its response `rtt` seconds later.
    pub fn exchange(
        &mut self,
        (time, rtt): (f64, f64),
        client: SocketAddr,
        server: SocketAddr,
        query: &Dns,
        response: &Dns,
    ) -> &mut Self {
        self.udp(time, client, server, query)
            .udp(time + rtt, server, client, response)
    }

    pub fn sorted(mut self) -> Self {
        self.packets.sort_by_key(|packet| packet.0);
        self
    }

    pub fn frames(&self, wrap: impl Fn(&[u8]) -> Vec<u8>) -> Vec<Frame> {
        self.packets
            .iter()
            .map(|(time, packet)| Frame::new(*time, wrap(packet)))
            .collect()
    }

    /// As an ordinary pcap file of Ethernet frames.
    pub fn pcap(&self) -> Vec<u8> {
        Pcap::default().file(&self.frames(wrap::ethernet))
    }
}

/// Makes the segments of one TCP connection, and keeps their sequence numbers.
#[derive(Clone, Debug)]
pub struct Connection {
    ends: [SocketAddr; 2],
    next: [u32; 2],
}

impl Connection {
    pub fn new(client: SocketAddr, server: SocketAddr, first_sequence: u32) -> Self {
        Self {
            ends: [client, server],
            next: [first_sequence, first_sequence.wrapping_mul(31)],
        }
    }

    fn segment(&mut self, sender: usize, flags: u8, data: &[u8]) -> Vec<u8> {
        let numbers = (self.next[sender], self.next[1 - sender]);
        self.next[sender] = numbers
            .0
            .wrapping_add(data.len() as u32 + u32::from(flags & (SYN | packet::FIN) != 0));
        packet::tcp(
            self.ends[sender],
            self.ends[1 - sender],
            numbers,
            flags,
            data,
        )
    }

    pub fn client(&mut self, flags: u8, data: &[u8]) -> Vec<u8> {
        self.segment(0, flags, data)
    }

    pub fn server(&mut self, flags: u8, data: &[u8]) -> Vec<u8> {
        self.segment(1, flags, data)
    }

    pub fn handshake(&mut self) -> [Vec<u8>; 3] {
        [
            self.client(SYN, &[]),
            self.server(SYN | ACK, &[]),
            self.client(ACK, &[]),
        ]
    }
}
