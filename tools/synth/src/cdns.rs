//! Writes C-DNS files (RFC 8618).

use std::net::{IpAddr, SocketAddr};

use crate::{Dns, START, wire_name};

/// A query for an A record, with RD set, and a resolver's reply.
#[derive(Clone, Debug)]
pub struct Item {
    pub time: f64,
    pub client: SocketAddr,
    pub server: SocketAddr,
    pub id: u16,
    pub name: String,
    /// `None` if no reply came.
    pub delay: Option<f64>,
    pub ttl: u32,
    pub addresses: Vec<[u8; 4]>,
}

impl Item {
    pub fn query(&self) -> Dns {
        Dns::query(self.id, &self.name, 1)
    }

    pub fn reply(&self) -> Dns {
        let add = |reply: Dns, &address: &[u8; 4]| reply.address(&self.name, self.ttl, address);
        self.addresses.iter().fold(self.query().reply(), add)
    }
}

/// What a writer leaves out, by the keys of each kind of map.
#[derive(Clone, Copy, Default)]
pub struct Writer {
    pub without_item_keys: &'static [i64],
    pub without_signature_keys: &'static [i64],
    pub without_record_keys: &'static [i64],
}

const RESPONSE_SECTIONS: i64 = 12;

impl Writer {
    pub fn file(self, blocks: &[&[Item]]) -> Vec<u8> {
        let hint_bits = if self.without_item_keys.contains(&RESPONSE_SECTIONS) {
            11
        } else {
            18
        };
        let hints = map([(0, int((1 << hint_bits) - 1))], &[]);
        let storage = map(
            [(0, int(1_000_000)), (2, hints), (4, array(&[int(1)]))],
            &[],
        );
        let parameters = array(&[map([(0, storage)], &[])]);
        let preamble = map(
            [(0, int(1)), (1, int(0)), (3, parameters), (-1, int(7))],
            &[],
        );
        let blocks = blocks.iter().flat_map(|items| self.block(items)).collect();
        [
            b"\x83\x65C-DNS".to_vec(),
            preamble,
            vec![0x9f],
            blocks,
            vec![0xff],
        ]
        .concat()
    }

    fn block(self, items: &[Item]) -> Vec<u8> {
        let mut tables = Tables::default();
        tables.add(1, map([(0, int(1)), (1, int(1))], &[]));
        let items: Vec<_> = items
            .iter()
            .map(|item| self.item(item, &mut tables))
            .collect();

        let preamble = map([(0, array(&[int(START / 1_000_000_000), int(0)]))], &[]);
        let tables = map((0..).zip(tables.0.iter().map(|table| array(table))), &[]);
        map([(0, preamble), (2, tables), (3, array(&items))], &[])
    }

    fn item(self, item: &Item, tables: &mut Tables) -> Vec<u8> {
        let ticks = |seconds: f64| int((seconds * 1e6).round() as i64);
        let name = tables.add(2, bytes(&wire_name(&item.name)));
        let mut signature = vec![
            (0, tables.add_address(item.server)),
            (1, int(item.server.port().into())),
            (2, int(item.server.is_ipv6().into())),
            (4, int(if item.delay.is_some() { 3 } else { 1 })),
            (5, int(0)),
            // RD in both messages, and RA in the reply.
            (6, int(0x1810)),
            (8, int(0)),
        ];
        let mut fields = vec![
            (0, ticks(item.time)),
            (1, tables.add_address(item.client)),
            (2, int(item.client.port().into())),
            (3, int(item.id.into())),
            (7, name.clone()),
            (8, int(item.query().bytes().len() as i64)),
        ];

        if let Some(delay) = item.delay {
            let add_record = |address: &[u8; 4]| {
                let data = tables.add(2, bytes(address));
                let record = [
                    (0, name.clone()),
                    (1, int(0)),
                    (2, int(item.ttl.into())),
                    (3, data),
                ];
                tables.add(7, map(record, self.without_record_keys))
            };
            let records: Vec<_> = item.addresses.iter().map(add_record).collect();
            let answers = (!records.is_empty()).then(|| (1, tables.add(6, array(&records))));
            signature.push((16, int(0)));
            fields.extend([
                (6, ticks(delay)),
                (9, int(item.reply().bytes().len() as i64)),
                (RESPONSE_SECTIONS, map(answers, &[])),
            ]);
        }
        fields.push((
            4,
            tables.add(3, map(signature, self.without_signature_keys)),
        ));
        map(fields, self.without_item_keys)
    }
}

#[derive(Default)]
struct Tables([Vec<Vec<u8>>; 8]);

impl Tables {
    /// Returns the entry's index.
    fn add(&mut self, table: usize, entry: Vec<u8>) -> Vec<u8> {
        self.0[table].push(entry);
        int(self.0[table].len() as i64 - 1)
    }

    fn add_address(&mut self, end: SocketAddr) -> Vec<u8> {
        match end.ip() {
            IpAddr::V4(ip) => self.add(0, bytes(&ip.octets())),
            IpAddr::V6(ip) => self.add(0, bytes(&ip.octets())),
        }
    }
}

fn head(major: u8, value: u64) -> Vec<u8> {
    match value {
        0..24 => vec![major << 5 | value as u8],
        24..0x100 => vec![major << 5 | 24, value as u8],
        _ => [&[major << 5 | 27], &value.to_be_bytes()[..]].concat(),
    }
}

fn int(value: i64) -> Vec<u8> {
    if value < 0 {
        head(1, !value as u64)
    } else {
        head(0, value as u64)
    }
}

fn bytes(value: &[u8]) -> Vec<u8> {
    [&head(2, value.len() as u64), value].concat()
}

fn array(elements: &[Vec<u8>]) -> Vec<u8> {
    [head(4, elements.len() as u64), elements.concat()].concat()
}

fn map(entries: impl IntoIterator<Item = (i64, Vec<u8>)>, without: &[i64]) -> Vec<u8> {
    let kept = entries
        .into_iter()
        .filter(|(key, _)| !without.contains(key));
    let entries: Vec<_> = kept
        .map(|(key, value)| [int(key), value].concat())
        .collect();
    [head(5, entries.len() as u64), entries.concat()].concat()
}
