//! Writes dnstap logs.

use std::net::{IpAddr, SocketAddr};

use crate::{Dns, stamp};

/// The types of queries. That of the response is one more.
pub const AUTH: u64 = 1;
pub const RESOLVER: u64 = 3;
pub const CLIENT: u64 = 5;

/// One logged message. What is `None` or empty is left out.
#[derive(Clone, Debug)]
pub struct Frame {
    pub identity: String,
    pub kind: u64,
    /// As dnstap numbers them, from 1 for UDP.
    pub protocol: u64,
    pub client: Option<SocketAddr>,
    pub server: Option<SocketAddr>,
    pub query_time: Option<i64>,
    pub response_time: Option<i64>,
    pub query: Vec<u8>,
    pub response: Vec<u8>,
}

impl Frame {
    pub fn query(
        kind: u64,
        time: f64,
        client: SocketAddr,
        server: SocketAddr,
        query: &Dns,
    ) -> Self {
        Self {
            identity: String::new(),
            kind,
            protocol: 1,
            client: Some(client),
            server: Some(server),
            query_time: Some(stamp(time)),
            response_time: None,
            query: query.bytes(),
            response: Vec::new(),
        }
    }

    /// The response to this query. It repeats the query's time, but not its bytes.
    pub fn answer(&self, time: f64, response: &Dns) -> Self {
        Self {
            kind: self.kind + 1,
            response_time: Some(stamp(time)),
            query: Vec::new(),
            response: response.bytes(),
            ..self.clone()
        }
    }

    pub fn is_response(&self) -> bool {
        self.kind.is_multiple_of(2)
    }

    /// Its protocol buffer.
    pub fn bytes(&self) -> Vec<u8> {
        let mut message = [number(1, self.kind), number(3, self.protocol)].concat();
        for (end, field) in [(self.client, 4), (self.server, 5)] {
            let Some(end) = end else { continue };
            message.extend(match end.ip() {
                IpAddr::V4(ip) => bytes(field, &ip.octets()),
                IpAddr::V6(ip) => bytes(field, &ip.octets()),
            });
            message.extend(number(field + 2, end.port().into()));
        }
        for (time, field) in [(self.query_time, 8), (self.response_time, 12)] {
            let Some(time) = time else { continue };
            message.extend(number(field, time as u64 / 1_000_000_000));
            message.extend(varint((field + 1) << 3 | 5));
            message.extend(((time % 1_000_000_000) as u32).to_le_bytes());
        }
        message.extend([bytes(10, &self.query), bytes(14, &self.response)].concat());
        [
            bytes(1, self.identity.as_bytes()),
            bytes(14, &message),
            number(15, 1),
        ]
        .concat()
    }
}

/// A whole Frame Streams file.
pub fn file(frames: &[Frame]) -> Vec<u8> {
    let content_type = prefixed(b"protobuf:dnstap.Dnstap");
    let start = prefixed(&[&[0, 0, 0, 2, 0, 0, 0, 1], &content_type[..]].concat());
    let data = frames
        .iter()
        .flat_map(|frame| prefixed(&frame.bytes()))
        .collect();
    [vec![0; 4], start, data, vec![0; 4], prefixed(&[0, 0, 0, 3])].concat()
}

fn prefixed(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32).to_be_bytes(), body].concat()
}

fn varint(value: u64) -> Vec<u8> {
    match value {
        0..0x80 => vec![value as u8],
        _ => [vec![value as u8 | 0x80], varint(value >> 7)].concat(),
    }
}

fn number(field: u64, value: u64) -> Vec<u8> {
    [varint(field << 3), varint(value)].concat()
}

fn bytes(field: u64, value: &[u8]) -> Vec<u8> {
    if value.is_empty() {
        return Vec::new();
    }
    [
        &varint(field << 3 | 2)[..],
        &varint(value.len() as u64),
        value,
    ]
    .concat()
}
