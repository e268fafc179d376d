//! Shows a transaction as the row that would be stored for it, without storing it.

use std::fmt::Display;
use std::io::Write;

use dnsvane_analysis::{Micros, Row, Text};
use dnsvane_capture::dns::{Class, Damage, Type, write_name};
use dnsvane_capture::{Address, IcmpError, write_address};
use dnsvane_matcher::{RetryKind, Transaction};

use super::flat::{Block, Disguised, Flat};
use super::members::{write_members, write_names, write_ttls};
use super::names::registrable;
use super::places::{Locate, Place};

/// What the text columns are written from.
struct Parts<'a> {
    block: &'a Block,
    flat: &'a Flat,
    /// The client's and the server's.
    places: [Place; 2],
}

impl Parts<'_> {
    fn write(&self, range: &std::ops::Range<u32>, how: fn(&[u8], &mut Vec<u8>), out: &mut Vec<u8>) {
        if let Some(kept) = self.block.name(range) {
            how(kept, out);
        }
    }
}

/// A column whose text must be written out, how that is done, and its field.
#[derive(Clone, Copy)]
struct Written {
    name: &'static str,
    write: fn(&Parts<'_>, &mut Vec<u8>),
    set: for<'a> fn(&mut Row<'a>, &'a str),
}

macro_rules! written {
    ($($column:ident: $write:expr,)*) => {
        &[$(Written { name: stringify!($column), write: $write, set: |row, text| row.$column = text },)*]
    };
}

const WRITTEN: &[Written] = written! {
    client: |of, out| address(of.flat.disguised.client, out),
    server: |of, out| address(of.flat.stream.server.address, out),
    opcode: |of, out| show(Some(of.flat.flags.opcode()), out),
    qname: |of, out| of.write(&of.flat.qname, write_name, out),
    domain: |of, out| of.write(&of.flat.qname, domain, out),
    qtype: |of, out| show(of.flat.question.map(|question| Type(question.0)), out),
    qclass: |of, out| show(of.flat.question.map(|question| Class(question.1)), out),
    rcode: |of, out| show(of.flat.response.as_ref().map(|response| response.rcode), out),
    client_subnet: |of, out| subnet(&of.flat.disguised, out),
    extended_error: |of, out| show(of.flat.extended_error, out),
    extended_errors: |of, out| of.write(&of.flat.extended_errors, copy, out),
    answer_name: |of, out| of.write(&of.flat.answer_name, write_name, out),
    answer_type: |of, out| show(of.flat.answer.map(|answer| Type(answer.0)), out),
    answer_data: |of, out| of.write(&of.flat.answer_data, write_members, out),
    cname_chain: |of, out| of.write(&of.flat.cname_chain, write_names, out),
    cname_ttls: |of, out| of.write(&of.flat.cname_ttls, write_ttls, out),
    zone: |of, out| of.write(&of.flat.zone, write_name, out),
    glue: |of, out| of.write(&of.flat.glue, copy, out),
    client_country: |of, out| country(of.places[0], out),
    server_country: |of, out| country(of.places[1], out),
};

fn show(value: Option<impl Display>, out: &mut Vec<u8>) {
    if let Some(value) = value {
        // Writing to memory cannot fail.
        let _ = write!(out, "{value}");
    }
}

fn copy(text: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(text);
}

fn address(address: Address, out: &mut Vec<u8>) {
    write_address(address.ip(), out);
}

fn domain(wire: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    write_name(wire, out);
    let length = registrable(&out[start..]).map_or(0, <[u8]>::len);
    out.drain(start..out.len() - length);
}

fn subnet(disguised: &Disguised, out: &mut Vec<u8>) {
    if let Some(subnet) = disguised.client_subnet {
        show(
            Some(format_args!("{}/{}", subnet.address, subnet.prefix)),
            out,
        );
    }
}

fn country(place: Place, out: &mut Vec<u8>) {
    show(place.country.as_ref().map(|code| code.escape_ascii()), out);
}

/// Makes one row after another, in buffers that it reuses.
pub struct Viewer {
    sensor: Text,
    locate: Option<Locate>,
    written: Vec<Written>,
    block: Block,
    text: Vec<u8>,
    /// Where the text of each of `written` ends.
    ends: Vec<usize>,
}

impl Viewer {
    /// Columns that are not among `columns` may read as empty. `answers` always does.
    pub fn new(sensor: Text, locate: Option<Locate>, columns: &[&str]) -> Self {
        let is_place = |name: &&str| name.ends_with("_country") || name.ends_with("_asn");
        let written = WRITTEN
            .iter()
            .filter(|column| columns.contains(&column.name));
        Self {
            sensor,
            locate: locate.filter(|_| columns.iter().any(is_place)),
            written: written.copied().collect(),
            block: Block::default(),
            text: Vec::new(),
            ends: Vec::new(),
        }
    }

    pub fn view(&mut self, transaction: &Transaction<'_>, disguised: &Disguised) -> Row<'_> {
        self.block.clear();
        self.block.push(transaction, disguised);
        let ends = [transaction.stream.client, transaction.stream.server];
        let parts = Parts {
            block: &self.block,
            flat: &self.block.rows[0],
            places: (self.locate.as_ref()).map_or_else(Default::default, |locate| {
                ends.map(|end| locate(end.address))
            }),
        };

        self.text.clear();
        self.ends.clear();
        for column in &self.written {
            (column.write)(&parts, &mut self.text);
            self.ends.push(self.text.len());
        }

        let mut row = plain_values(&parts, &self.sensor);
        // All of it is ASCII.
        let (text, mut start) = (str::from_utf8(&self.text).unwrap_or_default(), 0);
        for (column, &end) in self.written.iter().zip(&self.ends) {
            (column.set)(&mut row, text.get(start..end).unwrap_or_default());
            start = end;
        }
        row
    }
}

/// The columns that need no text written for them.
#[inline]
fn plain_values<'a>(parts: &Parts<'_>, sensor: &'a str) -> Row<'a> {
    let flat = parts.flat;
    let count = |count: u32| i32::try_from(count).unwrap_or(i32::MAX);
    let (query, response) = (flat.query.as_ref(), flat.response.as_ref());
    let answered = response.map(|response| response.flags).unwrap_or_default();
    Row {
        time: Micros::from_nanos(flat.time),
        sensor,
        status: flat.status.name(),
        client_port: Some(flat.stream.client.port.into()),
        server_port: Some(flat.stream.server.port.into()),
        transport: flat.stream.transport.name(),
        id: Some(flat.id.into()),
        sends: Some(count(flat.sends)),
        responses: Some(count(flat.responses)),
        rtt_ns: flat.rtts.map(|rtts| rtts.0),
        rtt_last_ns: flat.rtts.map(|rtts| rtts.1),
        lookup_start: query.map(|query| Micros::from_nanos(query.attempt.lookup_start)),
        retry: query.map(|query| count(query.attempt.retry)),
        retry_kind: query
            .and_then(|query| query.attempt.kind)
            .map_or("", RetryKind::name),
        rd: flat.flags.rd(),
        cd: flat.flags.cd(),
        aa: answered.aa(),
        tc: answered.tc(),
        ra: answered.ra(),
        ad: answered.ad(),
        query_bytes: query.map(|query| query.size.into()),
        response_bytes: response.map(|response| response.size as i64),
        answer_count: response.map(|response| response.answers.into()),
        authority_count: response.map(|response| response.authorities.into()),
        edns_size: flat.edns.map(|edns| edns.0.into()),
        dnssec_ok: flat.edns.is_some_and(|edns| edns.1),
        client_subnet_scope: flat.scope.map(i32::from),
        answer_ttl: flat.answer.map(|answer| count(answer.1)),
        answer_digest: flat.answer.map(|answer| answer.2 as i64),
        cache_ttl: flat.cache_ttl.map(count),
        damage: flat.damage.map_or("", Damage::name),
        icmp_error: flat.icmp.map_or("", IcmpError::name),
        cache_key: flat.disguised.cache_key,
        signature_expiry: flat.signature_expiry.map(Micros::from_nanos),
        client_asn: parts.places[0].asn.map(i64::from),
        server_asn: parts.places[1].asn.map(i64::from),
        ..Row::default()
    }
}
