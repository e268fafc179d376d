//! From one item of C-DNS to its query and its response. Every field of an item is optional.

use std::net::IpAddr;

use minicbor::decode::Error;

use super::block::{Block, Table};
use super::cbor::{Decoded, entries, narrow, numbers};
use super::preamble::Parameters;
use super::record::{Gaps, Record};
use super::wire::Wire;
use crate::lacks::Lacks;
use crate::packet::{Address, Endpoint, Stream, Transport};

// The keys of an item.
const TIME_OFFSET: usize = 0;
const CLIENT_ADDRESS: usize = 1;
const CLIENT_PORT: usize = 2;
const ID: usize = 3;
const SIGNATURE: usize = 4;
const DELAY: usize = 6;
const NAME: usize = 7;
const QUERY_SIZE: usize = 8;
const RESPONSE_SIZE: usize = 9;
const RESPONSE_SECTIONS: usize = 12;

// The keys of a signature, which holds what many items share.
const SERVER_ADDRESS: usize = 0;
const SERVER_PORT: usize = 1;
const TRANSPORT_FLAGS: usize = 2;
const CONTENTS: usize = 4;
const OPCODE: usize = 5;
const DNS_FLAGS: usize = 6;
const CLASS_TYPE: usize = 8;
const UDP_SIZE: usize = 14;
const OPTIONS: usize = 15;
const RCODE: usize = 16;

// The bits of `CONTENTS`.
const HAS_QUERY: i64 = 1;
const HAS_RESPONSE: i64 = 2;
const QUERY_HAS_OPT: i64 = 4;
const QUERY_HAS_NO_QUESTION: i64 = 16;
const RESPONSE_HAS_NO_QUESTION: i64 = 32;

/// In `DNS_FLAGS`, a byte for each message holds the header's bits from CD to AA, in their order. DO follows the query's.
const HEADER_BITS: u16 = 0x7f;
const DNSSEC_OK: u16 = 0x80;
const QR: u16 = 0x8000;

struct Item<'a> {
    block: &'a Block,
    parameters: &'a Parameters,
    fields: [Option<i64>; 10],
    signature: [Option<i64>; 17],
    /// The lists of the response's answers, authorities and additional records.
    sections: [Option<i64>; 3],
}

/// What the two messages share.
struct Common<'a> {
    record: Record,
    id: u16,
    opcode: u16,
    flags: u16,
    question: Option<(&'a [u8], (u16, u16))>,
}

/// The item's messages, each behind its [`Record`].
pub(crate) fn messages(
    block: &Block,
    parameters: &Parameters,
    start: u32,
    serial: u16,
) -> Decoded<Vec<Vec<u8>>> {
    let item = Item::read(block, parameters, start)?;
    let (mut common, contents) = (item.common(serial)?, item.contents());

    let mut messages = Vec::with_capacity(2);
    if contents & HAS_QUERY != 0 {
        messages.push(item.query(&common, contents)?);
        common.record.unstored = 0;
    }
    if contents & HAS_RESPONSE != 0 {
        messages.push(item.response(&common, contents)?);
    }
    if messages.is_empty() {
        return Err(Error::message("an item has neither a query nor a response"));
    }
    Ok(messages)
}

impl<'a> Item<'a> {
    fn read(block: &'a Block, parameters: &'a Parameters, start: u32) -> Decoded<Self> {
        let (mut fields, mut sections) = ([None; 10], [None; 3]);
        entries(&mut block.item(start), |key, input| {
            match fields.get_mut(key) {
                Some(field) => input.i64().map(|value| *field = Some(value)),
                None if key == RESPONSE_SECTIONS => {
                    numbers::<4>(input).map(|[_, lists @ ..]| sections = lists)
                }
                None => input.skip(),
            }
        })?;
        let signature = block.numbers(Table::Signatures, fields[SIGNATURE])?;
        Ok(Self {
            block,
            parameters,
            fields,
            signature,
            sections,
        })
    }

    /// Which messages there were. If the writer does not say, the fields that it kept do.
    fn contents(&self) -> i64 {
        self.signature[CONTENTS].unwrap_or_else(|| {
            let has = |key: usize| self.fields[key].is_some();
            let has_response = has(DELAY) || has(RESPONSE_SIZE) || self.signature[RCODE].is_some();
            let has_query = has(DELAY) || has(QUERY_SIZE) || !has(RESPONSE_SIZE);
            let has_opt = self.signature[UDP_SIZE].is_some();
            i64::from(has_query) * HAS_QUERY
                + i64::from(has_response) * HAS_RESPONSE
                + i64::from(has_opt) * QUERY_HAS_OPT
        })
    }

    fn ticks(&self) -> i128 {
        self.fields[TIME_OFFSET].unwrap_or(0).into()
    }

    fn common(&self, serial: u16) -> Decoded<Common<'a>> {
        let (mut lacks, mut gaps) = (Lacks::NOTHING, Gaps::default());
        let stream = self.stream(&mut lacks, &mut gaps)?;
        let name = self.block.name(self.fields[NAME])?;
        let class_type = self.block.class_type(self.signature[CLASS_TYPE])?;
        let question = name.map(|name| (name, lacks.fill(Lacks::TYPE, class_type)));
        gaps.add_if(Gaps::TIMES, self.fields[TIME_OFFSET].is_none());
        gaps.add_if(
            Gaps::NAMES,
            name.is_none()
                && self.contents() & (QUERY_HAS_NO_QUESTION | RESPONSE_HAS_NO_QUESTION) == 0,
        );

        // Items without IDs get one each, so that they do not look like sends of one query.
        let id = narrow(self.fields[ID])?;
        lacks.fill(Lacks::ID, id);
        let opcode: u16 = lacks.fill(Lacks::OPCODE, narrow(self.signature[OPCODE])?);
        let flags = lacks.fill(Lacks::FLAGS, narrow(self.signature[DNS_FLAGS])?);
        let time = self.block.time(self.ticks(), self.parameters);
        Ok(Common {
            record: Record {
                time,
                stream,
                size: 0,
                lacks,
                gaps,
                unstored: self.block.unstored,
            },
            id: id.unwrap_or(serial),
            opcode: (opcode & 0xf) << 11,
            flags,
            question,
        })
    }

    fn stream(&self, lacks: &mut Lacks, gaps: &mut Gaps) -> Decoded<Stream> {
        let transport = match self.signature[TRANSPORT_FLAGS].map(|flags| flags >> 1 & 0xf) {
            Some(0) => Transport::Udp,
            Some(1) => Transport::Tcp,
            Some(2) => Transport::Dot,
            Some(4) => Transport::Doh,
            _ => {
                *lacks |= Lacks::TRANSPORT;
                Transport::Udp
            }
        };
        let client = Endpoint {
            address: lacks.fill(
                Lacks::CLIENT,
                self.address(self.fields[CLIENT_ADDRESS], gaps)?,
            ),
            port: lacks.fill(Lacks::CLIENT_PORT, narrow(self.fields[CLIENT_PORT])?),
        };
        let server = Endpoint {
            address: lacks.fill(
                Lacks::SERVER,
                self.address(self.signature[SERVER_ADDRESS], gaps)?,
            ),
            port: lacks.fill(Lacks::SERVER_PORT, narrow(self.signature[SERVER_PORT])?),
        };
        Ok(Stream {
            client,
            server,
            transport,
        })
    }

    /// A writer may keep only the first bytes of an address.
    fn address(&self, index: Option<i64>, gaps: &mut Gaps) -> Decoded<Option<Address>> {
        let Some(given) = self.block.bytes(Table::Addresses, index)? else {
            return Ok(None);
        };
        let mut octets = [0; 16];
        let start = octets.get_mut(..given.len());
        start
            .ok_or_else(|| Error::message("an address is too long"))?
            .copy_from_slice(given);

        let is_v6 =
            given.len() > 4 || self.signature[TRANSPORT_FLAGS].is_some_and(|flags| flags & 1 == 1);
        gaps.add_if(Gaps::HOSTS, given.len() < if is_v6 { 16 } else { 4 });
        let [a, b, c, d, ..] = octets;
        Ok(Some(
            if is_v6 {
                IpAddr::from(octets)
            } else {
                IpAddr::from([a, b, c, d])
            }
            .into(),
        ))
    }

    fn query(&self, common: &Common<'_>, contents: i64) -> Decoded<Vec<u8>> {
        let mut record = common.record;
        record.size = record
            .lacks
            .fill(Lacks::SIZE, narrow(self.fields[QUERY_SIZE])?);

        let flags = common.opcode | (common.flags & HEADER_BITS) << 4;
        let question = common
            .question
            .filter(|_| contents & QUERY_HAS_NO_QUESTION == 0);
        let mut wire = Wire::new(common.id, flags, question);
        if contents & QUERY_HAS_OPT != 0 {
            let size = record
                .lacks
                .fill(Lacks::EDNS, narrow(self.signature[UDP_SIZE])?);
            let options = self
                .block
                .bytes(Table::NamesAndData, self.signature[OPTIONS])?;
            wire.add_opt(
                size,
                u32::from(common.flags & DNSSEC_OK) << 8,
                options.unwrap_or_default(),
            );
        }
        Ok(pack(&record, &wire))
    }

    fn response(&self, common: &Common<'_>, contents: i64) -> Decoded<Vec<u8>> {
        let mut record = common.record;
        record.size = record
            .lacks
            .fill(Lacks::SIZE, narrow(self.fields[RESPONSE_SIZE])?);
        if contents & HAS_QUERY != 0 {
            let delay = record.lacks.fill(Lacks::DELAY, self.fields[DELAY]);
            record.time = self
                .block
                .time(self.ticks() + i128::from(delay), self.parameters);
        }

        let rcode: u16 = record
            .lacks
            .fill(Lacks::RCODE, narrow(self.signature[RCODE])?);
        let flags = QR | common.opcode | (common.flags >> 8 & HEADER_BITS) << 4 | rcode & 0xf;
        let question = common
            .question
            .filter(|_| contents & RESPONSE_HAS_NO_QUESTION == 0);
        let mut wire = Wire::new(common.id, flags, question);

        // An answer of a type that the writer does not keep would look empty, or like a bare alias.
        let keeps_answer = rcode != 0
            || record.lacks.any(Lacks::TYPE)
            || common
                .question
                .is_none_or(|(_, (qtype, _))| self.parameters.keeps_type(qtype));
        for (section, field) in [Lacks::ANSWERS, Lacks::AUTHORITIES, Lacks::NOTHING]
            .into_iter()
            .enumerate()
        {
            let is_whole = match self.sections[section] {
                _ if field == Lacks::ANSWERS && !keeps_answer => false,
                Some(list) => wire.add_section(section, self.block, list)?,
                None => self.parameters.keeps_section(section),
            };
            record.lacks.fill(field, is_whole.then_some(()));
        }

        if rcode > 0xf && !wire.has_opt {
            record.lacks |= Lacks::EDNS;
            wire.add_opt(0, u32::from(rcode >> 4) << 24, &[]);
            record.lacks.fill(Lacks::RCODE, wire.has_opt.then_some(()));
        }
        Ok(pack(&record, &wire))
    }
}

fn pack(record: &Record, wire: &Wire) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(64 + wire.bytes.len());
    record.write(&mut bytes);
    bytes.extend_from_slice(&wire.bytes);
    bytes
}
